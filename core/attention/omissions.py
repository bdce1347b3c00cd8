"""Series that were selling and have no forecast, and inputs that had no effect on it."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from shelfcast.config.frequency import WEEK
from shelfcast.data.grid.lifetime import Status
from shelfcast.data.panel.left_out import LeftOut
from shelfcast.data.panel.placing import rows_at
from shelfcast.notes import Note
from shelfcast.report.words import amount, periods

from .findings import MANY, MOST_OF_A_KIND, Finding, Review, in_stock_sales, mean_of_known, together

_LATELY_WEEKS, _FEWEST_LATELY, _MOST_AVERAGED = 4, 3, 168
_ADVICE = {
    Status.DISCONTINUED: "If it is still on sale, check the export, or name it in the plan.",
    Status.NOT_IN_THE_PLAN: "If it is still on sale, add it to the plan.",
    Status.SOLD_OUT: "If more has come in, correct its stock.",
}
_PLAN_ADVICE = {
    "unknown_labels": "If you expect an effect, add an override.",
    "muted_column": "Until then, add an override for the effect that you expect.",
    "plan_rows_ignored": "Correct their dates, or the calendar.",
}


def left_out(review: Review) -> Iterator[Finding]:
    """Those that sold lately, or were in the last forecast. At stake is a horizon at their last pace."""
    panel, config, listed = review.panel, review.config, LeftOut(review.panel)
    lately = max(_LATELY_WEEKS * WEEK // config.period.minutes, _FEWEST_LATELY)
    is_news = panel.last_seen >= panel.origin - lately
    if review.previous_rows is not None:
        is_news[review.previous_rows["series"].unique().to_numpy()] = True
    series = np.flatnonzero(is_news & ~np.isin(panel.status, [Status.LIVE, *listed.routine]))
    rows = panel.row_from(series, panel.last_seen[series] + 1)[:, None] - 1 - np.arange(min(lately, _MOST_AVERAGED))
    rows *= rows >= panel.offsets[series, None]
    for target in range(len(config.data.targets)):
        pace = np.nan_to_num(mean_of_known(in_stock_sales(panel, rows, np.full(len(series), target)))[0])
        found = pl.DataFrame({"series": series, "status": panel.status[series], "units": pace * config.horizon})
        staked = review.staked(found.filter(pl.col("units") >= 1).with_columns(target=target))
        for (number,), alike in staked.group_by("status", maintain_order=True):
            for lines in [alike] if alike.height >= MANY else alike.iter_slices(1):
                status, (units, money) = Status(number), together(lines)
                what = (
                    f"No forecast: left out as {status.words}, after selling about {amount(units)} in "
                    f"{periods(config.horizon, config)}."
                )
                yield Finding("left out", what, _ADVICE[status], units, money, lines["series"][0], lines.height, target)


def idle_plan_values(review: Review) -> Iterator[Finding]:
    """At stake is the forecast of the periods that have them."""
    for note in (note for note in review.plan_notes if note.code in _PLAN_ADVICE):
        found = Finding("plan", note.message, _PLAN_ADVICE[note.code], count=0)
        if note.column is None:
            yield found
        elif (lines := review.staked(_holding(note, review))).height:
            count = lines["series"].n_unique()
            yield Finding(found.kind, found.what, found.advice, *together(lines), lines["series"][0], count)


def _holding(note: Note, review: Review) -> pl.DataFrame:
    """By series and target: the `units` forecast where the plan has the note's labels, or leaves its usual value."""
    panel, rows, column = review.panel, review.rows.filter(~pl.col("adjusted")), note.column or ""
    series = rows["series"].to_numpy()
    planned = panel.column(column)[rows_at(panel, series, rows["tick"].to_numpy())]
    if note.labels:
        held = np.isin(planned, [code for code, label in enumerate(panel.labels[column]) if label in note.labels])
    else:
        last = panel.column(column)[rows_at(panel, series, panel.last_seen[series])]
        held = ~np.isnan(planned) & (planned != (last if column in panel.labels else np.nan_to_num(last)))
    return rows.filter(held).group_by("series", "target").agg(units=pl.sum("mean"))


def idle_overrides(review: Review) -> Iterator[Finding]:
    targets = review.config.data.targets
    for unused in sorted(review.unused, key=lambda each: (each.waiting, -(each.units or 0)))[:MOST_OF_A_KIND]:
        advice = (
            "If its dates are right, there is nothing to do." if unused.waiting else "Correct the row, or remove it."
        )
        target, money = targets.index(unused.override.target or review.config.data.stocked_target or targets[0]), None
        if unused.units is not None:
            series = review.rows["series"].unique() if unused.series is None else pl.Series([unused.series])
            lines = series.to_frame("series").with_columns(target=target, units=unused.units / len(series))
            money = together(review.staked(lines))[1]
        count, named = int(unused.series is not None), target if unused.override.target else None
        yield Finding("override", unused.message, advice, unused.units, money, unused.series, count, named)
