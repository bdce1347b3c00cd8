"""Turns windows into tensors, by gathering rows of the panel."""

from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np
import polars as pl
import torch
from numpy.typing import NDArray

from shelfcast.config import Config
from shelfcast.data.large.compacted import Reach
from shelfcast.data.panel import Panel
from shelfcast.data.panel.windows import ABSENT, Windows
from shelfcast.data.time.calendar import INDICATORS, calendar_features
from shelfcast.data.time.timeline import Ints

from .batch import Baseline, Batch, Prices, Reads, Shape, Truth
from .catalogue import look_up
from .covariates import Covariates, known_covariates, lay_out, observed_covariates
from .elasticity import elasticity_bounds
from .history import LOOKBACKS_IN_LONG_MEAN, Cursor, Floats, History
from .named_events import NamedEvents
from .nan_math import zero_where_unknown
from .one_offs import periods_compared
from .pooled import PooledDemand
from .preprocessor import Preprocessor
from .price_features import PriceFeatures, discount_depth
from .seasonal import Seasonal, ticks_read
from .summary import LOOKBACKS_IN_LONGEST_MEAN, Summary

_FROM_THE_CONFIG = ("holiday", "event:")
"""Calendar features that read as zero once the config no longer lists their dates."""
_NEAR = 0.1


