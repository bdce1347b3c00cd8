"""Dagster assets, asset checks and resources."""
