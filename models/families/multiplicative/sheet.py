"""Some series' rows of the panel, side by side on one axis of periods."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from shelfcast.data.panel.windows import Windows
from shelfcast.data.time.timeline import Ints
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.inputs.decomposition.table import Table, days_of
from shelfcast.models.inputs.nan_math import Floats


@dataclass(frozen=True)
class Sheet:
    dataset: WindowDataset
    series: Ints
    ticks: Ints
    """Consecutive, closed periods included."""

    @cached_property
    def rows(self) -> Ints:
        """[series, period], with the padding row where a series has none."""
        panel, series = self.dataset.panel, self.series[:, None]
        slots = panel.timeline.slot_at(panel.schedule[series], self.ticks)
        rows = slots + panel.offsets[series] - panel.first_slot[series]
        return np.asarray(rows * ((slots >= 0) & (rows >= panel.offsets[series]) & (rows < panel.offsets[series + 1])))

    @cached_property
    def known(self) -> Table:
        """With no sales."""
        panel, (first, stop) = self.dataset.panel, days_of(self.dataset.panel, self.ticks)
        nothing = np.zeros(self.rows.shape, np.float32)
        columns = {name: panel.column(name)[self.rows] for name in panel.config.data.known_columns}
        return Table(np.append(first, stop[-1]), nothing, nothing, columns)

    def with_sales(self, sales: Floats) -> Table:
        return replace(self.known, sales=np.nan_to_num(sales).clip(min=0), exposure=np.float32(1) * ~np.isnan(sales))

    def sales(self, windows: Windows, rows: Ints, channel: int) -> Floats:
        """Ordinary sales as they looked at the windows' origins. Those of a period that sold out are scaled up."""
        history, stockout = self.dataset.history, self.dataset.config.data.stockout
        at = history.locate(windows)
        sales = history.past(at, rows * (rows >= at.start[:, None]))[..., channel]
        if stockout:
            empty = np.nan_to_num(self.dataset.panel.column(stockout)[rows])
            sales /= np.where(empty < 1, np.sqrt(1 - empty.clip(0, 0.5)), 1)
        return np.asarray(sales, dtype=np.float32)