class WindowDataset:
    """A panel, read through a preprocessor."""

    def __init__(self, panel: Panel, preprocessor: Preprocessor) -> None:
        config, data = panel.config, panel.config.data
        self.panel, self.preprocessor, self.config = panel, preprocessor, config
        self.price_features = PriceFeatures(preprocessor.inputs.prices, config)
        self._elasticity_bounds = elasticity_bounds(preprocessor.elasticities, panel)
        self.levels = torch.tensor([] if data.counts else preprocessor.levels)
        """The quantile levels that families predict."""
        self.history = History(panel, preprocessor)
        self.pooled = PooledDemand(preprocessor.pooled, panel, self.price_features) if preprocessor.pooled else None
        """It sets every family's response to price. Networks then only correct its forecast."""
        price_and_shape = len(self.price_features) + bool(self.price_features) + 1
        if self.pooled:
            price_and_shape = self.pooled.model.seldom_sells_out
        self.known = known_covariates(self.history, preprocessor)
        self.observed = observed_covariates(self.history, preprocessor)
        self.seasonal = Seasonal(self.history, preprocessor)
        self.calendar = _calendar_by_slot(panel, preprocessor)
        self.categories = _category_codes(panel.series, preprocessor)
        """[series, static category]."""
        self._static_numbers = _static_numbers(panel.series, preprocessor)
        names = panel.series[data.text].fill_null("") if data.text else pl.Series([""] * panel.series.height)
        self._names, self._name_of = np.unique(names.to_numpy().astype(str), return_inverse=True)
        self.shape = Shape(
            lookback=preprocessor.lookback,
            horizon=preprocessor.horizon,
            keys=data.keys,
            targets=data.targets,
            clusters=config.clusters,
            known=self.known.variables,
            observed=self.observed.variables,
            calendar=lay_out(
                (name, size, None, name.startswith(INDICATORS)) for name, size in preprocessor.calendar.items()
            ),
            categories={name: len(values) + 1 for name, values in preprocessor.vocabularies.items()},
            static_numbers=tuple(preprocessor.static_numbers),
            text=data.text,
            seasonal=self.seasonal.names,
            summary=tuple(preprocessor.inputs.summary),
            season=preprocessor.season,
            levels=len(self.levels) + 1,
            outputs=len(self.levels) + 1 + price_and_shape,
        )

    def __reduce__(self) -> tuple[type["WindowDataset"], tuple[Panel, Preprocessor]]:
        """The processes of a distributed training each build their own."""
        return WindowDataset, (self.panel, self.preprocessor)

    def with_plan(self, panel: Panel) -> "WindowDataset":
        """For a panel that differs only in its known columns from the origin on. It shares all that is past."""
        other = _copy(self)
        other.panel, other.history = panel, copy(self.history)
        other.history.panel = panel
        other.known = known_covariates(other.history, self.preprocessor)
        other.pooled = self.pooled and self.pooled.with_plan(panel)
        return other

    def without_events(self) -> "WindowDataset":
        """As if the calendar held no holiday or event from the origin on."""
        other, panel = _copy(self), self.panel
        other.calendar = self.calendar.copy()
        other.calendar[np.flatnonzero(panel.timeline.ticks >= panel.origin)[:, None], self._event_columns] = 0
        other.named_events = self.named_events.until(panel.origin)
        if self.pooled:
            calendar = self.config.calendar.model_copy(update={"country": None, "events": {}})
            config = self.config.model_copy(update={"calendar": calendar})
            other.pooled = self.pooled.with_plan(replace(panel, config=config))
        return other

    def inputs(self, windows: Windows, lookback: int | None = None, reads: Reads = Reads.EVERYTHING) -> Batch:
        """What is known at each origin. `lookback` changes how much of the past is returned, and nothing else."""
        lookback, horizon = self.shape.lookback if lookback is None else lookback, self.shape.horizon
        at = self.history.locate(windows)
        rows, scale = self.history.rows_with_plan(at, lookback), self.history.scale(at)
        past = rows[:, :lookback]
        recorded, present = past * (past < at.known[:, None]), past > 0
        past_target, past_observed = _scaled(self.history.past(at, past), scale[:, None])
        covariates = (self.known, self.observed) if Reads.COVARIATES in reads else (Covariates([]), Covariates([]))
        known, known_missing = covariates[0](at, rows, lookback)
        observed, observed_missing = covariates[1](at, recorded, lookback)
        calendar = self._calendar(at, present) if Reads.CALENDAR in reads else _no_columns(*rows.shape)
        baseline = self.baseline(at)
        if Reads.SHORTCUT in reads:
            usual = self.seasonal(at, self.ticks(at), baseline.mean.numpy())
            summary = Summary(self.history, self.seasonal, at, scale).facts(self.preprocessor.inputs.summary)
        else:
            usual, summary = _no_columns(len(rows), horizon, self.shape.channels), _no_columns(*scale.shape)
        seasonal, seasonal_observed = _scaled(usual, scale[:, None, :, None])
        names, name_index = np.unique(self._name_of[at.series], return_inverse=True)
        arrays = {
            "scale": scale,
            "past_target": past_target,
            "past_observed": past_observed,
            "past_present": present,
            "observed": observed,
            "observed_missing": observed_missing,
            "known": known,
            "known_missing": known_missing,
            "calendar": calendar,
            "seasonal": seasonal,
            "seasonal_observed": seasonal_observed,
            "summary": zero_where_unknown(summary),
            "categories": self.categories[at.series],
            "static_numbers": self._static_numbers[at.series],
            "baseline": baseline.mean.numpy(),
            "price_weights": baseline.price_weights.numpy(),
            "count_shape": baseline.shape.numpy(),
            "member": windows.series != ABSENT,
            "name_index": name_index,
        }
        tensors = {name: torch.from_numpy(array) for name, array in arrays.items()}
        return Batch(**tensors, names=tuple(self._names[names].tolist()))

    def baseline(self, at: Cursor) -> Baseline:
        """For no target, where there is no pooled demand model."""
        count, horizon = len(at.series), self.shape.horizon
        if self.pooled:
            return self.pooled.baseline(at.series, at.slot, at.known, horizon)
        return Baseline(torch.zeros(count, horizon, 0), torch.zeros(count, 1, 0, 0), torch.zeros(count, 0))

    def scale(self, windows: Windows) -> torch.Tensor:
        """[B, C]: `Batch.scale` alone."""
        return torch.from_numpy(self.history.scale(self.history.locate(windows)))

    def names(self, series: Ints) -> list[str]:
        return [name for name in self._names[np.unique(self._name_of[series])].tolist() if name]

    def ticks(self, at: Cursor) -> Ints:
        """[B, H]: the periods that windows forecast."""
        return self.panel.timeline.ticks.take(at.slot[:, None] + np.arange(self.shape.horizon), mode="clip")

    @cached_property
    def named_events(self) -> NamedEvents:
        return NamedEvents.of(self.panel)

    def on_holiday(self, at: Cursor) -> NDArray[np.bool_]:
        """[B, H]: the period holds a public holiday, or one of the user's events."""
        columns = [v.start for v in self.shape.calendar if v.name.startswith(("holiday", "event:"))]
        return self._marked(at, columns, above=0)

    def near_event(self, at: Cursor) -> NDArray[np.bool_]:
        """[B, H]: the calendar marks a holiday or an event in the period, or within some days of it."""
        return self._marked(at, self._event_columns, above=_NEAR)

    def _marked(self, at: Cursor, columns: list[int], above: float) -> NDArray[np.bool_]:
        marked = (self.calendar[:-1, columns] > above).any(axis=1)
        return marked.take(at.slot[:, None] + np.arange(self.shape.horizon), mode="clip")

    @property
    def _event_columns(self) -> list[int]:
        events = (v for v in self.shape.calendar if v.name.startswith((*_FROM_THE_CONFIG, "christmas")))
        return [column for v in events for column in range(v.start, v.stop)]

    def price_paths(self, at: Cursor, first: int, stop: int, planned: bool = False) -> tuple[Floats, Floats]:
        """Each target's prices [B, stop - first, C] and reference price [B, C]; NaN where it has none.

        A network's inputs must be `planned`: see `History.planned_rows`.
        """
        rows = self.history.planned_rows(at, first, stop) if planned else at.rows(first, stop)
        targets = self.shape.targets
        prices = np.full((*rows.shape, len(targets)), np.nan, dtype=np.float32)
        reference = np.full((len(rows), len(targets)), np.nan, dtype=np.float32)
        for target, column in self.config.data.prices.items():
            prices[..., targets.index(target)] = self.panel.column(column)[rows]
            reference[:, targets.index(target)] = self.history.reference_price(at, column)
        return prices, reference

    def prices(self, windows: Windows) -> Prices:
        prices, reference = self.price_paths(self.history.locate(windows), -1, self.shape.horizon)
        depth = discount_depth(torch.from_numpy(prices), torch.from_numpy(reference)[:, None])
        return Prices(depth=depth[:, 1:], last_depth=depth[:, 0])

    def elasticity_bounds(self, windows: Windows) -> torch.Tensor:
        """[B, C, band, 2]: see `PooledElasticity.bounds`. NaN for a target with none, and no bands if none has any."""
        if self._elasticity_bounds is None:
            return torch.zeros(len(windows), self.shape.channels, 0, 2)
        return torch.from_numpy(self._elasticity_bounds[np.maximum(windows.series, 0)])

    def truth(self, windows: Windows, bounds: tuple[Ints, Ints] | None = None, ordinary: bool = False) -> Truth:
        """What happened, within each series' `Span.row_range` if one is given. Families learn it as `ordinary`."""
        panel, data, at = self.panel, self.config.data, self.history.locate(windows)
        rows = at.rows(0, self.shape.horizon)
        start, stop = at.row, at.row + self.shape.horizon
        until = at.stop if bounds is None else bounds[1][at.series]
        if bounds is not None:
            start, stop = np.maximum(start, bounds[0][at.series]), np.minimum(stop, until)
        first, after = panel.interval_around(rows)
        target = self.history.to_learn(rows, until) if ordinary else self.history.recorded(rows)
        usable = ~np.isnan(target) & ((first >= start[:, None]) & (after <= stop[:, None]))[..., None]
        sold_out = np.zeros_like(usable)
        if data.stockout:
            sold_out |= (panel.column(data.stockout)[rows] > 0)[..., None]
        if data.stock:
            sold_out |= self.history.stock_left(at.series[:, None], after) < 1e-3
        interval = np.cumsum(panel.starts_interval[rows] & (rows > 0), axis=1)
        arrays = (np.where(usable, target, 0), usable, sold_out & usable, interval - interval[:, :1])
        exposure = [self.pooled.exposure(at.series, rows)] if self.pooled else []
        return Truth(*map(torch.from_numpy, (*arrays, *exposure)))

    def _calendar(self, at: Cursor, present: NDArray[np.bool_]) -> Floats:
        lookback = present.shape[1]
        slots = np.minimum(at.slot[:, None] + np.arange(-lookback, self.shape.horizon), len(self.calendar) - 2)
        slots[:, :lookback][~present] = -1
        return self.calendar.take(slots, axis=0)


