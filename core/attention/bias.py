"""Forecasts that have been too high, or too low, for too long to be chance."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import polars as pl
from scipy.special import ndtr, stdtrit, xlogy

from shelfcast.config.frequency import DAY
from shelfcast.data.time.timeline import Ints
from shelfcast.evaluation.censoring import STOCKOUT
from shelfcast.overrides import MODEL_MEAN, REASON
from shelfcast.report.words import amount, dates

from .findings import MOST_OF_A_KIND, Doubles, Finding, Review, beyond_chance, together

_FEWEST_PERIODS, _LEAST_FACTOR, _LEAST_OVERALL = 4, 1.2, 1.1
_MOSTLY_EMPTY = 0.75
_WILD = 10
"""A forecast that is too low by this factor is next to nothing, and is better replaced than scaled."""
_OWN = ("series", "target")


@dataclass(frozen=True)
class _Evidence:
    """By period. The `least` and the `most` that demand is likely to have been differ where the shelf ran empty."""

    line: Ints
    """The series times the number of targets, plus the target."""
    tick: Ints
    amounts: dict[str, Doubles]

    @classmethod
    def of(cls, outturn: pl.DataFrame, targets: int) -> Self:
        """A period that was adjusted had something special about it, and so is left out."""
        rows = outturn.filter(pl.col(REASON).is_null(), (pl.col(STOCKOUT) <= _MOSTLY_EMPTY) | (pl.col("actual") > 0))
        empty, expected, actual = (rows[name].to_numpy() for name in (STOCKOUT, MODEL_MEAN, "actual"))
        least = most = sold = actual.clip(0)
        if empty.any():
            lost = expected * empty * (empty <= _MOSTLY_EMPTY)
            least, most = sold + lost / 2, np.where(empty > 0, np.maximum(sold + lost, expected) + expected**0.5, sold)
        amounts = {"expected": expected, "sold": sold, "least": least, "most": most}
        return cls((rows["series"] * targets + rows["target"]).to_numpy(), rows["tick"].to_numpy(), amounts)

    def sums(self, groups: Ints, **others: Doubles) -> pl.DataFrame:
        """A row for each group up to the highest, with its number of `periods`, and its `first` and `last` tick."""
        periods = np.bincount(groups)
        first, last = np.full(len(periods), self.tick.max()), np.full(len(periods), self.tick.min())
        np.minimum.at(first, groups, self.tick)
        np.maximum.at(last, groups, self.tick)
        sums = {name: np.bincount(groups, values) for name, values in (self.amounts | others).items()}
        return pl.DataFrame({"periods": periods, "first": first, "last": last, **sums})


def persistent_bias(review: Review) -> Iterator[Finding]:
    """What is at stake is the same error in this forecast, less what the model or an override has put right."""
    targets = len(review.config.data.targets)
    if review.outturn is None or not len((evidence := _Evidence.of(review.outturn, targets)).line):
        return
    found, sums = _biased(evidence, review), (pl.sum("mean", MODEL_MEAN), pl.len())
    ahead = review.rows.group_by(_OWN).agg(*sums)
    for line in review.staked(_still_off(found.join(ahead, on=_OWN))).head(MOST_OF_A_KIND).to_dicts():
        what, advice = _words(line, review)
        yield Finding("bias", what, advice, line["units"], line["money"], line["series"], target=line["target"])
    # Series that are each within chance may not be so together.
    others = ahead.join(found, on=_OWN, how="anti")
    overall = _biased_together(evidence, (found["series"] * targets + found["target"]).to_numpy(), review)
    totals = others.group_by("target").agg(pl.sum("mean", MODEL_MEAN, "len"), count=pl.len())
    for line in _still_off(overall.join(totals.filter(pl.col("count") > 1), on="target")).to_dicts():
        shares = others.filter(target=line["target"]).with_columns(
            units=line["units"] * (pl.col(MODEL_MEAN) + 1e-9) / (pl.col(MODEL_MEAN) + 1e-9).sum()
        )
        what, advice = _words(line, review)
        yield Finding("bias", what, advice, *together(review.staked(shares)), None, line["count"], line["target"])


def _biased(evidence: _Evidence, review: Review) -> pl.DataFrame:
    """A Poisson test of each total, widened by how much more than that the sales scatter about the forecast's shape."""
    targets, forecast, sales = len(review.config.data.targets), evidence.amounts["expected"], evidence.amounts["sold"]
    sums = evidence.sums(evidence.line, squares=sales**2, products=sales * forecast, own_squares=forecast**2)
    early = np.flatnonzero(2 * evidence.tick < (sums["first"] + sums["last"]).to_numpy()[evidence.line])
    halves = {
        f"early_{name}": np.bincount(evidence.line[early], evidence.amounts[name][early], sums.height)
        for name in ("expected", "least", "most")
    }
    line, periods = pl.int_range(pl.len()), pl.col("periods")
    sums = sums.with_columns(**halves, series=line // targets, target=line % targets).filter(
        periods >= _FEWEST_PERIODS, (pl.col("last") - pl.col("first")) * review.config.period.minutes >= DAY
    )
    expected, sold = pl.col("expected").clip(1e-9), pl.col("sold")
    scale, size = sold / expected, pl.max_horizontal(sold, expected)
    residual = pl.col("squares") - 2 * scale * pl.col("products") + scale**2 * pl.col("own_squares")
    sums = _with_factor(sums).with_columns(scatter=residual * periods / (periods - 1) / size, size=size.log(2).floor())
    demand, mean = sums["demand"].to_numpy(), sums["expected"].to_numpy().clip(1e-9)
    deviance = pl.Series(2 * (xlogy(demand, demand / mean) - demand + mean))
    # A few periods may lie close together by luck, so series of a like size lend their scatter.
    dispersion = pl.max_horizontal(1, "scatter", pl.col("scatter").quantile(0.75).over("target", "size"))
    return sums.filter(
        deviance > dispersion * beyond_chance(sums.height) ** 2,
        ~pl.col("factor").is_between(1 / _LEAST_FACTOR, _LEAST_FACTOR),
        _shows_in_half(early=True) & _shows_in_half(early=False),
    )


