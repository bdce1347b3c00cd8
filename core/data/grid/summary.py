"""What the sales amount to, in a few sentences that their owner can check at a glance."""

import numpy as np
import polars as pl

from shelfcast.config import Config
from shelfcast.config.data import distinct
from shelfcast.notes import Note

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


def left_out(series: pl.DataFrame, planned: bool, config: Config) -> tuple[Note, ...]:
    """Which series are not forecast, and why."""
    if series.is_empty():
        return ()
    if config.data.plan_lists_changes or config.data.stock:
        why = "They have expired, sold out or stopped."
    elif planned:
        why = "The plan does not name them."
    else:
        why = "They have had no row for so long that they count as discontinued. A plan that names them keeps them."
    names = "; ".join(_names(series.head(_EXAMPLES), config))
    message = f"{series.height:,} series left out of the forecast, such as {names}. {why}"
    return (Note("left_out", message, series.height, warning=False),)


def _names(series: pl.DataFrame, config: Config) -> list[str]:
    """Their keys, and the product's name where that is no key."""
    return [
        " / ".join(filter(None, row)) for row in series.select(distinct(*config.data.keys, config.data.text)).rows()
    ]


def _amount(units: float) -> str:
    return f"{units:,.2f}".removesuffix(".00")
