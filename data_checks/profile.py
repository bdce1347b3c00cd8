"""What a good run remembers of its data, for the next run to compare with."""

from dataclasses import asdict, dataclass
from typing import Any

import polars as pl

from shelfcast.config import Config
from shelfcast.config.data import distinct
from shelfcast.config.frequency import WEEK
from shelfcast.data.grid import FILLED, SERIES, TICK, Grid
from shelfcast.stored import FORMAT_VERSION, check_format

RECENT_WEEKS = 4
_MOST_LABELS = 2000
"""A column with more values than this is an identifier or a quantity, and its values are not kept."""


@dataclass(frozen=True)
class Profile:
    layout: list[str]
    """The frequency and keys. Profiles that differ in these cannot be compared."""
    origin: str
    rows: int
    """Cells that an input row covers."""
    levels: dict[str, float]
    """The mean size of each target and price in the last weeks."""
    groups: dict[str, list[str]]
    """The values of each key that had a row in the last weeks."""
    categories: dict[str, list[str]]
    """The values of each static, cluster and known text column."""

    @classmethod
    def of(cls, grid: Grid, config: Config) -> "Profile":
        data, recent = config.data, recent_cells(grid, config)
        levels = recent.select(pl.col(level_columns(config)).abs().mean()).row(0, named=True)
        trading = grid.series[recent.filter(~pl.col(FILLED))[SERIES].unique()]
        texts = [name for name in data.known_columns if grid.cells.schema[name] == pl.String]
        statics = [name for name in distinct(*data.static, *config.clusters) if name not in data.stock.values()]
        return cls(
            layout=[config.frequency, *data.keys],
            origin=grid.clock.start(grid.origin).isoformat(),
            rows=grid.cells.height - int(grid.cells[FILLED].sum()),
            levels={name: level for name, level in levels.items() if level is not None},
            groups=_labels(trading, group_columns(config)),
            categories=_labels(grid.series, [name for name in statics if name != data.expires])
            | _labels(grid.cells, texts),
        )

    def to_dict(self) -> dict[str, Any]:
        return {"format": FORMAT_VERSION, **asdict(self)}

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> "Profile":
        check_format(content.get("format", FORMAT_VERSION), "The profile of the previous run")
        return cls(**{name: value for name, value in content.items() if name != "format"})


def level_columns(config: Config) -> list[str]:
    return [*config.data.targets, *config.data.price_columns]


def group_columns(config: Config) -> list[str]:
    return [key for key in config.data.keys if key != config.data.expires]


def week(config: Config) -> int:
    """The ticks between periods that should look alike: a week, or one period where they do not fit in one."""
    return 1 if WEEK % config.period.minutes else WEEK // config.period.minutes


def recent_cells(grid: Grid, config: Config) -> pl.DataFrame:
    """The newest week, and the `RECENT_WEEKS` before it."""
    newest = grid.cells.select(pl.col(TICK).max()).item() or 0
    cells = grid.cells.lazy().filter(pl.col(TICK) > newest - (RECENT_WEEKS + 1) * week(config))
    return cells.select(SERIES, TICK, FILLED, *level_columns(config)).collect()


def _labels(frame: pl.DataFrame, columns: list[str]) -> dict[str, list[str]]:
    values = {name: frame[name].unique().drop_nulls() for name in columns}
    return {name: sorted(labels) for name, labels in values.items() if len(labels) <= _MOST_LABELS}
