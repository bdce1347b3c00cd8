"""Scalers, vocabularies and window sizes: all that is fitted to the data before a model is."""

from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from shelfcast.data.grid import longest_reach
from shelfcast.data.panel import Panel
from shelfcast.data.panel.scalers import ClusterScalers
from shelfcast.data.panel.windows import Span
from shelfcast.data.time.calendar import calendar_features, learnable
from shelfcast.errors import DataError
from shelfcast.stored import read_manifest, write_manifest

from .catalogue import InputNames
from .column_survey import survey_columns, survey_learnable
from .decomposition import Effects, Term, fit_effects
from .elasticity import PooledElasticity, fit_elasticities, refit_elasticities
from .pooled import PooledModel, fit_pooled

_DECILES = tuple(round(0.1 * step, 1) for step in range(1, 10))


@dataclass(frozen=True)
class Preprocessor:
    """Fitted on training periods only, and stored with the model."""

    lookback: int
    horizon: int
    levels: list[float]
    """The deciles, on which models are compared, and the quantiles that the config asks for."""
    season: int
    years: int
    """How many earlier years the seasonal features reach back."""
    inputs: InputNames
    calendar: dict[str, int]
    """Calendar features and their widths."""
    labels: dict[str, list[str]]
    """The commonest values of each known or observed text column."""
    flags: list[str]
    """Known columns that hold only 0 and 1."""
    muted: list[str]
    """Columns that never varied, or began too lately for a family to learn. They read as zero, and `effects` acts."""
    can_miss: list[str]
    """Columns with unknown values in training. In the others, an unknown value reads as the cluster's mean."""
    vocabularies: dict[str, list[str]]
    """The values of each static category. A value's code is its position plus one."""
    static_numbers: dict[str, list[float]]
    """The mean and spread of asinh of each numeric attribute."""
    scalers: ClusterScalers
    pooled: PooledModel | None = None
    """For counts with a price."""
    elasticities: dict[str, PooledElasticity] = field(default_factory=dict)
    """By target: what bounds the families' own."""
    effects: Effects | None = None
    usual_labels: dict[str, str | None] = field(default_factory=dict)
    """What families read in place of a label that acts through `effects`. None stands for no value."""

    @classmethod
    def fit(cls, panel: Panel, span: Span, seconds: float = np.inf) -> "Preprocessor":
        """`seconds` are for the pooled demand model."""
        config, series, covariates = panel.config, _trained_series(panel, span), survey_columns(panel, span)
        days = (panel.origin - panel.timeline.first_tick) * config.period.minutes / (24 * 60)
        calendar = calendar_features(panel.clock, config.calendar, np.array([panel.origin]))
        season = _season(panel)
        lookback, horizon = _window_sizes(panel, span, season)
        years = int(days > 400) + int(days > 700)
        lookback, inputs = config.train.lookback or lookback, InputNames.for_new_model(config, years)
        learnt = survey_learnable(panel, span, covariates) if "events" in inputs.adjustments else covariates
        fitted = cls(
            lookback=lookback,
            horizon=horizon,
            levels=sorted({*_DECILES, *config.quantiles}),
            season=season,
            years=years,
            inputs=inputs,
            calendar={name: calendar[name].shape[1] for name in learnable(calendar, days)},
            labels={name: learnt[name].commonest(labels) for name, labels in panel.labels.items()},
            flags=[name for name, seen in covariates.items() if not seen.beyond_flag],
            muted=[name for name, seen in learnt.items() if not seen.highest > seen.lowest],
            can_miss=[name for name, seen in covariates.items() if seen.gaps],
            vocabularies={name: _values(series[name]) for name in _categories(series, panel)},
            static_numbers=_static_numbers(series, panel),
            scalers=ClusterScalers.fit(panel, span),
            pooled=fit_pooled(panel, span, inputs, seconds) if inputs.pooled else None,
            elasticities=fit_elasticities(panel, span, inputs.prices, lookback),
            usual_labels={name: learnt[name].usual(labels) for name, labels in panel.labels.items()},
        )
        return fitted._with_effects(panel, span)

    def _with_effects(self, panel: Panel, span: Span) -> "Preprocessor":
        def is_late(term: Term) -> bool:
            if term.label is not None:
                return term.column in self.muted or term.label not in self.labels.get(term.column, ())
            # A measurement that was blank until lately has no earlier value to be compared with.
            comparable = term.centre == 0 or term.column not in self.can_miss
            return term.column in self.muted and comparable and term.column not in panel.config.data.follows_price

        return replace(self, effects=fit_effects(panel, span, is_late)) if "events" in self.inputs.adjustments else self

    def extended(self, panel: Panel, span: Span, seconds: float = np.inf) -> "Preprocessor":
        """Refitted to newer data, with every code kept, so that a trained network can go on from where it was."""
        series = _trained_series(panel, span)
        vocabularies = {
            name: list(dict.fromkeys([*values, *_values(series[name])])) for name, values in self.vocabularies.items()
        }
        pooled = self.pooled and fit_pooled(panel, span, self.inputs, seconds, self.pooled)
        elasticities = refit_elasticities(self.elasticities, panel, span, self.inputs.prices, self.lookback)
        return replace(
            self,
            vocabularies=vocabularies,
            scalers=ClusterScalers.fit(panel, span),
            pooled=pooled,
            elasticities=elasticities,
        )._with_effects(panel, span)

    @property
    def years_read(self) -> int:
        """A line that sells only at an event takes its weekdays from the last one, however short the history."""
        return max(self.years, int(bool(self.effects and self.effects.has_event_only_lines)))

    @property
    def bounds_elasticities(self) -> bool:
        return any(each.effects for each in self.elasticities.values())

    def save(self, folder: Path) -> None:
        manifest = {name: value for name, value in vars(self).items() if name not in ("scalers", "pooled")}
        manifest["effects"] = bool(self.effects)
        manifest["elasticities"] = {target: asdict(each) for target, each in self.elasticities.items()}
        write_manifest(folder / "preprocessor.json", manifest | {"inputs": asdict(self.inputs)})
        self.scalers.table.write_parquet(folder / "scalers.parquet")
        if self.pooled:
            self.pooled.save(folder)
        if self.effects:
            self.effects.save(folder)

    @classmethod
    def load(cls, folder: Path, manifest: dict[str, Any] | None = None) -> "Preprocessor":
        """`manifest` stands in for the folder's own, where that is in an older format."""
        manifest = dict(manifest or read_manifest(folder / "preprocessor.json"))
        scalers = ClusterScalers(pl.read_parquet(folder / "scalers.parquet"))
        manifest["elasticities"] = {
            target: PooledElasticity.from_stored(each) for target, each in manifest.get("elasticities", {}).items()
        }
        inputs = InputNames.from_stored(manifest.pop("inputs"))
        pooled = PooledModel.load(folder) if inputs.pooled else None
        effects = Effects.load(folder) if manifest.pop("effects", False) else None
        return cls(inputs=inputs, scalers=scalers, pooled=pooled, effects=effects, **manifest)


