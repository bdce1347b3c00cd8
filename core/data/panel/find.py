"""Finding one series by what a person knows of it."""

from collections.abc import Mapping, Sequence
from difflib import SequenceMatcher, get_close_matches

import numpy as np
import polars as pl

from shelfcast.config.data import distinct
from shelfcast.data.grid.lifetime import Status
from shelfcast.errors import DataError, suggestion

from .panel import Panel

_OFFERED = 5


def find_series(panel: Panel, wanted: object) -> int:
    """The row of `Panel.series` of a live series.

    `wanted` maps keys or attributes to values, or gives the keys' values in order. None will do for an only series.
    """
    values = _by_column(panel, wanted)
    matches = np.ones(panel.series.height, bool)
    for column, value in values.items():
        matches &= (panel.series[column] == value).fill_null(False).to_numpy()
    asked = " · ".join(f"{column} {value}" for column, value in values.items())
    if not matches.any():
        raise DataError(f"There is no series with {asked}. The nearest: {_listed(panel, _nearest(panel, values))}.")
    found = np.flatnonzero(matches & panel.live)
    if len(found) > 1:
        among = f"{len(found):,} series have {asked}" if values else f"There are {len(found):,} series"
        raise DataError(f"{among}. Name one by its {' and '.join(panel.config.data.keys)}: {_listed(panel, found)}.")
    if not len(found):
        series = int(matches.argmax())
        reason = Status(panel.status[series]).words
        raise DataError(f"{labelled(panel, series)} has no forecast: it is left out as {reason}.")
    return int(found[0])


def labelled(panel: Panel, series: int) -> str:
    """Such as `store 630 · product 267 · Whole milk`."""
    data, row = panel.config.data, panel.series.row(series, named=True)
    name = row[data.text] if data.text and data.text not in data.keys else None
    return " · ".join(distinct(*(f"{key} {row[key]}" for key in data.keys), name))


def _by_column(panel: Panel, wanted: object) -> dict[str, str]:
    keys = panel.config.data.keys
    if wanted is None:
        return {}
    if not isinstance(wanted, Mapping):
        given = wanted if isinstance(wanted, Sequence) and not isinstance(wanted, str) else [wanted]
        if len(given) != len(keys):
            example = ", ".join(f"'{key}': {panel.series[key][0]!r}" for key in keys)
            raise DataError(f"A series is named by its {' and '.join(keys)}, as in {{{example}}}.")
        wanted = dict(zip(keys, given, strict=True))
    for column in wanted:
        if column not in panel.series.columns:
            raise DataError(f"'{column}' is no key or attribute. {suggestion(str(column), panel.series.columns)}")
    return {column: _as_text(value) for column, value in wanted.items()}


def _as_text(value: object) -> str:
    return str(int(value)) if isinstance(value, float | np.floating) and value.is_integer() else str(value).strip()


def _nearest(panel: Panel, values: dict[str, str]) -> np.ndarray:
    likeness = 1e-3 * panel.live
    for column, value in values.items():
        plain, wanted = panel.series[column].str.to_lowercase().fill_null(""), value.lower()
        choices = plain.unique().to_list()
        scores = {
            each: SequenceMatcher(None, wanted, each).ratio() for each in get_close_matches(wanted, choices, 20, 0)
        }
        scores |= {each: max(0.8, scores.get(each, 0)) for each in choices if len(wanted) > 2 and wanted in each}
        scores |= {each: 1.0 for each in choices if each.lstrip("0") == wanted.lstrip("0")}
        likeness = likeness + plain.replace_strict(scores, default=0, return_dtype=pl.Float64).to_numpy()
    return np.argsort(-likeness, kind="stable")[:_OFFERED]


def _listed(panel: Panel, series: np.ndarray) -> str:
    names = "; ".join(labelled(panel, int(each)) for each in series[:_OFFERED])
    return names + (f"; and {len(series) - _OFFERED:,} more" if len(series) > _OFFERED else "")
