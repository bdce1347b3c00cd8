"""The family. It stores only smoothing rates: states, seasons and the forms' weights are worked out at each origin."""

from collections.abc import Iterator
from pathlib import Path
from typing import Self

import numpy as np
import polars as pl
import torch
from pydantic import PositiveInt
from scipy.special import stdtrit

from shelfcast.config import Config, Section
from shelfcast.data.large.compacted import Reach
from shelfcast.data.panel.windows import Span, Windows
from shelfcast.data.time.timeline import Ints
from shelfcast.models.inputs.batch import Shape
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.inputs.history import Cursor
from shelfcast.models.inputs.preprocessor import Preprocessor
from shelfcast.models.layers.prediction import Prediction
from shelfcast.models.training.model import FitJob, Model
from shelfcast.stored import read_manifest, write_manifest

from .forms import Forecast, Forms
from .rates import FEWEST_VALUES, USUAL_RATES, estimate_rates
from .season import Values

_FEWEST_CYCLES, _FEWEST_PERIODS, _FEWEST_DAYS_OR_LESS = 4, 60, 140
_CELLS_AT_ONCE = 40_000
_SHARED_WEIGHT = 24
"""How many periods of a series' own the shared rates are worth."""
_TARGET, _RATES = "_target", "_rates"


class AutoETSOptions(Section):
    max_series: PositiveInt = 500
    """How many of the largest sellers get smoothing rates of their own, if time allows. The rest share the medians."""


