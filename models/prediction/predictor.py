"""A finished model: scalers, vocabularies, one or more families, their weights and their calibration."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from datetime import datetime
from functools import reduce
from itertools import repeat
from operator import or_
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from shelfcast.bounded import in_threads
from shelfcast.config import Config
from shelfcast.config.operations import OperationsConfig
from shelfcast.data.large.compacted import Reach
from shelfcast.data.panel import Panel
from shelfcast.data.panel.windows import Windows
from shelfcast.data.time.timeline import Ints
from shelfcast.errors import ConfigError, DataError, ShelfcastError
from shelfcast.evaluation import BASELINE
from shelfcast.evaluation.metrics import quantile_column
from shelfcast.models.inputs.batch import Shape
from shelfcast.models.inputs.dataset import WindowDataset, inputs_reach
from shelfcast.models.inputs.pooled.variation import marked_down
from shelfcast.models.inputs.preprocessor import Preprocessor
from shelfcast.models.layers.prediction import Prediction, blend
from shelfcast.models.training.model import Model
from shelfcast.notes import Note
from shelfcast.stored import read_with_format, write_manifest
from shelfcast.totals import forecast_totals

from .attribution import PARTS, Answer, Attribution
from .calibration import Calibration
from .curves import Curves
from .events_ahead import lost_events, unseen_events
from .horizons import ForecastHorizons
from .migrations import format_1_preprocessor
from .plan_labels import muted_columns, unlearnt_labels
from .stored_model import load_model, save_model

_FIXED_BY_TRAINING = (
    *(f"data.{name}" for name in ("kind", "keys", "targets", "known", "observed", "static", "text", "prices")),
    *(f"data.{name}" for name in ("regular_price", "follows_price", "stock", "stockout", "expires")),
    "period",
    "clusters",
)
_WRITTEN_AS = {"period": "frequency", "data.prices": "data.price"}
_SERIES_AT_ONCE = 8192
_FEWEST_UNITS = 300


@dataclass(frozen=True)
class Predictor:
    config: Config
    """The settings that it was trained with. A stored one keeps no path or address."""
    preprocessor: Preprocessor
    members: dict[str, Model]
    weights: dict[str, float]
    calibration: Calibration | None
    trained_until: datetime
    """It has seen no target from this time on."""
    discounts_seen: dict[str, tuple[float, float]]
    correlations: dict[str, float] = field(default_factory=dict)
    """For each kind of total, how much the errors of its parts moved together in the backtest."""

    @property
    def monotone(self) -> bool:
        return self.config.train.monotone_price

    @property
    def why_unfit_to_plan(self) -> str | None:
        pooled, more = self.preprocessor.pooled, "Raise `train.time_limit` or `train.steps`, and train again."
        if pooled and not pooled.prices_vary:
            return (
                "Nearly all series in the history had the same prices at the same times, so the effect of price cannot "
                "be told from that of time. Vary them for a while, as `pricing.trial.varied_share` does."
            )
        if pooled and set(self.members) == {BASELINE}:
            return f"The model is `{BASELINE}`, which ignores price. Add another to `models`, and train again."
        if pooled and pooled.units < _FEWEST_UNITS:
            return f"The model learnt from only {pooled.units:,.0f} units sold. Give it more history."
        return f"The model is barely trained. {more}" if self.is_barely_trained else None

    @property
    def is_barely_trained(self) -> bool:
        pooled = self.preprocessor.pooled
        untrained = sum(self.weights[family] for family, model in self.members.items() if model.is_barely_trained)
        return untrained > 0.5 or bool(pooled and not pooled.converged)

    @property
    def price_doubts(self) -> dict[str, str]:
        if (pooled := self.preprocessor.pooled) and not pooled.prices_vary:
            return dict.fromkeys(marked_down(self.config), "nearly all series had the same prices at the same times")
        return {target: each.doubt for target, each in self.preprocessor.elasticities.items() if each.doubt}

    @property
    def sees_ordinary_sales(self) -> bool:
        return any(model.sees_ordinary_sales for model in self.members.values())

    def caveats(self, panel: Panel) -> tuple[Note, ...]:
        """What a panel's plan and calendar hold that it has not learnt."""
        return (
            *unlearnt_labels(panel, self.preprocessor),
            *muted_columns(panel, self.preprocessor),
            *unseen_events(panel, self.preprocessor, self.trained_until),
            *lost_events(panel, self.preprocessor, self.config.calendar),
        )

    def misfit(self, config: Config) -> str | None:
        """Why it cannot serve a config, if it cannot."""
        for setting in _FIXED_BY_TRAINING:
            then, now = (reduce(getattr, setting.split("."), each) for each in (self.config, config))
            if then != now:
                return f"`{_WRITTEN_AS.get(setting, setting)}` has changed since it was trained"
        if config.horizon > self.config.horizon:
            return f"it was trained for a `horizon` of {self.config.horizon}"
        if not config.data.counts and (new := sorted(set(config.quantiles) - set(self.preprocessor.levels))):
            return f"it was not trained for the `quantiles` {new}"
        return None

    def as_trained(self, panel: Panel) -> Panel:
        """A panel with the training settings and the attributes that this model had, but today's devices."""
        if reason := self.misfit(panel.config):
            raise ConfigError(f"The model cannot serve this config: {reason}. Train again, or undo the change.")
        missing = (name for name in self.config.attributes if name not in panel.series)
        series = panel.series.with_columns(pl.lit(None, pl.String).alias(name) for name in missing)
        train = self.config.train.model_copy(update=panel.config.train.model_dump(include={"accelerator", "devices"}))
        return replace(panel, config=panel.config.model_copy(update={"train": train}), series=series)

    def dataset(self, panel: Panel, series: Ints | None = None) -> WindowDataset:
        """Of a large panel it may read no more than it takes to forecast some series, if those are named."""
        return next(self._datasets(panel, [panel.everyone if series is None else series]))

    def reach(self, config: Config) -> Reach:
        """How far back from an origin it reads single periods."""
        own = (model.reach(config, self.preprocessor) for model in self.members.values())
        return reduce(or_, own, inputs_reach(config, self.preprocessor))

    def _datasets(self, panel: Panel, lists: list[Ints]) -> Iterator[WindowDataset]:
        """One for each list of series."""
        if panel.compacted and not panel.compacted.serves(self.reach(panel.config), panel.origin):
            raise ShelfcastError("This model reads more history than was loaded for another champion. Forecast again.")
        if not panel.is_large or len(lists[0]) == panel.series.height:
            yield from repeat(WindowDataset(self.as_trained(panel), self.preprocessor), len(lists))
            return
        outline = WindowDataset(self.as_trained(panel.only(panel.everyone[:0])), self.preprocessor)

        def dataset(series: Ints) -> WindowDataset:
            needed = np.concatenate([model.companions(outline, series) for model in self.members.values()])
            return WindowDataset(self.as_trained(panel.only(needed)), self.preprocessor)

        yield from in_threads(dataset, lists, ahead=1)

    def predict(self, horizons: ForecastHorizons, own: dict[str, Prediction] | None = None) -> Prediction:
        """`own` holds the answers of the members that have been asked already."""
        predictions = [horizons.predict(model, (own or {}).get(family)) for family, model in self.members.items()]
        weights = [self.weights[family] for family in self.members]
        prediction = blend(predictions, weights, undiluted=self.preprocessor.bounds_elasticities)
        if not prediction.is_finite():
            raise ShelfcastError("The model gave a forecast that is not finite. Look for extreme values in the data.")
        return self.calibration(prediction) if self.calibration else prediction

    def curves(self, panel: Panel) -> Curves:
        origins = live_origins(panel)
        horizons = ForecastHorizons(self.dataset(panel, origins.series), origins)
        return Curves(horizons, self.predict(horizons))

    def forecast(self, panel: Panel) -> pl.DataFrame:
        """Keys, `target`, `time`, `mean`, quantiles and `origin`, for the live series under the panel's plan."""
        return as_forecast(self.rows(panel, live_origins(panel).series), panel)

    def forecast_parts(self, panel: Panel, series: Ints | None = None) -> pl.DataFrame:
        """Keys, `target`, `time`, `origin`, `mean` and the `PARTS` that add up to it, for each row of `forecast`."""
        tables = []
        for dataset, some in self.parts(panel, live_origins(panel).series if series is None else series):
            split = self.attribution(dataset)
            tables += [answer.rows.hstack(split(answer)) for answer in self.answers(dataset, some)]
        return as_forecast_parts(pl.concat(tables), panel)

    def attribution(self, dataset: WindowDataset) -> Attribution:
        return Attribution(dataset, self.members, self.weights, self.reach(dataset.config))

    def totals(self, panel: Panel, rows: pl.DataFrame | None = None) -> pl.DataFrame:
        """From the live series' `rows`, if those have been made already."""
        rows = self.rows(panel, live_origins(panel).series, with_deciles=True) if rows is None else rows
        return forecast_totals(rows, panel.series, panel.config, self.correlations)

    def rows(self, panel: Panel, series: Ints, with_deciles: bool = False) -> pl.DataFrame:
        """The forecast of some live series, with their numbers in place of their keys. Totals need the deciles."""
        return pl.concat(self.rows_of(*part, with_deciles) for part in self.parts(panel, series))

    def parts(self, panel: Panel, series: Ints) -> Iterator[tuple[WindowDataset, Ints]]:
        """Some series, as many at a time as can be held, each lot with its dataset."""
        lists = panel.in_parts(series)
        return zip(self._datasets(panel, lists), lists, strict=True)

    def rows_of(self, dataset: WindowDataset, series: Ints, with_deciles: bool) -> pl.DataFrame:
        """`rows`, for one of the `parts`."""
        return pl.concat(answer.rows for answer in self.answers(dataset, series, with_deciles))

    def answers(self, dataset: WindowDataset, series: Ints, with_deciles: bool = False) -> Iterator[Answer]:
        """The same a batch at a time, with what the rows were made from."""
        levels = sorted({*dataset.config.quantiles, *(self.preprocessor.levels if with_deciles else ())})
        for origins in Windows(series, np.full(len(series), dataset.panel.origin)).batches(_SERIES_AT_ONCE):
            horizons = ForecastHorizons(dataset, origins)
            in_horizon = np.repeat(horizons.in_horizon[:, None], dataset.shape.channels, axis=1)
            window, channel, period = np.nonzero(in_horizon)
            target, time, origin = horizons.labels(cells := (window, period, channel))
            own = {family: model.predict(dataset, horizons.windows) for family, model in self.members.items()}
            sales = horizons.sales(prediction := self.predict(horizons, own), cells, levels)
            rows = pl.DataFrame([pl.Series("series", origins.series[window]), target, time, *sales, origin])
            yield Answer(horizons, {family: each.mean for family, each in own.items()}, prediction, cells, rows)

    def save(self, folder: Path) -> None:
        manifest = {
            "config": _without_addresses(self.config),
            "shape": asdict(next(iter(self.members.values())).shape),
            "weights": self.weights,
            "calibration": self.calibration and asdict(self.calibration),
            "trained_until": self.trained_until.isoformat(),
            "discounts_seen": self.discounts_seen,
            "correlations": self.correlations,
        }
        self.preprocessor.save(folder)
        for family, model in self.members.items():
            save_model(family, model, folder / family)
        write_manifest(folder / "predictor.json", manifest)

    @classmethod
    def load(cls, folder: Path) -> "Predictor":
        version, manifest = read_with_format(folder / "predictor.json")
        shape = Shape.from_dict(manifest["shape"])
        return cls(
            config=Config.from_stored(manifest["config"], left_out=OperationsConfig.model_fields),
            preprocessor=format_1_preprocessor(folder, manifest) if version == 1 else Preprocessor.load(folder),
            members={family: load_model(folder / family, shape) for family in manifest["weights"]},
            weights=manifest["weights"],
            calibration=manifest["calibration"] and Calibration(**manifest["calibration"]),
            trained_until=datetime.fromisoformat(manifest["trained_until"]),
            discounts_seen={target: (low, high) for target, (low, high) in manifest["discounts_seen"].items()},
            correlations=manifest["correlations"],
        )


