"""What a good run remembers of its data, for the next run to compare with."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import polars as pl

from shelfcast.config import Config
from shelfcast.config.data import distinct
from shelfcast.config.frequency import WEEK
from shelfcast.data.grid import FILLED, SERIES, TICK, Grid
from shelfcast.data.large.compacted import CELLS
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
        data, columns, since = config.data, level_columns(config), recent_since(grid, config)
        texts = [name for name in data.known_columns if grid.shards.schema[name] == pl.String]

        def summary(cells: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame, pl.Series, int]:
            recent = cells.filter(pl.col(TICK) >= since)
            sizes = recent.select(pl.col(columns).abs().cast(pl.Float64))
            return (
                sizes.sum(),
                sizes.count(),
                recent[SERIES].filter(~recent[FILLED]).unique(),
                int((~cells[FILLED]).sum()),
            )

        sums, counts, trading, rows = zip(*grid.shards.map(summary, [SERIES, TICK, FILLED, *columns]), strict=True)
        size, count = (pl.concat(parts).sum().row(0, named=True) for parts in (sums, counts))
        statics = [name for name in distinct(*data.static, *config.clusters) if name not in data.stock.values()]
        categories = _labels(grid.series, [name for name in statics if name != data.expires])
        for name in texts:
            categories |= _labels(grid.shards.gather(pl.DataFrame.unique, [name]), [name])
        return cls(
            layout=[config.frequency, *data.keys],
            origin=grid.clock.start(grid.origin).isoformat(),
            rows=sum(rows) + (int(grid.compacted.series[CELLS].sum()) if grid.compacted else 0),
            levels={name: size[name] / count[name] for name in columns if count[name]},
            groups=_labels(grid.series[pl.concat(trading)], group_columns(config)),
            categories=categories,
        )

    def keeping_categories(self, earlier: "Profile") -> "Profile":
        """For a grid of recent history, in which a category that was last used long ago no longer shows."""
        both = {name: sorted({*labels, *earlier.categories.get(name, ())}) for name, labels in self.categories.items()}
        return replace(self, categories=both)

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


def ticks_monitored(config: Config) -> int:
    """The newest week, and the `RECENT_WEEKS` before it."""
    return (RECENT_WEEKS + 1) * week(config)


def recent_since(grid: Grid, config: Config) -> int:
    return grid.last_tick + 1 - ticks_monitored(config)


def _labels(frame: pl.DataFrame, columns: list[str]) -> dict[str, list[str]]:
    values = {name: frame[name].unique().drop_nulls() for name in columns}
    return {name: sorted(labels) for name, labels in values.items() if len(labels) <= _MOST_LABELS}
