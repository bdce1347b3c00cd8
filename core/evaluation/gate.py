"""The promotion gate: whether a challenger becomes the champion, and why."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import polars as pl

from shelfcast.config.monitoring import PromotionConfig

from .censoring import STOCKOUT, sold_out_share, with_demand
from .coverage import coverage
from .metrics import bias_of, pinball, quantile_column, ratio_interval

Outcome = Literal["promote", "refuse", "await_approval"]

_ROW = ("series", "target", "origin", "time")
_FEWEST_SERIES = 10
"""With fewer series than this, the bootstrap resamples their periods."""
_ONLY_BY_ESTIMATE = (
    "Its {:.0%} interval covers {:.0%} of estimated demand, but the sales allow up to {:.0%}, so it passes. "
    "Sell-outs keep the upper quantiles low, unless `train.sold_out` is `impute`."
)
_BARELY_TRAINED = "It is barely trained. Raise `train.time_limit` or `train.steps`."


@dataclass(frozen=True)
class Decision:
    outcome: Outcome
    reasons: tuple[str, ...]
    """A sentence for each test of the gate, passed or not."""
    warnings: tuple[str, ...] = ()
    """What a challenger that was not refused has missed, or could not be tested on."""

    @property
    def verdict(self) -> str:
        """What became of the challenger, to follow its name."""
        if self.outcome == "promote":
            return "was promoted without passing every test of the gate" if self.warnings else "passed the gate"
        return "was refused" if self.outcome == "refuse" else "awaits approval"

    def tags(self) -> dict[str, str]:
        """The decision as tags for a model version."""
        tags = {"decision": self.outcome, "reasons": " ".join(self.reasons), "warnings": " ".join(self.warnings)}
        return {f"gate.{name}": text for name, text in tags.items() if text}


@dataclass(frozen=True)
class _Finding:
    sentence: str
    miss: float
    """How far the model is on the wrong side of the limit; not above zero if it passes."""


@dataclass(frozen=True)
class Difference:
    """One model's WQL relative to another's on the same rows: -0.1 is a tenth lower."""

    estimate: float
    low: float
    high: float
    rows: int

    def describe(self, other: str, confidence: float) -> str:
        interval = f"{confidence:.0%} interval {self.low:+.1%} to {self.high:+.1%}"
        return f"Its WQL is {self.estimate:+.1%} against {other} on {self.rows:,} rows ({interval})"


def decide(
    challenger: pl.DataFrame,
    naive: pl.DataFrame,
    champion: pl.DataFrame | None,
    levels: Sequence[float],
    config: PromotionConfig,
    seed: int = 0,
    barely_trained: bool = False,
    absence: str | None = None,
) -> Decision:
    """Judge a challenger by out-of-sample scored rows. Models are compared only on the rows that they share.

    `champion` is None when there is no champion, and empty when there is one but no period that it did not train on.
    A challenger that is `barely_trained` must be clearly better than the champion. `absence` says why a champion that
    exists has no rows at all. Rows with a `stockout` are judged against an estimate of their demand.
    """
    gate = _Gate(_known(naive), levels, config, seed, (_BARELY_TRAINED,) * barely_trained)
    challenger = _known(challenger)
    if not gate.is_sound(challenger):
        return Decision("refuse", ("Some of its forecasts are missing or not finite.",))
    if absence:
        return gate.unopposed(challenger, absence, gate.passed)
    if champion is None:
        return gate.unopposed(challenger, "There is no champion yet.", "promote")
    champion = _known(champion)
    if not gate.is_sound(champion):
        reason = "The champion does not give finite forecasts at the configured quantiles."
        return gate.unopposed(challenger, reason, gate.passed)
    if challenger.is_empty():
        return Decision("refuse", ("It has no backtest rows to be judged on. `shelfcast promote` overrides this.",))
    return gate.contested(challenger, champion)


@dataclass(frozen=True)
class _Gate:
    naive: pl.DataFrame
    levels: Sequence[float]
    config: PromotionConfig
    seed: int
    doubts: tuple[str, ...]
    """About the challenger, whatever its scores."""

    @property
    def passed(self) -> Outcome:
        return "await_approval" if self.config.approval == "manual" else "promote"

    def is_sound(self, rows: pl.DataFrame) -> bool:
        columns = ["mean", *map(quantile_column, self.levels)]
        return all(name in rows and rows[name].is_finite().fill_null(False).all() for name in columns) or not len(rows)

    def unopposed(self, challenger: pl.DataFrame, reason: str, outcome: Outcome) -> Decision:
        if challenger.is_empty():
            findings = [_Finding("It has no backtest rows, so its accuracy is not known.", 1)]
        else:
            findings = list(self._findings(challenger).values())
        missed = (*(finding.sentence for finding in findings if finding.miss > 0), *self.doubts)
        reasons = (reason, *(finding.sentence for finding in findings), *self.doubts)
        if missed:
            reasons += ("It has not passed the gate, but there is no other model to forecast with.",)
        return Decision(outcome, reasons, missed)

    def contested(self, challenger: pl.DataFrame, champion: pl.DataFrame) -> Decision:
        findings = self._findings(challenger)
        missed = {test: finding.sentence for test, finding in findings.items() if finding.miss > 0}
        reasons = [*(finding.sentence for finding in findings.values()), *self.doubts]
        difference = self._difference(challenger, champion)
        if difference is None:
            untested = "It was not compared with the champion: there is no period that neither trained on."
            reasons.append(untested)
            if missed or self.doubts:
                return Decision("refuse", tuple(reasons))
            return Decision(self.passed, tuple(reasons), (untested,))

        worse = difference.estimate > self.config.tolerance and difference.low > 0
        verdict = "worse" if worse else "better" if difference.high < 0 else "no worse"
        reasons.append(f"{difference.describe('the champion', self.config.confidence)}, so it is {verdict}.")
        if missed and verdict == "better" and self._champion_misses_more(challenger, champion, list(missed)):
            reasons.append("What it misses is waived, as the champion misses the same by more.")
        elif missed or worse or (self.doubts and verdict != "better"):
            return Decision("refuse", tuple(reasons))
        return Decision(self.passed, tuple(reasons), (*missed.values(), *self.doubts))

    def _champion_misses_more(self, challenger: pl.DataFrame, champion: pl.DataFrame, tests: list[str]) -> bool:
        """Without this, limits that no model can meet would keep a decayed champion in place for ever."""
        ours = self._findings(challenger.join(champion, on=_ROW, how="semi"))
        theirs = self._findings(champion.join(challenger, on=_ROW, how="semi"))
        return all(test in theirs and theirs[test].miss >= max(ours[test].miss, 0) for test in tests)

    def _findings(self, rows: pl.DataFrame) -> dict[str, _Finding]:
        """Launches count only against the champion: one that sells beyond all guesses would fail every model here."""
        if "launch" in rows.columns and not rows["launch"].all():
            rows = rows.filter(~pl.col("launch"))
        demand = with_demand(rows)
        findings = {
            "naive": self._against_naive(rows),
            "bias": self._bias(demand),
            "coverage": self._coverage(rows, demand),
        }
        return {test: finding for test, finding in findings.items() if finding}

    def _against_naive(self, rows: pl.DataFrame) -> _Finding:
        difference = self._difference(rows, self.naive)
        if difference is None:
            return _Finding("It shares no rows with seasonal naive, so it is not shown to beat it.", 1)
        miss = difference.estimate + 1e-9  # a tie does not beat it
        verdict = "does not beat" if miss > 0 else "beats"
        return _Finding(f"{difference.describe('seasonal naive', self.config.confidence)}, so it {verdict} it.", miss)

    def _bias(self, rows: pl.DataFrame) -> _Finding | None:
        if (bias := bias_of(rows)) is None:
            return None
        limit, share = self.config.max_bias, sold_out_share(rows)
        miss = abs(bias) - limit
        against = f" against demand, which is estimated for the {share:.0%} of rows that sold out" if share else ""
        verdict = "outside" if miss > 0 else "within"
        return _Finding(f"Its bias is {bias:+.1%}{against}, {verdict} ±{limit:.0%}.", miss)

    def _coverage(self, rows: pl.DataFrame, demand: pl.DataFrame) -> _Finding | None:
        """Demand beyond the stock is only estimated, so a range fails as too narrow only if the sales show it."""
        if not (found := coverage(demand, self.levels, self.config.max_coverage_error)):
            return None
        if found.miss > 0 and found.held < found.promised and sold_out_share(rows):
            median = pl.col(quantile_column(min(self.levels, key=lambda level: abs(level - 0.5))))
            least = pl.when(pl.col(STOCKOUT) > 0).then(pl.max_horizontal("actual", median)).otherwise("actual")
            seen = coverage(rows.with_columns(actual=least), self.levels, self.config.max_coverage_error)
            if seen and (seen.miss <= 0 or seen.held > seen.promised):
                return _Finding(_ONLY_BY_ESTIMATE.format(found.promised, found.held, seen.held), 0)
        return _Finding(found.describe(), found.miss)

    def _difference(self, ours: pl.DataFrame, theirs: pl.DataFrame) -> Difference | None:
        return wql_difference(ours, theirs, self.levels, self.config.confidence, self.seed)


def wql_difference(
    ours: pl.DataFrame, theirs: pl.DataFrame, levels: Sequence[float], confidence: float, seed: int
) -> Difference | None:
    """On the scored rows that two models share; None if there are none."""
    if theirs.is_empty():
        return None
    if sold_out_share(ours):
        ours, theirs = _with_same_demand(ours, theirs)
    loss = pinball(levels)
    shared = ours.select(*_ROW, ours=loss).join(theirs.select(*_ROW, theirs=loss), on=_ROW)
    if shared.is_empty():
        return None
    unit = ["series"] if shared["series"].n_unique() >= _FEWEST_SERIES else ["series", "time"]
    sums = shared.group_by(unit).agg(pl.col("ours", "theirs").sum()).sort(unit)
    gain, base = (sums["ours"] - sums["theirs"]).to_numpy(), sums["theirs"].to_numpy()
    low, high = ratio_interval(gain, base, confidence, seed)
    return Difference(gain.sum() / max(base.sum(), 1e-12), low, high, shared.height)


def _known(rows: pl.DataFrame) -> pl.DataFrame:
    return rows if rows.is_empty() else rows.filter(pl.col("actual").cast(pl.Float64).is_finite())


def _with_same_demand(ours: pl.DataFrame, theirs: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The periods in stock alone would favour the lower forecast. The estimate goes by the average of the two."""
    ours, theirs = (one.join(other, on=_ROW, how="semi").sort(_ROW) for one, other in ((ours, theirs), (theirs, ours)))
    demand = with_demand(ours.with_columns((ours["mean"] + theirs["mean"]) / 2))["actual"]
    return ours.with_columns(demand), theirs.with_columns(demand)
