"""Finding the factors at which recent ranges would have held what they promise.

A row's score is how many times its distance from the median a quantile had to be, to reach the sales. A side's factor
is a quantile of the scores, weighted towards recent dates, as in conformal prediction for drifting data. Scores are of
the model's own ranges, so a correction never feeds on an earlier one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import polars as pl

from shelfcast.config import Config
from shelfcast.data.panel import Panel
from shelfcast.evaluation.censoring import with_demand

from .correction import ANCHORS, AT_ZERO, SCHEMA, Correction
from .record import numbered, ticks_remembered

_TAIL = ANCHORS[0]
_FEWEST_DATES = 7
_HALF_LIVES = 3
"""In the time that is remembered."""
_STANDARD_ERRORS = 1.5
"""A miss within this many is left alone, and a larger one is corrected in part. One date alone makes about 1."""
_MOST_PERSISTENCE = 0.5
_LEAST_SHARED = 0.01
"""The correlation between misses of one date that is assumed, however little is seen."""
_FACTORS = (0.5, 4.0)
_LIKE_AGE_DAYS, _LIKE_AGE_PERIODS = 14, 4
_PREDECESSOR_WEIGHT = 0.5
_MEDIAN = pl.col("q0.5")


@dataclass(frozen=True)
class _Side:
    column: str
    sign: int

    @property
    def distance(self) -> pl.Expr:
        return self.sign * (pl.col(self.column) - _MEDIAN)

    @property
    def score(self) -> pl.Expr:
        return self.sign * (pl.col("actual") - _MEDIAN) / self.distance

    @property
    def can_tell(self) -> pl.Expr:
        """A quantile at zero cannot be passed, and no factor moves one at the median."""
        least = pl.max_horizontal(pl.col("half_unit"), 1e-6 * _MEDIAN)
        return (self.distance > least) & (pl.col(self.column) > pl.max_horizontal(least, AT_ZERO * _MEDIAN))


_SIDES = (_Side("q0.1", -1), _Side("q0.9", 1))


def fit_correction(scored: pl.DataFrame, current: pl.DataFrame, panel: Panel) -> Correction:
    """From `beside_sales` of earlier forecasts, for the one that `current` is a `sample` of."""
    config, now = panel.config, numbered([current], panel)
    if now.is_empty() or (scored := _relevant(scored, now, config)).is_empty():
        return Correction()
    ticks_ago = (panel.origin - pl.col("tick")).max().over("date")
    rows = with_demand(scored).with_columns(date=pl.col("time").dt.date())
    rows = rows.with_columns(
        recency=0.5 ** (_HALF_LIVES * ticks_ago / ticks_remembered(config)),
        own=pl.col("model_version") == now["model_version"][0],
        half_unit=0.5 * (pl.col("actual") == pl.col("actual").round()).all().over("target"),
    )
    lines = []
    for target in config.data.targets:
        factors = [1.0, 1.0]
        for first, last in _lead_spans(config.horizon):
            chosen = (pl.col("target") == target) & pl.col("lead").is_between(first, last)
            span, ahead = rows.filter(chosen), now.filter(chosen)
            if (dates := span["date"].n_unique()) >= _FEWEST_DATES:
                factors = [_factor_for(ahead, span, side) for side in _SIDES]
            else:  # a range that is too narrow nearby is no wider than it should be further off
                factors = [max(factor, 1.0) for factor in factors]
            held = span.select(pl.col("actual").is_between(pl.col("q0.1"), pl.col("q0.9")).mean()).item()
            lines.append((target, first, last, *factors, dates, held))
    return Correction(pl.DataFrame(lines, SCHEMA, orient="row"))


def _relevant(scored: pl.DataFrame, now: pl.DataFrame, config: Config) -> pl.DataFrame:
    """An earlier champion's errors count while it was about as young as this one: those of old age went with it."""
    like = max(_LIKE_AGE_DAYS, timedelta(minutes=_LIKE_AGE_PERIODS * config.period.minutes).days)
    own = pl.col("model_version") == now["model_version"][0]
    return scored.filter(own | (pl.col("age") <= (now["age"][0] or 0) + like))


