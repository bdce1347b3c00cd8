"""The series that are not forecast: counted and named, with the reason."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from shelfcast.config.frequency import WEEK
from shelfcast.data.grid import NEVER
from shelfcast.data.grid.lifetime import Status
from shelfcast.data.grid.summary import examples
from shelfcast.data.time.timeline import Ints
from shelfcast.notes import Note

from .panel import Panel

_REMEDIES = {
    Status.DISCONTINUED: " To keep them, name them in a plan or set `data.discontinued_after`.",
    Status.NOT_IN_THE_PLAN: " Add any that is still on sale to the plan.",
}


@dataclass(frozen=True)
class LeftOut:
    """Routine endings, such as those of markdowns, are counted, but named for only a week and never warned of."""

    panel: Panel

    @property
    def counts(self) -> dict[Status, int]:
        counts = np.bincount(self.panel.status, minlength=len(Status))
        return {status: int(counts[status]) for status in Status if status != Status.LIVE and counts[status]}

    @property
    def named(self) -> Ints:
        """Rows of `Panel.series`: those seen most lately first, and routine endings last."""
        panel, config = self.panel, self.panel.config
        routine = np.isin(panel.status, self.routine)
        ended = np.where(panel.status == Status.EXPIRED, panel.end_tick, panel.last_seen + 1)
        lately = ended >= panel.origin - max(WEEK // config.period.minutes, 1)
        series = np.flatnonzero((panel.status != Status.LIVE) & (lately | ~routine))
        return series[np.lexsort((-panel.last_seen[series], routine[series]))]

    def table(self) -> pl.DataFrame:
        """The keys of the `named` series, the `reason`, and `last_seen`: the last period that had a row."""
        panel, series = self.panel, self.named
        keys = panel.config.data.keys
        reason, last_seen = (f"left_out_{name}" if name in keys else name for name in ("reason", "last_seen"))
        seen = panel.last_seen[series]
        times = panel.clock.labels(np.where(seen > -NEVER, seen, panel.origin))
        return panel.series.select(keys)[series].with_columns(
            pl.Series(reason, [status.words for status in Status]).gather(panel.status[series]),
            pl.when(pl.Series(seen > -NEVER)).then(times).alias(last_seen),
        )

    @property
    def notes(self) -> tuple[Note, ...]:
        """One for each reason."""
        panel, named, notes = self.panel, self.named, []
        for status, count in self.counts.items():
            message = f"{count:,} series left out of the forecast as {status.words}"
            if unusual := status not in self.routine:
                message += f": {examples(panel.series[named[panel.status[named] == status]], panel.config)}"
            notes.append(Note("left_out", f"{message}.{_REMEDIES.get(status, '') * unusual}", count, warning=unusual))
        return tuple(notes)

    @property
    def routine(self) -> list[Status]:
        data = self.panel.config.data
        endings = {Status.SOLD_OUT: data.plan_lists_changes, Status.DISCONTINUED: data.kind == "intervals"}
        return [Status.EXPIRED, *(status for status, usual in endings.items() if usual)]
