"""The grid: sales of any kind, cut into open periods."""

from .grid import FILLED, INTERVAL, NEVER, SERIES, TICK, Grid, longest_reach, value_columns

__all__ = ["FILLED", "INTERVAL", "NEVER", "SERIES", "TICK", "Grid", "longest_reach", "value_columns"]