class AutoETS(Model):
    models_counts = False
    Options = AutoETSOptions
    update_cost = 0.3

    def __init__(self, shape: Shape, options: AutoETSOptions) -> None:
        super().__init__(shape, options)
        self.shared = USUAL_RATES
        self.own = pl.DataFrame(
            schema=dict.fromkeys(shape.keys, pl.String)
            | {_TARGET: pl.Int64, _RATES: pl.Array(pl.Float64, USUAL_RATES.size)}
        )

    def fit(self, job: FitJob, earlier: Self | None = None) -> None:
        """With `train.steps`, a step is one series. Those that an update does not reach keep their earlier rates."""
        if earlier:
            self.shared, self.own = earlier.shared, earlier.own
        found: list[tuple[int, int, int, Values]] = []
        most = min(self.options.max_series, job.budget.steps or self.options.max_series)
        for series, target, sales in self._largest_first(job.dataset, job.span, most):
            if found and not job.budget.seconds:
                break
            found.append((series, target, len(sales), estimate_rates(sales)))
        if not found:
            return
        numbers, targets, counts, rates = map(np.array, zip(*found, strict=True))
        others = [USUAL_RATES, *(earlier.own[_RATES].to_numpy().reshape(-1, *USUAL_RATES.shape) if earlier else ())]
        self.shared = np.median([*rates, *others], axis=0)
        rates = self.shared + (counts / (counts + _SHARED_WEIGHT))[:, None, None] * (rates - self.shared)
        keys = job.dataset.panel.series.select(self.shape.keys)[numbers].cast(pl.String)
        own = keys.hstack([pl.Series(_TARGET, targets), pl.Series(_RATES, rates.reshape(len(rates), -1))])
        self.own = pl.concat([own, self.own]).unique([*self.shape.keys, _TARGET], keep="first", maintain_order=True)

    def _largest_first(self, dataset: WindowDataset, span: Span, most: int) -> Iterator[tuple[int, int, Values]]:
        """Each series' number, target, and known sales without their season, if it has enough that vary."""
        length, periods = _cycle(dataset.config)
        start, stop = span.row_range(dataset.panel)
        start = np.maximum(start, dataset.panel.row_from(dataset.panel.everyone, span.until - periods))
        sizes = np.nan_to_num(dataset.history.mean_within(start, np.maximum(start, stop))).sum(axis=1) * (stop - start)
        chosen = np.argsort(-sizes, kind="stable")[: min(most, np.count_nonzero(sizes))]
        for windows in Windows(chosen, span.until[chosen]).batches(self._at_once(dataset)):
            past = _past(dataset, dataset.history.locate(windows), windows.tick, start[windows.series])
            rates = np.broadcast_to(self.shared, (past.shape[1], *self.shared.shape))
            for place, adjusted in enumerate(Forms(past, length, rates).best_adjusted().T):
                if len(sales := adjusted[~np.isnan(adjusted)]) >= FEWEST_VALUES and np.ptp(sales) > 1e-6:
                    yield windows.series[place // self.shape.channels], place % self.shape.channels, sales

    def predict(self, dataset: WindowDataset, windows: Windows) -> Prediction:
        rates, size = self._rates(dataset, np.maximum(windows.series, 0)), self._at_once(dataset)
        parts = (slice(start, start + size) for start in range(0, len(windows), size))
        return Prediction.concat([self._predict(dataset, windows[part], rates[part]) for part in parts])

    def _predict(self, dataset: WindowDataset, windows: Windows, rates: Values) -> Prediction:
        at, channels = dataset.history.locate(windows), self.shape.channels
        past = _past(dataset, at, windows.tick, at.start)
        leads = np.repeat(np.maximum(dataset.ticks(at) - windows.tick[:, None], 0), channels, axis=0).T
        forms = Forms(past, _cycle(dataset.config)[0], rates.reshape(-1, *USUAL_RATES.shape), int(leads.max()) + 1)
        forecast, is_new, scale = forms.forecast(leads), np.isnan(past).all(axis=0), dataset.history.scale(at).ravel()
        forecast = Forecast(
            np.where(is_new, scale, forecast.mean), np.where(is_new, scale**2, forecast.variance), forecast.errors
        )
        mean, quantiles = (
            torch.from_numpy(each).float().unflatten(1, (-1, channels)).transpose(0, 1).contiguous()
            for each in (forecast.mean, gamma_quantiles(forecast, dataset.levels.numpy()))
        )
        no_response = torch.zeros(*mean.shape, len(dataset.price_features))
        return Prediction(quantiles, mean, no_response, torch.ones_like(mean[:, 0])).ordered()

    def _rates(self, dataset: WindowDataset, series: Ints) -> Values:
        """[B, C, trend, 3]."""
        keys = dataset.panel.series.select(self.shape.keys)[series].cast(pl.String).with_row_index("_window")
        own = keys.join(self.own, on=self.shape.keys, nulls_equal=True)
        rates = np.tile(self.shared, (len(series), self.shape.channels, 1, 1))
        rates[own["_window"].to_numpy(), own[_TARGET].to_numpy()] = (
            own[_RATES].to_numpy().reshape(-1, *USUAL_RATES.shape)
        )
        return rates

    def _at_once(self, dataset: WindowDataset) -> int:
        return max(1, _CELLS_AT_ONCE // ((_cycle(dataset.config)[1] + self.shape.horizon) * self.shape.channels))

    def reach(self, config: Config, preprocessor: Preprocessor) -> Reach:
        return Reach(_cycle(config)[1], 0)

    def save(self, folder: Path) -> None:
        write_manifest(folder / "rates.json", {"shared": self.shared.tolist()})
        self.own.write_parquet(folder / "rates.parquet")

    def restore(self, folder: Path) -> None:
        self.shared = np.array(read_manifest(folder / "rates.json")["shared"])
        self.own = pl.read_parquet(folder / "rates.parquet", glob=False)


def gamma_quantiles(forecast: Forecast, levels: Values) -> Values:
    """[lead, series, level]: nearly normal for large sales, and skewed, with zeros, for sparse ones.

    It is Wilson and Hilferty's cube, with Student's t for the normal since the variance is estimated.
    """
    errors, place = np.unique(forecast.errors.round(1), return_inverse=True)
    scores = stdtrit(errors[:, None], levels.astype(np.float64))[place]
    ninth = (forecast.variance / np.maximum(forecast.mean, 1e-9) ** 2 / 9)[..., None]
    return np.asarray(forecast.mean[..., None] * np.maximum(1 - ninth + scores * np.sqrt(ninth), 0) ** 3)


def _cycle(config: Config) -> tuple[int, int]:
    """The periods in a season, open or not, and how many are read: whole seasons."""
    period = config.period
    length = min(period.cycles, default=period.per_year)
    fewest = _FEWEST_DAYS_OR_LESS if period.cycles else _FEWEST_PERIODS
    return length, length * max(_FEWEST_CYCLES, -(-fewest // length))


def _past(dataset: WindowDataset, at: Cursor, origin: Ints, start: Ints) -> Values:
    """[period, B x C]: sales from the row `start` on. A closed period is unknown, so the season keeps its phase."""
    ticks = origin[:, None] + np.arange(-_cycle(dataset.config)[1], 0)
    slots = dataset.panel.timeline.slot_at(dataset.panel.schedule[at.series, None], ticks)
    rows = slots + (at.row - at.slot)[:, None]
    rows *= (slots >= 0) & (rows >= start[:, None]) & (rows < at.stop[:, None])
    return dataset.history.past(at, rows).swapaxes(0, 1).reshape(ticks.shape[1], -1).astype(np.float64)