def inputs_reach(config: Config, preprocessor: Preprocessor) -> Reach:
    """How far back `WindowDataset.inputs` reads single periods."""
    names = preprocessor.inputs
    lookbacks = LOOKBACKS_IN_LONGEST_MEAN if "longest_mean" in names.summary else LOOKBACKS_IN_LONG_MEAN
    compared = periods_compared(config.period) * ("one_offs" in names.adjustments)
    return Reach(ticks_read(config.period, preprocessor.years_read), lookbacks * preprocessor.lookback + compared)


def _copy(dataset: WindowDataset) -> WindowDataset:
    """A shallow one. `copy` would build it anew, through `__reduce__`."""
    other = object.__new__(WindowDataset)
    vars(other).update(vars(dataset))
    return other


def _no_columns(*sizes: int) -> Floats:
    return np.zeros((*sizes, 0), dtype=np.float32)


def _scaled(sales: Floats, scale: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """asinh(sales / scale), and where it is known."""
    ratio = torch.from_numpy(zero_where_unknown(sales / scale))
    asinh = ratio.square().add_(1).sqrt_().add_(ratio.abs()).log_()  # several times faster than the library's
    return asinh.copysign_(ratio).numpy(), ~np.isnan(sales)


def _calendar_by_slot(panel: Panel, preprocessor: Preprocessor) -> Floats:
    """[slot, feature], then a row of zeros for padding. Events take their dates from today's config."""
    timeline = panel.timeline
    features = calendar_features(
        panel.clock, panel.config.calendar, np.arange(timeline.is_open.shape[1]) + timeline.first_tick
    )
    table = np.zeros((len(timeline.ticks) + 1, sum(preprocessor.calendar.values())), dtype=np.float32)
    for variable in lay_out((name, size, None, False) for name, size in preprocessor.calendar.items()):
        if variable.name in features or not variable.name.startswith(_FROM_THE_CONFIG):
            table[:-1, variable.columns] = look_up(features, variable.name)[timeline.ticks - timeline.first_tick]
    return table


def _category_codes(series: pl.DataFrame, preprocessor: Preprocessor) -> Ints:
    codes = np.zeros((series.height, len(preprocessor.vocabularies)), dtype=np.int64)
    for place, (name, values) in enumerate(preprocessor.vocabularies.items()):
        places = series[name].cast(pl.Enum(values), strict=False).to_physical().cast(pl.Int64)
        codes[:, place] = places.fill_null(-1) + 1
    return codes


def _static_numbers(series: pl.DataFrame, preprocessor: Preprocessor) -> Floats:
    numbers = np.zeros((series.height, len(preprocessor.static_numbers)), dtype=np.float32)
    for place, (name, (mean, spread)) in enumerate(preprocessor.static_numbers.items()):
        values = series[name].cast(pl.Float64, strict=False).to_numpy()
        numbers[:, place] = np.nan_to_num((np.arcsinh(values) - mean) / spread).clip(-5, 5)
    return numbers
