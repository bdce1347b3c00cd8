"""What the sales amount to, in a few sentences that their owner can check at a glance."""

import numpy as np
import polars as pl

from shelfcast.config import Config
from shelfcast.config.data import distinct

from .grid import SERIES, Grid
from .lifetime import lives

_EXAMPLES = 3


def describe(grid: Grid, config: Config) -> list[str]:
    """The series, their dates, each target's total, and the best sellers by the first target."""
    if not grid.shards.height:
        return []
    seen, targets = lives(grid, config), config.data.targets
    sold = seen["sold"].to_numpy()
    first, last = grid.clock.labels(np.array([grid.first_tick, grid.last_tick]))
    dates = " to ".join(f"{time:%Y-%m-%d{' %H:%M' if config.period.sub_daily else ''}}" for time in (first, last))
    totals = ", ".join(f"{target} {_amount(total)}" for target, total in zip(targets, sold.sum(axis=0), strict=True))
    said = [f"{grid.series.height:,} series from {dates}. In all: {totals}."]
    if grid.series.height > 1:
        best = np.argsort(-sold[:, 0], kind="stable")[:_EXAMPLES]
        names = _names(grid.series[seen[SERIES].gather(best)], config)
        ranked = (f"{name} ({_amount(units)})" for name, units in zip(names, sold[best, 0], strict=True))
        said.append(f"Best sellers: {'; '.join(ranked)}.")
    return said


def examples(series: pl.DataFrame, config: Config) -> str:
    """The first few by name, and how many more there are."""
    more = f" and {series.height - _EXAMPLES:,} more" if series.height > _EXAMPLES else ""
    return "; ".join(_names(series.head(_EXAMPLES), config)) + more


def _names(series: pl.DataFrame, config: Config) -> list[str]:
    """Their keys, and the product's name where that is no key."""
    columns = (name for name in distinct(*config.data.keys, config.data.text) if name in series)
    return [" / ".join(filter(None, row)) for row in series.select(columns).rows()]


def _amount(units: float) -> str:
    return f"{units:,.2f}".removesuffix(".00")
