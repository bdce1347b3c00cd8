"""The four questions that a planner asks first."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from shelfcast.evaluation import BASELINE, ENSEMBLE

from .changes import Changes
from .evidence import Evidence
from .facts import Facts, Verdict
from .words import clipped, counted, model_name, moment

_MOST_LINES, _LONGEST_LINE = 3, 150


@dataclass(frozen=True)
class Answer:
    question: str
    headline: str
    tone: Literal["good", "warn", "plain"]
    lines: Sequence[str]
    more: Sequence[str] = ()
    """The gate's own words, folded away."""
    anchor: str | None = None
    """The section with the details."""


def answers(facts: Facts, changes: Changes | None) -> list[Answer]:
    return [_data(facts), _model(facts), _skill(facts.evidence), _change(facts, changes)]


def _data(facts: Facts) -> Answer:
    question, total = "Did the data pass?", len(facts.checks)
    failed = [check for check in facts.checks if not check.passed]
    if not total:
        return Answer(question, "Not checked", "plain", ["This run made no checks."])
    if not failed:
        return Answer(question, "Yes", "good", [f"All {counted(total, 'check')} passed."], anchor="checks")
    lines = [f"{total - len(failed)} of {total} checks passed, and none stopped the run."]
    lines += [_first_sentence(check.message) for check in failed[: _MOST_LINES - 1]]
    return Answer(question, f"Yes, with {counted(len(failed), 'warning')}", "warn", lines, anchor="checks")


def _first_sentence(message: str) -> str:
    return clipped(re.split(r"(?<=\.)\s", message)[0], _LONGEST_LINE)


def _model(facts: Facts) -> Answer:
    live, evidence = facts.live, facts.evidence
    lines = _why(evidence) if evidence else []
    lines += [] if live.decision == "promote" else ["A person made it live, not the promotion gate."]
    lines.append(f"It learnt from sales before {moment(facts.trained_until, facts.config)}.")
    headline = f"{model_name(live.model)}, version {live.version}"
    return Answer("Which model is live, and why?", headline, "plain", lines, live.reasons)


def _why(evidence: Evidence) -> list[str]:
    scored = [line["model"] for line in evidence.models if line["wql"] is not None]
    weights = sorted(((line["weight"], line["model"]) for line in evidence.models if line["weight"]), reverse=True)
    parts = ", ".join(f"{model_name(name)} {weight:.0%}" for weight, name in weights)
    lines = [f"Made of {parts}, with calibrated ranges."] if evidence.winner == ENSEMBLE else []
    return [*lines, _standing(evidence.winner, scored)] if scored else lines


def _standing(winner: str, best_first: list[str]) -> str:
    best = best_first[0]
    if best == winner:
        return f"It had the lowest error of {counted(len(best_first), 'model')} in its backtest."
    if best == ENSEMBLE:
        return "It took all the weight in the ensemble, which had the lowest error in its backtest."
    if winner == ENSEMBLE and best != BASELINE:
        return f"Plain {best} did a little better in the backtest, but by too little to trust."
    return f"It was chosen from the config's `models`, though {model_name(best)} had less error."


def _skill(evidence: Evidence | None) -> Answer:
    question = "Does it beat seasonal naive?"
    if evidence is None:
        return Answer(question, "Not known", "plain", ["No backtest is stored for this version. Training makes one."])
    own, naive = evidence.scores(evidence.winner), evidence.scores(BASELINE)
    if (skill := own["skill"]) is None:
        return Answer(question, "Not known", "plain", ["The backtest had too few sales to tell."])
    if evidence.winner == BASELINE:
        lines = [f"The live model is seasonal naive itself. Its error is {own['wql']:.1%} of sales."]
        return Answer(question, "No better", "warn", lines, anchor="accuracy")
    lines = [
        f"Its error is {own['wql']:.1%} of sales that it had not seen.",
        f"Seasonal naive, which repeats earlier seasons, has {naive['wql']:.1%}.",
        f"In total the live model forecast {_too(own['bias'])}.",
    ]
    if (bias := own.get("demand_bias")) is not None and abs(bias - own["bias"]) >= 0.001:
        lines.append(f"That leaves out sell-outs. With an estimate of their demand, it forecast {_too(bias)}.")
    headline = f"{abs(skill):.0%} {'less' if skill > 0 else 'more'} error"
    return Answer(question, headline, "good" if skill > 0 else "warn", lines, anchor="accuracy")


def _too(bias: float) -> str:
    return f"{abs(bias):.1%} too {'much' if bias > 0 else 'little'}"


def _change(facts: Facts, changes: Changes | None) -> Answer:
    question, challenger = "What changed since last time?", facts.challenger
    news, reasons = ([_fate(challenger)], challenger.reasons) if challenger else ([], ())
    if changes is None:
        return Answer(question, "First forecast", "plain", ["There is no earlier one to compare.", *news], reasons)
    since = moment(changes.since, facts.config)
    moves = [(target, now / before - 1) for target, before, now in changes.totals.rows() if before > 0]
    if moves:
        headline = f"{clipped(moves[0][0], 30)} {moves[0][1]:+.1%}"
        others = "".join(f" {clipped(target, 30)}: {move:+.1%}." for target, move in moves[1:_MOST_LINES])
        lines = [f"Against the forecast from {since}, in the periods that both cover.{others}"]
    else:
        headline, lines = "New periods", [f"The forecast from {since} expected no sales in these periods."]
        if changes.totals.is_empty():
            lines = [f"The forecast from {since} covered none of these series' periods."]
    if changes.added or changes.dropped:
        lines.append(f"Series: {changes.added:,} new, {changes.dropped:,} no longer forecast.")
    version = facts.live.version
    lines.append(
        "The model is the same." if version == changes.version else f"Version {version} replaced {changes.version}."
    )
    anchor = None if facts.attention is None else "attention"
    return Answer(question, headline, "plain", [*lines, *news], reasons, anchor)


def _fate(challenger: Verdict) -> str:
    fates = {"refuse": "was refused", "await_approval": "awaits approval"}
    fate = fates.get(challenger.decision, "was overtaken by one trained on newer sales")
    return f"Version {challenger.version} ({model_name(challenger.model)}) was trained in this run, and {fate}."
