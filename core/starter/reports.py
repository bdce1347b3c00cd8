"""Guessing what a report or a pivot table has and a table of sales has not: totals, other measures and headings."""

import numpy as np
import polars as pl

from shelfcast.reading.fill_down import filled_down
from shelfcast.reading.log import Log
from shelfcast.reading.tidy import TOTAL

from . import words
from .kinds import blank_share
from .words import is_all_known, says

_ALL = r"(?i)^\W*(?:all|alle|tous|toutes|todos|todas|tutti|overall)\b"
_NEARLY_ALL = 0.9
_MOST_MEASURES = 12
_MOST_LEVELS = 3


def summary_rows(frame: pl.DataFrame, units: str, moments: pl.Series) -> dict[str, list[str]]:
    """By column: the labels of the rows that repeat the other rows' sales, as a sum or in another measure."""
    rules = {}
    for column in frame.select(pl.col(pl.String)):
        labels = column.drop_nulls().unique().sort()
        if found := _other_measures(labels) or _totals(column, labels, frame[units], moments):
            rules[column.name] = found
    return rules


def _totals(column: pl.Series, labels: pl.Series, units: pl.Series, moments: pl.Series) -> list[str]:
    """They are named so, and at nearly every time they add up to the others, once for each level of subtotals."""
    named = labels.filter(labels.str.contains(TOTAL) | labels.str.contains(_ALL)).to_list()
    if not named:
        return []
    rows = pl.DataFrame({"label": column, "units": units, "time": moments}).drop_nulls()
    largest = rows.filter(pl.col("label").is_in(named)).group_by("label").agg(pl.sum("units")).top_k(1, by="units")
    for totals in (named, largest["label"].to_list()):
        is_total, sold = pl.col("label").is_in(totals), pl.col("units")
        sums = rows.group_by("time").agg(own=sold.filter(is_total).sum(), rest=sold.filter(~is_total).sum())
        own, rest = sums.filter(pl.col("own") != 0).select("own", "rest").to_numpy().T
        levels = range(1, min(len(totals), _MOST_LEVELS) + 1)
        if len(own) > 2 and any(np.isclose(own, n * rest, rtol=1e-3).mean() >= _NEARLY_ALL for n in levels):
            return totals
    return []


def _other_measures(labels: pl.Series) -> list[str]:
    """Where a column says what each row's numbers are: all but the units."""
    if len(labels) > _MOST_MEASURES:
        return []
    units = [label for label in labels if says(label, words.UNITS) and not says(label, words.PRICE, words.NOT_DEMAND)]
    others = [label for label in labels if label not in units]
    money = any(says(label, words.MONEY, words.PRICE, words.SALES) and is_all_known(label) for label in others)
    return others if len(units) == 1 and is_all_known(units[0]) and money else []


def heading_keys(frame: pl.DataFrame, time: str) -> dict[str, list[str]]:
    """As `fill_down`: the stores and products that are written once, above rows that nothing else tells apart."""
    texts = frame.select(pl.col(pl.String)).columns
    headings = {
        name: [name]
        for name in texts
        if says(name, words.STORE, words.PRODUCT) and frame[name][0] is not None and blank_share(frame[name]) >= 0.5
    }
    if not headings:
        return {}
    rows = frame.select(time, *texts).drop_nulls(time)
    repeats_as_written = rows.n_unique() < _NEARLY_ALL * rows.height
    return headings if repeats_as_written and filled_down(rows, headings, "", Log()).is_unique().all() else {}
