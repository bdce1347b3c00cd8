"""Sales before the origin, as they would have been with nothing going on."""

import numpy as np
import torch

from shelfcast.data.grid.trading_days import days_of
from shelfcast.data.large.compacted import Reach
from shelfcast.data.time.timeline import Ints
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.inputs.history import Cursor
from shelfcast.models.inputs.nan_math import Floats
from shelfcast.models.inputs.one_offs import periods_compared
from shelfcast.models.inputs.one_offs.gaps import Kind

from .causes import Cause
from .level import Weeks
from .usual_plan import Flags, UsualPlan, columns_at, recent_weeks, week_of

_YEARS_READ = 2.5
_OFF_PRICE = 0.05
_UNUSUAL = 0.02
"""The weight of a period with a promotion, another price or an empty shelf. It counts only where no others are near."""


class Past:
    """It reads no further back than the model does, since a nightly job may have loaded no more."""

    def __init__(self, dataset: WindowDataset, plan: UsualPlan, reach: Reach) -> None:
        self._dataset, self._plan, panel, period = dataset, plan, dataset.panel, dataset.config.period
        self.week, self.recent = week_of(period), recent_weeks(period)
        self.year = period.per_year // self.week
        judges_spikes = periods_compared(period) * ("one_offs" in dataset.preprocessor.inputs.adjustments)
        loaded = reach.ticks + reach.known - judges_spikes
        weeks = min(loaded, panel.origin - panel.timeline.first_tick + self.week - 1) // self.week
        weeks = min(weeks, round(_YEARS_READ * self.year) if weeks >= self.year else self.recent)
        ticks = panel.origin + np.arange(-max(weeks, 1) * self.week, 0).reshape(-1, self.week)
        is_open = np.isin(ticks, panel.timeline.open_ticks()).any(axis=0)
        self._times = np.flatnonzero(is_open) if is_open.any() else np.arange(1)
        """The times of the week that have been open."""
        self._ticks = ticks[:, self._times]
        self.periods = self._ticks.size
        self._weekdays, self._closed = self._closed_weekdays()

    def weeks(self, at: Cursor, elasticity: Floats, lift: Floats) -> list[Weeks]:
        """By target. `elasticity` and a promotion's `lift`, both [B, C], are the model's."""
        dataset, plan, data = self._dataset, self._plan, self._dataset.config.data
        panel, ordinary = dataset.panel, dataset.history.ordinary
        rows = self._rows(at)
        sales = dataset.history.past(at, rows)
        if ordinary.gaps:
            sales[ordinary.gap_kind[rows] == Kind.OFF_SEASON] = 0
        columns = columns_at(panel, rows)
        promoted, event = (plan.marked(cause, at.series, columns) for cause in (Cause.PROMOTIONS, Cause.EVENTS))
        shape = (len(rows), *self._ticks.shape)
        event = (event.reshape(shape) & ~event.reshape(shape).all(axis=1, keepdims=True)).reshape(rows.shape)
        disturbed = promoted | event | (columns[data.stockout] > 0 if data.stockout else False)
        found = []
        for channel, target in enumerate(data.targets):
            own, unusual = sales[..., channel] / (1 + promoted * (lift[:, channel, None] - 1)), disturbed
            if price := data.prices.get(target):
                regular = data.reference_price
                usual = columns[regular] if regular else plan.price(price, at.series)[:, None]
                depth = torch.from_numpy(usual / columns[price]).log_().nan_to_num_(0).clamp_(-1.5, 1.5)
                own *= (depth * torch.from_numpy(-elasticity[:, channel, None])).exp_().numpy()
                unusual = unusual | (depth.abs_() > _OFF_PRICE).numpy()
            weight = (1 - np.float32(1 - _UNUSUAL) * unusual) * ~np.isnan(own)
            found.append(Weeks.of(own.reshape(shape), weight.reshape(shape), dataset.config.period))
        return found

    def shape_at(self, weeks: Weeks, ticks: Ints) -> np.ndarray:
        """[B, H]: the factor that each tick's time of the week has had."""
        shape = np.ones((len(ticks), self.week))
        shape[:, self._times] = weeks.shape
        return np.take_along_axis(shape, (ticks - self._dataset.panel.origin) % self.week, axis=1)

    def _rows(self, at: Cursor) -> Ints:
        """[B, period]. Weekdays that are taken as closed are left out, as are a young series' earlier weeks."""
        panel = self._dataset.panel
        schedules, schedule = np.unique(panel.schedule[at.series], return_inverse=True)
        slots = panel.timeline.slot_at(schedules[:, None], self._ticks.ravel())
        rows = np.where(slots < 0, -len(panel.timeline.ticks) - len(panel.values), slots)[schedule]
        rows += (at.row - at.slot)[:, None]
        is_young = panel.row_from(at.series, panel.origin - (self.year - 1) * self.week) == at.start
        start = np.where(is_young, panel.row_from(at.series, panel.origin - self.recent * self.week), at.start)
        rows *= (rows >= start[:, None]) & (rows < at.known[:, None])
        if len(some := np.flatnonzero(self._closed[at.series].any(axis=1))):
            rows[some] *= ~self._closed[at.series[some]][:, self._weekdays]
        return rows

    def _closed_weekdays(self) -> tuple[Ints, Flags]:
        """The weekday of each period read, where the origin's is 0; and [series, weekday], those taken as closed."""
        panel = self._dataset.panel
        closed, series = np.zeros((panel.series.height, 7), bool), np.flatnonzero(np.diff(panel.offsets))
        if not panel.trading_days:
            return np.zeros(self.periods, np.int64), closed
        first, days = (days_of(each, panel.clock, panel.config) for each in (np.array(panel.origin), self._ticks))
        today = np.full(len(series), first)
        closed[series] = panel.trading_days.closed(series, today, today[:, None] + np.arange(7), today == today)
        return (days.ravel() - first) % 7, closed
