"""A store trial over a few markdown series, planned with the paper model."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import count

import numpy as np
import polars as pl
from support.markdowns import PaperModel, config_of, shown

from shelfcast.data.grid.quantise import quantise
from shelfcast.data.panel.build import build_panel
from shelfcast.pricing import optimise
from shelfcast.pricing.trial import Enrolment, TrialRecord, TrialResult, tally
from shelfcast.storage.disk import DiskStorage

LADDER = [0.1, 0.3, 0.5]
"""For a series that starts at 8:00: 9, then 7 from noon, then 5 from 16:00."""
_STARTED = count()


class UntilClosing(PaperModel):
    """For any origin from noon on."""

    def curves(self, panel):
        super().curves(replace(panel, values=np.pad(panel.values, ((0, 8), (0, 0)), mode="edge")))
        self.future = replace(self.future, on_sale=self.future.ticks < panel.end_tick[self.future.series, None])
        return self

    def mean(self, prices, rows=slice(None)):
        return super().mean(prices) * self.future.on_sale[rows][:, None, : prices.shape[2], None]


def sold(item, rows, until=20, **settings):
    """A series' rows from `{hour: (price, reduced units, fresh units)}`."""
    frame = shown(item, {hour: row[0] for hour, row in rows.items()}, until=until, **settings)
    _, reduced, fresh = (pl.Series(each, dtype=pl.Float64) for each in zip(*rows.values(), strict=True))
    closed = pl.when(pl.col("end").is_not_null())
    return frame.with_columns(reduced=closed.then(reduced), fresh=closed.then(fresh))


@dataclass
class Shop:
    """A project's storage, and the steps that a run takes on it."""

    folder: object
    data: dict = field(default_factory=dict)
    """Settings in place of the usual ones."""

    @property
    def trial_record(self):
        return TrialRecord(DiskStorage(str(self.folder)), ["item"])

    def laid_out(self, series, now, trial, **pricing):
        config = config_of(**{"current_policy": LADDER, "trial": {"control_share": 0.3} | trial} | pricing)
        config = config.model_copy(update={"data": config.data.model_copy(update=self.data)})
        grid = quantise(pl.concat(series), config, now)
        return grid, build_panel(grid, None, config)

    def plan(self, series, hour=12, trial=None, model=None, read_only=False, **pricing):
        grid, panel = self.laid_out(series, datetime(2026, 3, 2, hour, 1), trial or {}, **pricing)
        arms = Enrolment(panel, self.trial_record, read_only)
        best = arms.labelled(optimise(model or UntilClosing(), grid, panel, arms))
        arms.record(best.plan, next(_STARTED))
        return best

    def tally(self, series, now=datetime(2026, 3, 3, 9)):
        return tally(self.laid_out(series, now, {})[1], self.trial_record.assignments(), self.trial_record)

    def result(self, series, now=datetime(2026, 3, 3, 9), **pricing):
        config = self.laid_out(series, now, {}, **pricing)[1].config
        return TrialResult.of(self.trial_record.assignments(), self.tally(series, now), now, config)