def _shows_in_half(early: bool) -> pl.Expr:
    expected, least, most = (
        pl.col(f"early_{name}") if early else pl.col(name) - pl.col(f"early_{name}")
        for name in ("expected", "least", "most")
    )
    too_low = pl.col("factor") > 1
    return pl.when(too_low).then(least > _LEAST_OVERALL * expected).otherwise(_LEAST_OVERALL * most < expected)


def _biased_together(evidence: _Evidence, but: Ints, review: Review) -> pl.DataFrame:
    """By target, for all lines `but` some. Series share good and bad days, so a day is one piece of evidence."""
    targets, day = len(review.config.data.targets), review.day(evidence.tick)
    groups = np.where(np.isin(evidence.line, but), 0, (day - day.min() + 1) * targets + evidence.line % targets)
    days = evidence.sums(groups).with_columns(target=pl.int_range(pl.len()) % targets)[1:].filter(pl.col("periods") > 0)
    expected = pl.col("expected")
    spread = ((pl.col("sold") - expected).var() * pl.len()).clip(expected.sum()).sqrt()
    sums = days.group_by("target").agg(
        pl.sum("periods", *evidence.amounts), pl.min("first"), pl.max("last"), days=pl.len(), spread=spread
    )
    sums = _with_factor(sums.filter(pl.col("days") >= _FEWEST_PERIODS))
    needed = pl.Series(stdtrit(sums["days"].to_numpy().astype(np.int64) - 1, ndtr(beyond_chance(sums.height))))
    return sums.filter(
        (pl.col("demand") - expected).abs() > needed * pl.col("spread"),
        ~pl.col("factor").is_between(1 / _LEAST_OVERALL, _LEAST_OVERALL),
    )


def _with_factor(sums: pl.DataFrame) -> pl.DataFrame:
    """The forecast has the benefit of the doubt."""
    demand = pl.col("expected").clip(pl.col("least"), pl.col("most"))
    return sums.with_columns(demand=demand, factor=demand / pl.col("expected").clip(1e-9))


def _still_off(lines: pl.DataFrame) -> pl.DataFrame:
    """With what is `likely` ahead: the model's forecast, moved by the factor, at most to the recent pace."""
    own, factor = pl.col(MODEL_MEAN).clip(1e-9), pl.col("factor")
    at_pace = pl.col("demand") / pl.col("periods") * pl.col("len")
    likely = at_pace.clip(own * factor.clip(upper_bound=1), own * factor.clip(1))
    lines = lines.with_columns(likely=likely, units=(likely - pl.col("mean")) * (factor - 1).sign())
    return lines.filter(pl.col("units") > (_LEAST_OVERALL - 1) * pl.col("mean"))


def _words(line: dict[str, Any], review: Review) -> tuple[str, str]:
    clock, too_low, is_one = review.panel.clock, line["factor"] > 1, "series" in line
    when = dates(clock.start(line["first"]), clock.start(line["last"]), review.config)
    what = (
        f"Forecasts keep being too {'low' if too_low else 'high'}: {amount(line['expected'])} for {when}, when "
        f"{amount(line['sold'])} sold{', with sell-outs' * (line['most'] > line['sold'])}."
    )
    cause = "Look for a new display or customer." if too_low else "Check that it is on the shelf."
    factor = line["likely"] / max(line[MODEL_MEAN], 1e-9)
    remedy = f"a value of about {amount(line['likely'])}" if factor >= _WILD else f"a factor of about {factor:.1f}"
    return what, f"{cause if is_one else 'Train again.'} If it will last, add an override with {remedy}."
