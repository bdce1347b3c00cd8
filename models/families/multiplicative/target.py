"""The multiplicative model of one target."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from shelfcast.config.frequency import DAY, Frequency
from shelfcast.data.panel.windows import Span, Windows
from shelfcast.data.time.timeline import Ints
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.inputs.decomposition.by_series import groupings, identifying, look_up_series
from shelfcast.models.inputs.decomposition.decompose import Decomposition
from shelfcast.models.inputs.elasticity.sample import codes
from shelfcast.models.inputs.nan_math import Doubles, Floats

from .kernels import YEAR, Mixture
from .regressors import DAYS_OF_LAGS, Regressors, carried_forward, log_prices
from .season import KNOTS, on_days, shared_season
from .sheet import Sheet
from .spread import Errors, Spread
from .weeks import Weeks

_YEARS_READ, _FEWEST_PERIODS_READ = 3.2, 64
_SERIES_SAMPLED = 300
_OUTLIERS = (1.2, 2.5, 1000.0)
_HALF_LIFE_DAYS, _LEAST_HALF_LIFE = 400, 18
_PRICE_GAIN = 2.0
_MOST_GROWTH = 3.0
"""A level stays within this many times its highest, and as much again for each year ahead."""


def periods_read(period: Frequency) -> int:
    return max(_FEWEST_PERIODS_READ, round(_YEARS_READ * period.per_year))


@dataclass(frozen=True)
class TargetModel:
    channel: int
    regressors: Regressors
    mixture: Mixture
    spread: Spread
    periods: int
    """How many it reads."""
    series: pl.DataFrame
    fitted: Floats
    """By series: the shared season's knots, then the coefficients."""

    @classmethod
    def fit(cls, dataset: WindowDataset, span: Span, series: Ints, channel: int) -> "TargetModel":
        panel, config, stop = dataset.panel, dataset.config, int(span.until.max())
        together, days_each = _weeks(config.period)
        first = min(max(int(span.since.min()), stop - periods_read(config.period)), stop - 2 * together)
        sheet = Sheet(dataset, series, np.arange(first, stop))
        sales = sheet.sales(Windows(series, span.until[series]), sheet.rows, channel)
        late = [term.column for term in dataset.preprocessor.effects.terms] if dataset.preprocessor.effects else []
        recorded = sheet.with_sales(dataset.history.recorded(sheet.rows)[..., channel])
        regressors = Regressors.choose(recorded, panel, [*dataset.preprocessor.muted, *late])
        sales[~regressors.is_open(recorded)] = np.nan

        columns = _columns(regressors, sheet, channel)
        design = np.stack([np.broadcast_to(each, sales.shape) for each in columns], axis=1) if columns else None
        parts = Decomposition(sheet.with_sales(sales), sales[:, None][:, :0] if design is None else design)
        middles = (recorded.edges[:-1] + recorded.edges[1:]) / 2
        groups = [codes(panel.series[series], columns) for columns in groupings(config)]
        for steps in (3, 2):
            parts.fit_ordinary(steps)
            weeks = Weeks.of(sales, parts.regression.factor, together)
            season = shared_season(weeks.values, recorded.edges[-1] - days_each / 2, days_each, groups)
            parts.events = np.exp(on_days(season, middles))

        sample = np.argsort(-weeks.mean[:, 0], kind="stable")[:: 1 + len(series) // _SERIES_SAMPLED]
        sales, factor = sales[sample], (parts.regression.factor * parts.events)[sample]
        weeks = Weeks.of(sales, factor, together)
        mixture = _best_mixture(weeks, days_each, -(-config.horizon // together))
        levels = np.array(dataset.preprocessor.levels)
        errors = _errors(sales, factor, weeks.level(mixture.path(weeks.values, 0).mean), config.period, levels)
        fitted = np.column_stack([season, parts.regression.coefficients]).astype(np.float32)
        named = identifying(panel.series[series], config)
        return cls(channel, regressors, mixture, Spread.fit(errors, levels), periods_read(config.period), named, fitted)

    def predict(self, dataset: WindowDataset, windows: Windows) -> tuple[Floats, Floats]:
        """The quantiles and the mean [B, H, level + 1] at the reference price, and the elasticity [B]."""
        config, history, at = dataset.config, dataset.history, dataset.history.locate(windows)
        series, place = np.unique(windows.series, return_inverse=True)
        ahead = np.maximum(dataset.ticks(at), windows.tick[:, None])
        (together, days_each), levels = _weeks(config.period), np.array(dataset.preprocessor.levels)
        sheet = Sheet(dataset, series, np.arange(windows.tick.min() - self.periods - DAYS_OF_LAGS, ahead.max() + 3))
        fitted = look_up_series(self.series, self.fitted, dataset.panel.series[series], config)[0]
        logs = on_days(fitted[:, :KNOTS], (sheet.known.edges[:-1] + sheet.known.edges[1:]) / 2)
        columns, price = self.regressors.columns(sheet.known, dataset.panel), _price(dataset, self.channel)
        elasticity = _PRICE_GAIN * fitted[place, -1].clip(min=0) * bool(price)
        for coefficient, column in zip(fitted[:, KNOTS : -1 if price else None].T, columns, strict=True):
            logs += coefficient[:, None] * column
        factors = np.exp(logs.clip(-30, 30)) * self.regressors.is_open(sheet.known)

        values = np.zeros((*ahead.shape, len(levels) + 1), np.float32)
        for origin in np.unique(windows.tick):
            some, now = np.flatnonzero(windows.tick == origin), origin - sheet.ticks[0]
            first = max(0, now - self.periods, dataset.panel.timeline.first_tick - sheet.ticks[0])
            past = slice(min(first, now - 2 * together), now)
            sales, factor = (
                sheet.sales(windows[some], sheet.rows[place[some], past], self.channel),
                factors[place[some], past],
            )
            coming = factors[place[some, None], ahead[some] - sheet.ticks[0]]
            if price:
                reference = history.reference_price(at[some], price)[:, None]
                before, planned = _depths(reference / sheet.known.known[price][place[some]], past)
                factor = factor * np.exp(elasticity[some, None] * before)
                if not dataset.price_features:
                    coming *= np.exp(elasticity[some, None] * np.take_along_axis(planned, ahead[some] - origin, axis=1))
            weeks, week = Weeks.of(sales, factor, together), (ahead[some] - origin) // together
            path, seen = self.mixture.path(weeks.values, int(week.max()) + 1), weeks.values.shape[1]
            level = weeks.level(path.mean)
            drift = np.take_along_axis(path.variance, seen + week, axis=1) - path.variance[:, seen, None]
            errors = _errors(sales, factor, level[:, :seen], config.period, levels)
            ratios = self.spread(errors, drift, dataset.preprocessor.levels.index(0.5))
            highest = np.fmax.reduce(weeks.level(weeks.values), axis=1, keepdims=True)
            ceiling = _MOST_GROWTH * highest * (1 + week * days_each / YEAR)
            centre = np.fmin(np.take_along_axis(level, seen + week, axis=1), ceiling) * coming
            cluster = history.cluster_level[windows.series[some], self.channel, None] * coming
            cluster /= coming.mean(axis=1, keepdims=True).clip(min=1e-30)
            values[some] = (
                np.where(np.isnan(weeks.values).all(axis=1, keepdims=True), cluster, centre)[..., None] * ratios
            )
        return values, elasticity


def _weeks(period: Frequency) -> tuple[int, float]:
    """The periods in a week, or 1, and their days."""
    together = max(1, round(7 * DAY / period.minutes))
    return together, together * period.minutes / DAY


def _price(dataset: WindowDataset, channel: int) -> str | None:
    return dataset.config.data.prices.get(dataset.shape.targets[channel])


def _columns(regressors: Regressors, sheet: Sheet, channel: int) -> list[Floats]:
    """The price comes last."""
    columns, price = regressors.columns(sheet.known, sheet.dataset.panel), _price(sheet.dataset, channel)
    return [*columns, -np.float32(_PRICE_GAIN) * log_prices(sheet.known, price)] if price else columns


def _depths(ratios: Floats, past: slice) -> tuple[Floats, Floats]:
    """The logarithm of the reference price over the price, in the past and from the origin on.

    Gaps in the past are filled from the past alone. A series that had no price then is taken to be at the reference.
    """
    depths = np.log(ratios)
    before = carried_forward(depths[:, past])
    return before, carried_forward(np.column_stack([before[:, -1], depths[:, past.stop :]]))[:, 1:]


def _best_mixture(weeks: Weeks, days_each: float, ahead: int) -> Mixture:
    """With the treatment of outliers that forecast the newest weeks best."""
    mixtures, count = [Mixture.fit(weeks.values, days_each, outlier) for outlier in _OUTLIERS], weeks.values.shape[1]
    origins = np.unique(np.linspace(max(count * 0.6, count - YEAR / days_each), count - 1, 6).astype(int))
    actual = weeks.level(weeks.values)

    def error(mixture: Mixture) -> float:
        paths = ((origin, mixture.path(weeks.values[:, :origin], min(ahead, count - origin))) for origin in origins)
        misses = (weeks.level(path.mean[:, origin:]) - actual[:, origin : origin + ahead] for origin, path in paths)
        return sum(float(np.nansum(np.abs(each))) for each in misses)

    return min(mixtures, key=error)


def _errors(sales: Floats, factor: Floats, level: Doubles, period: Frequency, levels: Doubles) -> Errors:
    together = _weeks(period)[0]
    half_life = max(_LEAST_HALF_LIFE, _HALF_LIFE_DAYS * DAY / period.minutes)
    periods = min(level.shape[1] * together, round(4 * half_life))
    forecast = np.repeat(level, together, axis=1)[:, -periods:] * factor[:, -periods:]
    # The first forecasts of a series are drawn towards the mean of all its sales, and so are not honest.
    forecast *= (~np.isnan(sales)).cumsum(axis=1)[:, -periods:] > 2 * together
    return Errors.of(sales[:, -periods:], forecast, 0.5 ** (np.arange(periods)[::-1] / half_life), levels)
