"""The model's terms. Each is a broken line along one axis, perhaps one for each value of some columns."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from shelfcast.config import Config

from .axes import Cells, Doubles, grain_of

LEVEL = "level"
_MOST_CURVES = 12
"""An attribute with up to this many values gets a shape of the day for each."""
_MOST_DATES = 120
_LIFE_KNOTS = np.array([0, 1, 2, 4, 7, 11, 16, 22, 30, 40, 55, 80, 120, 200, 400])


@dataclass(frozen=True)
class Term:
    axis: str
    knots: list[float]
    """The line is flat beyond the outer ones, and zero where the axis is unknown and has no `usual` value."""
    by: list[str]
    channel: int | None
    """The target that it is for, or None if all share it."""
    effect: str = LEVEL
    """What it moves: the log of demand, or the weights of one kind of price feature, by a share of them."""
    smoothness: float = 0.0
    """The prior correlation of neighbouring knots."""
    spread: float = 0.2
    """The prior standard deviation of its coefficients, which the fit learns."""
    usual: float | None = None
    """For a known column: its mean in training, which stands in where a plan gives no value."""

    @property
    def is_intercept(self) -> bool:
        return self.axis == "constant" and not self.by

    @property
    def identity(self) -> tuple[object, ...]:
        return self.axis, *self.by, self.channel, self.effect

    def level_names(self, levels: dict[str, list[str]]) -> list[str]:
        """What each of its lines is for."""
        return levels[",".join(self.by)] if self.by else [""]

    def size(self, levels: dict[str, list[str]]) -> int:
        return len(self.knots) * len(self.level_names(levels))

    def prior_precision(self) -> Doubles:
        """Among the knots of one line, for a spread of 1."""
        places = np.arange(len(self.knots))
        return np.linalg.inv(self.smoothness ** np.abs(places[:, None] - places))


def level_names(series: pl.DataFrame, by: list[str]) -> pl.Series:
    return series.select(pl.concat_str(by, separator="\x1f")).to_series()


def choose_terms(
    axes: list[str], cells: Cells, responses: list[tuple[int, str]]
) -> tuple[list[Term], dict[str, list[str]]]:
    """Terms along these axes for some training cells, and the values of each set of `by` columns.

    `responses` are the targets and kinds of price feature that vary in them.
    """
    config, firsts = cells.panel.config, cells[np.unique(cells.series, return_index=True)[1]]
    series = cells.panel.series[firsts.series]
    groups = list(_groupings(series, config))
    levels = {",".join(by): level_names(series, by).drop_nulls().unique().sort().to_list() for by in groups}
    few = [by for by in groups if len(by) == 1 and len(levels[by[0]]) <= _MOST_CURVES]
    own: list[int | None] = list(range(len(config.data.targets)))
    both = [None, *own] if len(own) > 1 else own
    ageing = [config.data.targets.index(config.data.stocked_target)] if config.data.stocked_target else own

    terms = [Term("constant", [0.0], [], channel, spread=10.0) for channel in own]
    terms += [Term("constant", [0.0], by, channel) for by in groups for channel in both]
    terms += [Term("constant", [0.0], by, *response) for by in groups if len(by) == 1 for response in responses]
    for axis in (each for named in axes for each in cells.label_axes(named) or [named]):
        grain = grain_of(axis)
        values = (firsts if grain == "series" else cells).along(axis)
        if not (line := _line(axis, values[~np.isnan(values)])):
            continue
        if grain == "row":
            line = replace(line, usual=float(np.nanmean(values)))
        channels = {"slot": both, "life": ageing}.get(grain, own)
        terms += [replace(line, channel=channel) for channel in channels]
        if axis == "hour":
            terms += [replace(line, by=by, channel=both[0]) for by in few]
        elif grain == "series" and axis != "first_discount":
            terms += [replace(line, channel=channel, effect=effect) for channel, effect in responses]
    return terms, levels


def _groupings(series: pl.DataFrame, config: Config) -> Iterator[list[str]]:
    """Keys and attributes whose values come again, and then those keys together, such as a product in a store."""
    data, chosen = config.data, list[str]()
    for name in dict.fromkeys((*data.keys, *data.static, *config.clusters, *filter(None, [data.text]))):
        count = series[name].n_unique()
        is_date = series[name].str.contains(r"^\d{4}-\d\d-\d\d").all()
        repeats = any(series[other].n_unique() == count == series.n_unique([name, other]) for other in chosen)
        if 1 < count <= 0.8 * series.height and not (is_date or repeats or name in data.stock.values()):
            chosen.append(name)
            yield [name]
    keys = [name for name in data.keys if name in chosen]
    if len(keys) > 1 and series.n_unique(keys) <= 0.8 * series.height:
        yield keys


def _line(axis: str, values: Doubles) -> Term | None:
    """None along an axis that does not vary."""
    if not len(values) or (low := values.min()) == (high := values.max()):
        return None
    if axis in ("hour", "weekend_hour"):
        knots, smoothness = np.linspace(low, high, int(high - low) + 2), 0.8
    elif axis in ("age", "periods_left"):
        knots, smoothness = np.unique(np.clip(_LIFE_KNOTS + low, low, high)), 0.85
    elif axis == "days_left":
        knots, smoothness = np.arange(low, min(high, low + 7) + 1), 0.5
    elif axis == "weekday":
        knots, smoothness = np.arange(7.0), 0.0
    elif axis == "date":  # the outer knots have no data, so that all other dates read as ordinary
        knots, smoothness = np.arange(max(low, high - _MOST_DATES) - 1, high + 2), 0.0
    elif axis == "trend":
        knots, smoothness = np.linspace(low, high, min(int(high - low) // 14, 30) + 2), 0.9
    elif grain_of(axis) == "row":  # a flag must get no knot between its two values, where no data would hold it
        knots, smoothness = np.unique(np.quantile(values, [0, 0.1, 0.5, 0.9, 1], method="lower")), 0.7
    else:
        knots, smoothness = np.unique([low, *np.quantile(values, [0.1, 0.5, 0.9]), high]), 0.7
    return Term(axis, knots.tolist(), [], None, smoothness=smoothness)
