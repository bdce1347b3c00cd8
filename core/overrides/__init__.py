"""Planners' adjustments to a forecast: reading them, applying them, and judging them once the sales are in."""

from .adjust import Adjusted, Unused, adjust, adjust_numbered
from .columns import MODEL_MEAN, REASON, beside, model_forecast
from .file import Overrides

__all__ = [
    "MODEL_MEAN",
    "REASON",
    "Adjusted",
    "Overrides",
    "Unused",
    "adjust",
    "adjust_numbered",
    "beside",
    "model_forecast",
]
