"""Fixed groups of series, for families that look across series."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from shelfcast.data.panel.windows import ABSENT, Windows
from shelfcast.data.time.timeline import Ints
from shelfcast.errors import ConfigError, suggestion

from .dataset import WindowDataset

_GROUP, _PLACE = "_group", "_place"


@dataclass(frozen=True)
class Grouping:
    """Asks for series in fixed groups: a batch then holds whole groups, as `size` consecutive windows each.

    The windows of a group share their origin. `Batch.member` is false in its empty places.
    """

    by: tuple[str, ...]
    """Key or attribute columns whose values the members share. Larger sets are split evenly."""
    size: int
    place_by: str | None = None
    """A static category whose code is a member's place. `size` is then its number of codes."""


class Groups:
    """Places every series of a panel. Those in the stored `table` keep their places, and new ones fill the gaps."""

    def __init__(self, grouping: Grouping, dataset: WindowDataset, table: pl.DataFrame | None) -> None:
        series, keys = dataset.panel.series, list(dataset.shape.keys)
        for column in grouping.by:
            if column not in series:
                raise ConfigError(
                    f"Cannot group by '{column}': it is no key or attribute. {suggestion(column, series.columns)}"
                )
        self.size, self._keys = grouping.size, series.select(keys)
        self.group, self.place = (np.full(series.height, ABSENT, dtype=np.int64) for _ in range(2))
        if table is not None:
            stored = self._keys.join(table, on=keys, how="left", maintain_order="left").fill_null(ABSENT)
            self.group, self.place = (stored[name].to_numpy().copy() for name in (_GROUP, _PLACE))
        codes = (
            dataset.categories[:, list(dataset.shape.categories).index(grouping.place_by)]
            if grouping.place_by
            else None
        )
        sets = series.with_row_index(_PLACE).group_by(*grouping.by, pl.lit(0).alias(_GROUP), maintain_order=True)
        self._next_group = int(self.group.max()) + 1
        for members in sets.agg(_PLACE)[_PLACE]:
            self._seat(members.to_numpy(), codes)
        self.members = np.full((self._next_group, self.size), ABSENT)
        self.members[self.group, self.place] = np.arange(series.height)

    def table(self, series: Ints) -> pl.DataFrame:
        """The places of some series, to store."""
        return self._keys.with_columns(pl.Series(_GROUP, self.group), pl.Series(_PLACE, self.place))[series]

    def whole(self, windows: Windows) -> Windows:
        """Each window's whole group, at that window's origin."""
        return Windows(self.members[self.group[windows.series]].ravel(), np.repeat(windows.tick, self.size))

    def covering(self, windows: Windows) -> tuple[Windows, Ints]:
        """The distinct groups that hold these windows, and where each window is among them."""
        pairs = np.stack([self.group[windows.series], windows.tick], axis=1)
        _, first, inverse = np.unique(pairs, axis=0, return_index=True, return_inverse=True)
        return self.whole(windows[first]), inverse * self.size + self.place[windows.series]

    def _seat(self, members: Ints, codes: Ints | None) -> None:
        """Give a place to each new series among those that belong together."""
        new, seated = members[self.group[members] == ABSENT], members[self.group[members] != ABSENT]
        if not len(new):
            return
        taken = set(zip(self.group[seated].tolist(), self.place[seated].tolist(), strict=True))
        groups = np.unique(self.group[seated]).tolist()
        if codes is None:
            free = [(group, place) for group in groups for place in range(self.size) if (group, place) not in taken]
            if (extra := len(new) - len(free)) > 0:
                for part in np.array_split(np.arange(extra), -(-extra // self.size)):
                    group = self._open_group()
                    free += [(group, place) for place in range(len(part))]
            self.group[new], self.place[new] = np.array(free[: len(new)]).T
            return
        for series, place in zip(new, codes[new].tolist(), strict=True):
            if all((group, place) in taken for group in groups):
                groups.append(self._open_group())
            self.group[series] = next(group for group in groups if (group, place) not in taken)
            self.place[series] = place
            taken.add((int(self.group[series]), place))

    def _open_group(self) -> int:
        self._next_group += 1
        return self._next_group - 1
