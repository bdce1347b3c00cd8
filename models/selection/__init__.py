"""Choosing what to publish: folds and trials, backtests, the ensemble, the leaderboard and the final fit."""
