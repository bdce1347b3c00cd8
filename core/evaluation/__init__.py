"""Scoring forecasts out of sample."""

BASELINE, ENSEMBLE = "seasonal_naive", "ensemble"
"""The lines of a leaderboard that every other is set against, and that is made of the others."""