def _trained_series(panel: Panel, span: Span) -> pl.DataFrame:
    series = panel.series.filter(panel.count_sales(*span.row_range(panel)) > 0)
    if series.is_empty():
        targets = ", ".join(panel.config.data.targets)
        raise DataError(f"There is no value of {targets} to train on before the backtest. Give more history.")
    return series


def _season(panel: Panel) -> int:
    """Open periods in the shortest cycle."""
    period = panel.config.period
    if not period.cycles:
        return period.per_year
    return max(1, round(period.cycles[0] * float(panel.timeline.is_open.mean(axis=1).max())))


def _window_sizes(panel: Panel, span: Span, season: int) -> tuple[int, int]:
    """The look-back, and the periods that one window forecasts."""
    config = panel.config
    start, stop = span.row_range(panel)
    longest = int((stop - start).max())
    if not config.period.cycles:
        lookback = max(season // 2, 12, min(config.horizon, season))
    else:
        lookback = max(2 * config.horizon, season * (2 if config.period.sub_daily else 4))
    lookback = max(8, min(lookback, longest // 2))
    if not config.data.counts:
        return lookback, config.horizon
    needed = longest if config.data.expires else config.horizon + int(np.quantile(np.diff(panel.interval_starts), 0.99))
    return lookback, int(np.clip(needed, config.horizon, longest_reach(config)))


def _values(column: pl.Series) -> list[str]:
    return column.drop_nulls().unique().sort().to_list()


def _numbers(column: pl.Series) -> pl.Series | None:
    numbers = column.drop_nulls().cast(pl.Float64, strict=False)
    return numbers if len(numbers) and not numbers.has_nulls() and numbers.is_finite().all() else None


def _categories(series: pl.DataFrame, panel: Panel) -> list[str]:
    """Keys and attributes, less dates, which never come again, and amounts."""
    config, data = panel.config, panel.config.data

    def is_category(name: str) -> bool:
        column = series[name].drop_nulls()
        if name in data.stock.values() or column.str.contains(r"^\d{4}-\d\d-\d\d").all():
            return False
        numbers = _numbers(column)
        return name in (*data.keys, *config.clusters) or numbers is None or (numbers == numbers.round()).all()

    return [name for name in dict.fromkeys((*data.keys, *data.static, *config.clusters)) if is_category(name)]


def _static_numbers(series: pl.DataFrame, panel: Panel) -> dict[str, list[float]]:
    """A whole-numbered attribute may be a code or an amount, so it is read as both."""
    config, moments = panel.config, {}
    for name in dict.fromkeys((*config.data.static, *config.data.stock.values())):
        if name not in (*config.data.keys, *config.clusters) and (numbers := _numbers(series[name])) is not None:
            values = np.arcsinh(numbers.to_numpy())
            moments[name] = [float(values.mean()), float(values.std()) or 1.0]
    return moments
