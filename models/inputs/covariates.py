"""Known and observed columns, scaled and laid out as variables."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from shelfcast.data.grid import NEVER
from shelfcast.data.time.timeline import Ints

from .batch import Variable
from .catalogue import look_up
from .history import Cursor, Floats, History
from .nan_math import zero_where_unknown
from .preprocessor import Preprocessor

_LARGEST_Z = 5.0
PRICE_GAIN = 4.0
"""Brings log prices, which move by tenths, to the size of the other inputs."""


@dataclass(frozen=True)
class Column:
    name: str
    read: Callable[[Cursor, Ints], Floats]
    """From rows [B, T] to values [B, T, width], NaN where unknown."""
    width: int = 1
    channel: int | None = None
    indicator: bool = False
    can_miss: bool = False
    past_only: bool = False
    """Its future would give the price away, so a window repeats its last past value."""


class Covariates:
    def __init__(self, columns: list[Column]) -> None:
        self._columns = columns
        self.variables = lay_out((c.name, c.width, c.channel, c.indicator) for c in columns)
        self.hidden_ahead = tuple(column.name for column in columns if column.past_only)

    def __call__(self, at: Cursor, rows: Ints, lookback: int) -> tuple[Floats, NDArray[np.bool_]]:
        """Values [B, T, columns] and missing flags [B, T, variables], for rows whose first `lookback` are past."""
        values = np.zeros((*rows.shape, sum(column.width for column in self._columns)), dtype=np.float32)
        missing = np.zeros((*rows.shape, len(self._columns)), dtype=bool)
        held = rows
        if any(column.past_only for column in self._columns):
            held = rows.copy()
            held[:, lookback:] = (at.row - 1)[:, None] * ((at.row > at.start) & (at.row <= at.stop))[:, None]
        for place, (column, variable) in enumerate(zip(self._columns, self.variables, strict=True)):
            own_rows = held if column.past_only else rows
            values[..., variable.columns] = read = column.read(at, own_rows)
            if column.can_miss:
                missing[..., place] = np.isnan(read[..., 0]) & (own_rows > 0)
        return zero_where_unknown(values), missing


def lay_out(parts: Iterable[tuple[str, int, int | None, bool]]) -> tuple[Variable, ...]:
    """Variables side by side, from their names, widths, channels and whether they are indicators."""
    variables: list[Variable] = []
    for name, width, channel, indicator in parts:
        start = variables[-1].stop if variables else 0
        variables.append(Variable(name, start, start + width, channel, indicator))
    return tuple(variables)


def known_covariates(history: History, preprocessor: Preprocessor) -> Covariates:
    config, data = history.panel.config, history.panel.config.data
    hidden = config.train.monotone_price
    follows_price = data.known if data.kind == "intervals" and data.prices else data.follows_price
    columns = [_price(history, name, data.targets.index(target), hidden) for target, name in data.prices.items()]
    columns += [
        _plain(history, preprocessor, name, past_only=hidden and name in follows_price)
        for name in data.known
        if name not in data.price_columns
    ]
    return Covariates(columns + _derived(history, preprocessor, known=True))


def observed_covariates(history: History, preprocessor: Preprocessor) -> Covariates:
    data = history.panel.config.data
    columns = [_plain(history, preprocessor, name, past_only=False) for name in data.observed_columns]
    return Covariates(columns + _derived(history, preprocessor, known=False))


def _derived(history: History, preprocessor: Preprocessor, known: bool) -> list[Column]:
    builders = (look_up(_DERIVED, name) for name in preprocessor.inputs.derived)
    return [build(history) for build, ahead in builders if ahead == known]


def _plain(history: History, preprocessor: Preprocessor, name: str, past_only: bool) -> Column:
    panel, values = history.panel, history.panel.column(name)
    if name in preprocessor.muted:
        return Column(name, lambda at, rows: np.zeros((*rows.shape, 1), dtype=np.float32))
    can_miss = name in preprocessor.can_miss
    if name in preprocessor.labels:
        labels, seen = panel.labels.get(name, []), preprocessor.labels[name]
        one_hot = np.full((len(labels) + 1, max(1, len(seen))), np.nan, dtype=np.float32)
        one_hot[:-1] = 0
        one_hot[:-1, : len(seen)] = np.array(labels, dtype=str)[:, None] == np.array(seen, dtype=str)
        usual = preprocessor.usual_labels.get(name)
        for term in preprocessor.effects.terms if preprocessor.effects else ():
            if term.column == name and term.label in labels:
                one_hot[labels.index(term.label)] = np.nan if usual is None else np.array(seen) == usual

        def category(at: Cursor, rows: Ints) -> Floats:
            codes = np.fmax(values[rows], -1).astype(int) if labels else np.full_like(rows, -1)
            return one_hot.take(codes, axis=0)

        return Column(name, category, one_hot.shape[1], indicator=True, can_miss=can_miss, past_only=past_only)

    flag = name in preprocessor.flags
    mean, spread = (
        part.astype(np.float32) for part in preprocessor.scalers.of(panel.series, panel.config.clusters, name)
    )
    if flag:
        mean, spread = np.zeros_like(mean), np.ones_like(spread)

    def number(at: Cursor, rows: Ints) -> Floats:
        standard = (values[rows] - mean[at.series, None]) / spread[at.series, None]
        return standard.clip(-_LARGEST_Z, _LARGEST_Z)[..., None]

    return Column(name, number, indicator=flag, can_miss=can_miss, past_only=past_only)


def _price(history: History, name: str, channel: int, past_only: bool) -> Column:
    values = history.panel.column(name)

    def relative(at: Cursor, rows: Ints) -> Floats:
        ratio = values[rows] / history.reference_price(at, name)[:, None]
        return np.arcsinh(PRICE_GAIN * np.log(ratio))[..., None]

    return Column(name, relative, channel=channel, past_only=past_only)


def _time_to_expiry(history: History) -> Column:
    panel = history.panel
    end_slot = panel.timeline.slot_from(panel.schedule, panel.end_tick)

    def periods_left(at: Cursor, rows: Ints) -> Floats:
        """Counted from the origin, since the row at which a series stops would tell when it sold out."""
        lookback = rows.shape[1] - history.horizon
        left = (end_slot[at.series] - at.slot)[:, None] - np.arange(-lookback, history.horizon)
        shown = (panel.end_tick[at.series] != NEVER)[:, None] & ((rows > 0) | (np.arange(rows.shape[1]) >= lookback))
        return np.where(shown, np.log1p(left.clip(0, 200)) / 2, np.nan).astype(np.float32)[..., None]

    return Column("time_to_expiry", periods_left)


def _time_since_reduction(history: History) -> Column:
    panel, data = history.panel, history.panel.config.data
    price = data.prices.get(str(data.stocked_target), data.price_columns[0])
    values, index = panel.column(price), np.arange(len(panel.values))
    restarts = np.append(True, values[1:] < values[:-1])
    restarts[panel.first_rows] = True
    age = (np.log1p(index - np.maximum.accumulate(index * restarts)) / 2).astype(np.float32)
    return Column("time_since_reduction", lambda at, rows: age[rows][..., None])


_DERIVED: dict[str, tuple[Callable[[History], Column], bool]] = {
    "time_to_expiry": (_time_to_expiry, True),
    "time_since_reduction": (_time_since_reduction, False),
}
"""How each is built, and whether it is known ahead."""
