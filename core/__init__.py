"""Shelfcast: scheduled, checked, probabilistic retail forecasts and markdown price plans.

The names in `__all__` are the public Python API. They load on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "Forecaster": "shelfcast.models.forecaster",
    "ShelfcastError": "shelfcast.errors",
    "ConfigError": "shelfcast.errors",
    "DataError": "shelfcast.errors",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'shelfcast' has no attribute '{name}'")
    return getattr(import_module(_HOMES[name]), name)