def _lead_spans(horizon: int) -> Iterator[tuple[int, int]]:
    """1 to 3, 4 to 7, 8 to 15 and so on."""
    first, last = 1, 3
    while first <= horizon:
        yield first, min(last, horizon)
        first, last = last + 1, 2 * last + 1


def _factor_for(now: pl.DataFrame, rows: pl.DataFrame, side: _Side) -> float:
    """A new champion may have made some of the correction itself, so its predecessors' errors are also set against
    ranges as wide as its own. The milder of the two factors holds.
    """
    rows = rows.filter(side.can_tell).with_columns(score=side.score)
    factor = _factor(rows)
    if factor == 1 or rows["own"].all():
        return factor
    width = side.distance.sum() / pl.sum("mean")
    widths = rows.group_by("model_version", "series").agg(then=width)
    ratios = widths.join(now.group_by("series").agg(now=width), on="series").with_columns(
        ratio=pl.col("now") / pl.col("then")
    )
    ratios = (
        ratios.filter(pl.col("ratio").is_finite(), pl.col("ratio") > 0)
        .group_by("model_version")
        .agg(pl.median("ratio"))
    )
    rows = rows.join(ratios, on="model_version", how="left", maintain_order="left")
    rescaled = pl.col("score") / pl.when("own").then(1).otherwise(pl.col("ratio").fill_null(1))
    return sorted((1.0, factor, _factor(rows.with_columns(score=rescaled))))[1]


def _factor(rows: pl.DataFrame) -> float:
    """Sales that equal a quantile count in its favour, so whole numbers leave a true range as it is."""
    score, trust = pl.col("score"), pl.when("own").then(1.0).otherwise(_PREDECESSOR_WEIGHT)
    rows = rows.with_columns(weight=pl.col("recency") * trust / pl.len().over("date"))
    weight = pl.col("weight")
    dates = rows.group_by("date").agg(
        weight.sum(),
        beyond=(weight * (score > 1 + 1e-6)).sum() / weight.sum(),
        reached=(weight * (score >= 1 - 1e-6)).sum() / weight.sum(),
        cells=pl.struct("series", "tick").n_unique(),
    )
    if dates.height < _FEWEST_DATES:
        return 1.0
    dates = dates.sort("date")
    beyond, reached = (np.average(dates[name], weights=dates["weight"]) for name in ("beyond", "reached"))
    if beyond <= _TAIL <= reached:
        return 1.0
    column, gap = ("beyond", beyond - _TAIL) if beyond > _TAIL else ("reached", reached - _TAIL)
    doubt = _STANDARD_ERRORS**2 * _variance(dates, column, _shared(rows)) / gap**2
    if doubt >= 1:
        return 1.0
    level, weights = 1 - _TAIL - doubt * gap, rows["weight"].to_numpy()
    factor = np.quantile(rows["score"].to_numpy(), level, weights=weights, method="inverted_cdf")
    return round(float(np.clip(factor, *_FACTORS)), 3)


def _variance(dates: pl.DataFrame, column: str, shared: float) -> float:
    """Of the share of misses. A date is one observation however many its series, and like dates in a row fewer."""
    shares, weights = dates[column].to_numpy(), dates["weight"].to_numpy() / dates["weight"].sum()
    deviations = shares - weights @ shares
    by_chance = _TAIL * (1 - _TAIL) * (shared + (1 - shared) / dates["cells"].to_numpy())
    persistence = deviations[1:] @ deviations[:-1] / max(deviations @ deviations, 1e-12)
    persistence = min(max(persistence, 0), _MOST_PERSISTENCE)
    return float(max(weights**2 @ deviations**2, weights**2 @ by_chance) * (1 + persistence) / (1 - persistence))


def _shared(rows: pl.DataFrame) -> float:
    """The correlation between two misses of one date: roughly that of the scores, to the power 1.5."""
    ranks = rows.select("date", rank=pl.col("score").rank())
    within = ranks.select((pl.col("rank") - pl.col("rank").mean().over("date")).pow(2).sum()).item()
    within /= max(ranks.height - ranks["date"].n_unique(), 1)
    return float(max(max(1 - within / max(ranks["rank"].to_numpy().var(), 1e-12), 0) ** 1.5, _LEAST_SHARED))