def as_forecast(rows: pl.DataFrame, panel: Panel) -> pl.DataFrame:
    """`Predictor.rows`, as they are published."""
    values = rows.select("target", "time", "mean", *map(quantile_column, panel.config.quantiles), "origin")
    return panel.series.select(panel.config.data.keys)[rows["series"]].hstack(values)


def as_forecast_parts(rows: pl.DataFrame, panel: Panel) -> pl.DataFrame:
    """`Predictor.rows` with their `PARTS`, as those are published."""
    values = rows.select("target", "time", "origin", "mean", *PARTS)
    return panel.series.select(panel.config.data.keys)[rows["series"]].hstack(values)


def live_origins(panel: Panel) -> Windows:
    series = np.flatnonzero(panel.live)
    if not len(series):
        raise DataError(
            f"No series is left to forecast from {panel.clock.start(panel.origin)}: all are discontinued, expired "
            "or sold out, or the plan has no row from then on. Give newer sales, or a plan that names the series."
        )
    return Windows(series, np.full(len(series), panel.origin))


def _without_addresses(config: Config) -> dict[str, Any]:
    settings = config.model_dump(mode="json", exclude=set(OperationsConfig.model_fields))
    settings["data"] |= {"sales": "", "plan": None, "lookups": []}
    return settings
