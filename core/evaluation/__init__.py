"""Scoring forecasts out of sample."""
