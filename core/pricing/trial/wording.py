"""A trial's result in sentences, for the terminal and the report alike."""

from typing import Any

import polars as pl

from shelfcast.config import Config

from .arms import OPTIMISED
from .comparison import CONFIDENCE, FEWEST_SERIES
from .duration import POWER

_POORLY_FOLLOWED = 0.7


def headline(differences: pl.DataFrame, arms: pl.DataFrame) -> str:
    if not (found := _by_measure(differences)):
        enrolled, counted = arms["enrolled"].sum(), arms["counted"].sum()
        return (
            f"No result yet: {enrolled:,} series are enrolled, and {counted:,} have expired with their records in. It "
            f"takes {FEWEST_SERIES} in both the optimised and the control arm."
        )
    value, revenue = found["value"], found["revenue"]["control"]
    share = f", or {value['difference'] / revenue:+.1%} of markdown revenue" if revenue > 0 else ""
    return (
        f"Measured on {value['series']:,} series, the plans change value by {value['difference']:+,.2f} a series"
        f"{share} ({CONFIDENCE:.0%} interval {span(value['low'], value['high'])})."
    )


def remarks(differences: pl.DataFrame, arms: pl.DataFrame, policies: list[str], config: Config) -> list[str]:
    lines = []
    if found := _by_measure(differences):
        revenue, waste = (
            f"{each['difference']:+,.2f} ({span(each['low'], each['high'])})"
            for each in (found["revenue"], found["waste"])
        )
        lines += [f"Markdown revenue changes by {revenue} a series, and wasted units by {waste}."]
        if found["revenue"]["control"] > 0:
            lines += [_verdict(found["value"]), _duration(found["value"], config)]
        else:
            lines.append("The control arm has no markdown revenue, so how long the trial needs is not known.")
    lines += _adherence(arms) + _records(arms)
    if len(policies) > 1:
        lines.append(f"The control arm's policy has changed, so the result is against a mix: {', '.join(policies)}.")
    return lines


def span(low: float, high: float) -> str:
    return f"{low:+,.2f} to {high:+,.2f}"


def _by_measure(differences: pl.DataFrame) -> dict[str, dict[str, Any]]:
    return {line["measure"]: line for line in differences.filter(arm=OPTIMISED).to_dicts()}


def _verdict(value: dict[str, Any]) -> str:
    low, high = value["sequential_low"], value["sequential_high"]
    finding = "shows a gain" if low > 0 else "shows a loss" if high < 0 else "shows neither a gain nor a loss"
    return (
        f"To stop early, go by the wider interval that allows for a look every night: {span(low, high)} in value, "
        f"which {finding}."
    )


def _duration(value: dict[str, Any], config: Config) -> str:
    trial, series, days = config.pricing.trial, value["series_needed"], value["days_needed"]
    assert trial
    aim = f"an {POWER:.0%} chance of finding a gain of {100 * trial.detectable_gain:g}% of markdown revenue"
    if series == 0:
        return f"The trial has run long enough: it has {aim}."
    if series is not None:
        return f"The trial needs about {days:,} more day{'s' * (days != 1)}, or {series:,} more series, for {aim}."
    if not trial.control_share:
        return f"No more series join the control arm, and the trial is too small for {aim}."
    return f"Too much goes unrecorded for a trial of any length to have {aim}."


def _adherence(arms: pl.DataFrame) -> list[str]:
    if not (shares := _by_arm(arms, "time_at_planned_price", ".0%")):
        return []
    line = f"Time at the planned price: {shares}."
    if changes := _by_arm(arms, "changes_made", ".0%"):
        line += f" Price changes made in time: {changes}."
    if (arms["time_at_planned_price"] < _POORLY_FOLLOWED).any():
        line += " The result is that of sending the plans to the stores, and may understate that of following them."
    return [line]


def _records(arms: pl.DataFrame) -> list[str]:
    sentences = (
        ("awaited", ",", "Expired series that wait for the rest of their date's records: {}."),
        ("incomplete", ",", "Series with open or lost rows, whose sales are in part estimated: {}."),
        (
            "missing",
            ",",
            "Series that are left out for want of records, which biases the result unless it is by chance: {}.",
        ),
        (
            "other_revenue_filled",
            ".1%",
            "Share of the other targets' revenue that has no record, as after a sell-out, and is estimated: {}.",
        ),
    )
    return [text.format(_by_arm(arms, name, style)) for name, style, text in sentences if arms[name].sum()]


def _by_arm(arms: pl.DataFrame, column: str, style: str) -> str:
    return ", ".join(f"{value:{style}} {arm}" for arm, value in arms.select("arm", column).drop_nulls().rows())
