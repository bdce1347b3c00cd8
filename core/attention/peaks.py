"""Days, or longer periods, that are forecast to sell far more than such ones have lately."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from shelfcast.data.panel.placing import rows_at
from shelfcast.report.words import amount, dates, days
from shelfcast.run_lengths import run_starts

from .findings import MANY, MOST_OF_A_KIND, Finding, Review, beyond_chance, in_stock_sales, mean_of_known, together

_LEAST_FACTOR, _LOOKS_BACK, _FEWEST_LOOKS = 1.5, 4, 2
_ADVICE = "Make sure that stock and deliveries cover it."


def peaks_ahead(review: Review) -> Iterator[Finding]:
    """Series that peak on the same day make one line. A period that was adjusted has been seen to."""
    peaks = _peaks(review)
    shared = pl.len().over("target", "day") >= MANY
    crowds = peaks.filter(shared).partition_by("target", "day")
    for crowd in sorted(map(review.staked, crowds), key=lambda each: -together(each)[0])[:MOST_OF_A_KIND]:
        first = crowd.row(0, named=True)
        what = _words(review, first["first"], first["last"], float(crowd["mean"].sum()), float(crowd["usual"].sum()))
        yield Finding("peak", what, _ADVICE, *together(crowd), first["series"], crowd.height, first["target"])
    own = peaks.filter(~shared).group_by("series", "target")
    sums = own.agg(pl.sum("mean", "usual", "units"), pl.min("first"), pl.max("last"), times=pl.len())
    for line in review.staked(sums).head(MOST_OF_A_KIND).to_dicts():
        what = _words(review, line["first"], line["last"], line["mean"], line["usual"], line["times"])
        yield Finding("peak", what, _ADVICE, line["units"], line["money"], line["series"], target=line["target"])


def _peaks(review: Review) -> pl.DataFrame:
    """By series, target and `day`. Usual is the mean of the same time in the last four weeks, or periods."""
    panel, period, own = review.panel, review.config.period, ("series", "target", "day")
    rows, week = review.rows.filter(~pl.col("adjusted")), max(period.cycles, default=1)
    rows = rows.with_columns(day=review.day(rows["tick"].to_numpy()))
    # The rows of a series' day lie together in a forecast.
    number = run_starts(rows, own).cum_sum().to_numpy()
    totals = np.bincount(number, rows["mean"].to_numpy())
    needed = beyond_chance(len(totals)) * (1 + 1 / _LOOKS_BACK) ** 0.5 / 2
    rows = rows.filter(totals[number] > needed**2)
    series, ticks = rows["series"].to_numpy(), rows["tick"].to_numpy()
    weeks_back = (ticks - panel.origin)[:, None] // week + np.arange(1, _LOOKS_BACK + 1)
    earlier = rows_at(panel, series[:, None], ticks[:, None] - week * weeks_back)
    usual, looks = mean_of_known(in_stock_sales(panel, earlier, rows["target"].to_numpy()))
    rows = rows.with_columns(usual=usual.clip(0), looks=looks).filter(pl.col("looks") >= _FEWEST_LOOKS)
    sums = rows.group_by(own).agg(pl.sum("mean", "usual"), first=pl.min("tick"), last=pl.max("tick"))
    mean, before = pl.col("mean"), pl.col("usual")
    # The square root of a count has a deviation of a half, whatever its size.
    peaks = sums.filter(mean >= _LEAST_FACTOR * before, mean.sqrt() - (before + 1 / _LOOKS_BACK).sqrt() > needed)
    return peaks.with_columns(units=mean - before).sort(own)


def _words(review: Review, first: int, last: int, mean: float, usual: float, times: int = 1) -> str:
    start, end = (review.panel.clock.start(tick) for tick in (first, last))
    when = days(start, end) if review.config.period.sub_daily else dates(start, end, review.config)
    peaks = "A peak" if times == 1 else f"{times:,} peaks"
    return f"{peaks} ahead, {when}: {amount(mean)} forecast, where {amount(usual)} has been usual lately."
