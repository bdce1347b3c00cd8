"""Taking the price, the promotions, the events and the other columns out of a forecast, one after the other."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
import polars as pl
import torch
from torch import Tensor

from shelfcast.data.large.compacted import Reach
from shelfcast.data.panel.windows import Windows
from shelfcast.data.time.timeline import Ints
from shelfcast.models.inputs.batch import Prices
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.inputs.nan_math import Floats
from shelfcast.models.inputs.price_features import discount_depth
from shelfcast.models.layers.prediction import Prediction
from shelfcast.models.layers.price_head import price_lift
from shelfcast.models.prediction.horizons import Cells, ForecastHorizons
from shelfcast.models.training.model import Model

from .causes import Cause
from .level import Doubles, level_and_season
from .past import Past
from .usual_plan import Flags, UsualPlan

PARTS = ("from_level", "from_season", "from_events", "from_promotions", "from_price", "from_rest")
_ROUNDING = 1e-5
"""A model's answer moves by less than this share of itself from one batch to another."""
_CELLS_AT_ONCE = 1 << 18


@runtime_checkable
class PredictsMean(Protocol):
    """A family whose mean alone costs much less than its whole prediction."""

    def predict_mean(self, dataset: WindowDataset, windows: Windows) -> Tensor: ...


@dataclass(frozen=True)
class Answer:
    """A model's forecast for some series, and what it was made from."""

    horizons: ForecastHorizons
    by_family: Mapping[str, Tensor]
    """Each member's own mean [B, H, C]: of ordinary days, at the reference price."""
    prediction: Prediction
    cells: Cells
    rows: pl.DataFrame
    """One for each of the `cells`."""


