"""Dagster assets, asset checks and resources."""

from shelfcast.moved import keep_import_paths

_RELEASED_STEPS = (
    *("ingestion", "training", "promotion", "forecasting", "forecast_shards", "pricing", "totals"),
    *("report", "report.evidence", "report.page"),
)
keep_import_paths(__name__, {name: f"steps.{name}" for name in _RELEASED_STEPS})