class Attribution:
    """For forecasts from the origin of one dataset."""

    def __init__(
        self, dataset: WindowDataset, members: Mapping[str, Model], weights: Mapping[str, float], reach: Reach
    ) -> None:
        self._dataset, self._members, self._weights = dataset, members, weights
        self._plan = UsualPlan(dataset)
        self._past = Past(dataset, self._plan, reach)

    def __call__(self, answer: Answer) -> pl.DataFrame:
        """The `PARTS` of each of its rows. What a cause does to periods other than its own goes to the rest."""
        horizons, prediction = answer.horizons, answer.prediction
        usual_price = self._usual_price_factor(horizons, prediction) * horizons.is_open[..., None]
        demand = self._demand(horizons, prediction)
        before, by_family = prediction.mean.numpy() * usual_price, dict(answer.by_family)
        parts, lift = {Cause.PRICE: _change(demand, before)}, np.ones_like(before[:, 0])
        for cause in Cause if self._reads_prices else list(Cause)[1:]:
            present = self._present(cause, horizons)
            after = self._without(cause, horizons, by_family, np.flatnonzero(present.any(axis=1))) * usual_price
            change = _change(before, after)
            if cause == Cause.PRICE:
                parts[cause] += change * present[..., None]
            elif cause == Cause.PROMOTIONS:
                parts[cause] = change * present[..., None]
                lift += parts[cause].sum(axis=1) / (after * present[..., None]).sum(axis=1).clip(min=1e-9)
            elif cause == Cause.EVENTS:
                parts[cause] = change * (present[..., None] | self._lifted_by_events(horizons))
            before = after

        level, season = self._level_and_season(horizons, before, prediction, lift.clip(0.1, 20))
        named = (level, season, parts[Cause.EVENTS], parts[Cause.PROMOTIONS], parts[Cause.PRICE])
        # Single precision leaves room for their sum to be exact in any order.
        columns = [each[answer.cells].astype(np.float32).astype(np.float64) + 0.0 for each in named]
        return pl.DataFrame(dict(zip(PARTS, [*columns, answer.rows["mean"].to_numpy() - sum(columns)], strict=True)))

    @property
    def _reads_prices(self) -> bool:
        """The families see planned prices themselves, and there is no price head."""
        return not self._dataset.config.train.monotone_price

    def _demand(self, horizons: ForecastHorizons, prediction: Prediction) -> Floats:
        """Under the plan, and before any stock runs out."""
        if self._dataset.config.data.counts:
            return horizons.with_recovery(prediction, horizons.prices)
        means = Prediction(prediction.quantiles[..., :0], prediction.mean, prediction.price_weights, prediction.shape)
        return horizons.when_open(means).at(horizons.prices, self._dataset.price_features).mean.numpy()

    def _usual_price_factor(self, horizons: ForecastHorizons, prediction: Prediction) -> Floats:
        """From the reference price, which may be an average with discounts in it, to the usual one."""
        dataset, depth = self._dataset, torch.zeros_like(horizons.prices.last_depth)
        if not dataset.price_features or dataset.pooled:
            return np.ones(prediction.mean.shape, np.float32)
        for target, column in dataset.config.data.prices.items():
            prices = self._plan.price(column, horizons.at.series), dataset.history.reference_price(horizons.at, column)
            depth[:, dataset.shape.targets.index(target)] = discount_depth(*map(torch.from_numpy, prices))
        usual = Prices(depth[:, None].expand_as(prediction.mean), depth)
        return price_lift(prediction.price_weights, dataset.price_features(usual)).numpy()

    @property
    def _families_learn_events(self) -> bool:
        return "events" not in self._dataset.preprocessor.inputs.adjustments

    def _present(self, cause: Cause, horizons: ForecastHorizons) -> Flags:
        """[B, H]: where a family's inputs hold a cause."""
        since_origin = (horizons.lead - 1).clip(min=0)
        present = np.take_along_axis(self._plan.differs(cause, horizons.at.series), since_origin, axis=1)
        if cause == Cause.EVENTS and self._families_learn_events:
            present |= self._dataset.near_event(horizons.at)
        return present & horizons.in_horizon

    def _lifted_by_events(self, horizons: ForecastHorizons) -> Flags:
        """[B, H, 1]: the period lies in a window whose lift was measured."""
        dataset, factors = self._dataset, self._dataset.history.ordinary.factors
        if not factors:
            return np.zeros((1, 1, 1), bool)
        places = dataset.ticks(horizons.at) - dataset.panel.timeline.first_tick
        return np.asarray(factors.shares.any(axis=1))[places, None]

    def _without(self, cause: Cause, horizons: ForecastHorizons, by_family: dict[str, Tensor], asked: Ints) -> Floats:
        """The mean with this cause and the earlier ones taken out. `by_family` is brought up to date.

        Only the windows that hold the cause are put to the model again.
        """
        dataset, factors = self._dataset, self._dataset.history.ordinary.factors
        gone = [each for each in Cause if each <= cause and (each != Cause.PRICE or self._reads_prices)]
        has_terms = factors and set(self._plan.columns(*gone)) & factors.columns
        altered = self._plan.without(*gone) if len(asked) or has_terms else dataset
        if len(asked):
            seen = altered.without_events() if cause >= Cause.EVENTS and self._families_learn_events else altered
            for family, model in self._members.items():
                by_family[family] = by_family[family].clone()
                by_family[family][torch.from_numpy(asked)] = _mean(model, seen, horizons.windows[asked])
        occasions, total = horizons.occasions, torch.zeros(())
        factor = occasions.factor_of(factors and factors.under(altered.panel, events=cause < Cause.EVENTS))
        for family, model in self._members.items():
            mean = occasions.mean(by_family[family], factor) if model.sees_ordinary_sales else by_family[family]
            total = total + mean * (self._weights[family] if len(self._members) > 1 else 1)
        return total.numpy()

    def _level_and_season(
        self, horizons: ForecastHorizons, plain: Floats, prediction: Prediction, lift: Floats
    ) -> tuple[Doubles, Doubles]:
        """Sales under a stock cap, or by the interval, do not show a level, so there it is the forecast's own."""
        dataset, past = self._dataset, self._past
        ticks, on_sale = dataset.ticks(horizons.at), horizons.in_horizon & horizons.is_open
        week = (ticks - dataset.panel.origin) // past.week * horizons.in_horizon
        bands = prediction.price_weights[:, 0, :, 1 : min(3, dataset.price_features.bands)].numpy()
        elasticity = bands.sum(axis=-1) / max(1, bands.shape[-1])
        found, step = np.zeros((2, *plain.shape)), max(1, _CELLS_AT_ONCE // past.periods)
        for some in np.split(np.arange(len(plain)), range(step, len(plain), step)):
            weeks = [] if dataset.config.data.counts else past.weeks(horizons.at[some], elasticity[some], lift[some])
            for channel in range(plain.shape[2]):
                own = weeks[channel] if weeks else None
                shape = past.shape_at(own, ticks[some]) if own else np.ones(ticks[some].shape)
                found[..., channel][:, some] = level_and_season(
                    plain[some, :, channel], on_sale[some], week[some], shape, own, past.year, past.recent
                )
        return found[0], found[1]


def _mean(model: Model, dataset: WindowDataset, windows: Windows) -> Tensor:
    if isinstance(model, PredictsMean):
        return model.predict_mean(dataset, windows)
    return model.predict(dataset, windows).mean


def _change(before: Floats, after: Floats) -> Floats:
    change = before - after
    return np.asarray(change * (np.abs(change) > _ROUNDING * before))
