"""Guessing which columns identify a series."""

import re

import polars as pl

from shelfcast.config.root import OUTPUT_COLUMNS

from . import words
from .choices import Ranking
from .kinds import blank_share, is_whole
from .lines import Lines
from .orders import numbers_lines
from .systems import present
from .words import is_id, says, says_only, words_of

_MOMENT = "\0moment"
_STEADINESS = 0.25
"""A key's series must have rows at this share of the times, at least, that they had before it split them."""
_STRAY_BLANKS = 0.01
_FEW_ROWS = 20
_NEVER_A_KEY = "payment tender status"
_MEASURES = (words.PRICE, words.PROMOTION, words.UNITS, words.SALES, words.MONEY, words.NOT_DEMAND)


class KeyFinder:
    def __init__(self, frame: pl.DataFrame, moments: pl.Series, free: list[str]) -> None:
        """Keys are chosen among the `free` columns."""
        self.frame = frame
        self._codes = pl.DataFrame([column.hash() for column in (*frame, moments.alias(_MOMENT))])
        self.candidates = [
            name
            for name in free
            if name not in OUTPUT_COLUMNS and blank_share(frame[name]) <= 0.5 and not says(name, words.INDEX)
            if frame[name].dtype == pl.String or (is_whole(frame[name]) and not says(name, *_MEASURES))
        ]
        self.texts = [name for name in self.candidates if frame[name].dtype == pl.String]

    def numbers(self, keys: list[str]) -> pl.Series:
        """For each row, a number that stands for its series."""
        return self._codes.select(keys).hash_rows() if keys else pl.zeros(self.frame.height, pl.UInt64, eager=True)

    def series(self, keys: list[str]) -> int:
        return self.numbers(list(dict.fromkeys(keys))).n_unique()

    def cells(self, keys: list[str]) -> int:
        return self.series([*keys, _MOMENT])

    def repeats(self, keys: list[str]) -> int:
        """The rows that share their keys and time with an earlier one."""
        return self.frame.height - self.cells(keys)

    def store(self, lines: Lines) -> str | None:
        """A code is preferred to a description. A column that some sales lack would lose them."""
        filled = lines.filled.get(lines.order or "", [])
        fitting = [
            name
            for name in self.texts
            if says(name, words.STORE) and not says(name, words.GROUPING, words.NOT_A_SERIES, words.PRODUCT, "revenue")
            if self._recurs(name, 0.2) and blank_share(self.frame[name]) <= _STRAY_BLANKS * (name not in filled)
            if self.frame[name].drop_nulls().n_unique() > 1 or not (self.frame[name].has_nulls() or name in filled)
        ]

        def merit(name: str) -> tuple[bool, bool, bool, int]:
            bare = says_only(name, words.STORE, words.ID, words.NAME)
            return bare, is_id(name), not says(name, words.NAME), self.series([name])

        return max(fitting, key=merit, default=None)

    def products(self, lines: Lines) -> Ranking:
        """By name, then by whether a column fixes the price. The finest that recurs and is nearly always there."""
        known = present(lines.system.product, self.texts)
        names = [name for name in self.texts if name in known or self._may_be_product(name, lines)]
        named = [self.series([name]) for name in names if self.names_product(name, lines)]
        merits = {}
        for name in names:
            distinct, blank = self.series([name]), blank_share(self.frame[name])
            if name in known:
                merit = 30.0 - 2 * known.index(name)
            elif self.names_product(name, lines):
                merit = 10 - 3 * (2 * distinct < max(named)) - 0.5 * says(name, words.NAME)
            else:
                merit = 4 if says(name, words.NAME, words.MAYBE_PRODUCT) else 2 * says(name, words.GROUPING)
                merit += says(name, words.PRODUCT) + 3 * lines.measures.sets_price(self.frame[name])
            if self.frame[name].null_count() > 1 and blank > _STRAY_BLANKS:
                merit -= 5 + blank
            merits[name] = merit + 0.4 * distinct / (distinct + _FEW_ROWS)
        return Ranking(merits)

    def names_product(self, name: str, lines: Lines) -> bool:
        known = name in present(lines.system.product, self.texts)
        return known or (says(name, words.PRODUCT) and not says(name, words.GROUPING))

    def variation(self, product: str | None, lines: Lines) -> list[str]:
        """The column that tells apart the sizes of one product, if a system has one and it does."""
        whole = (name for name in present(lines.system.variation, self.texts) if not self.frame[name].has_nulls())
        return [name for name in whole if product and self.series([product, name]) > self.series([product])][:1]

    def without_overlaps(self, keys: list[str], starts: pl.Series, ends: pl.Series) -> list[str]:
        """Add the column that best keeps a series from having two intervals at once, if it has."""

        def overlaps(keys: list[str]) -> int:
            rows = pl.DataFrame({"series": self.numbers(keys), "start": starts, "end": ends}).sort("series", "start")
            same = pl.col("series") == pl.col("series").shift()
            return int(rows.select((same & (pl.col("start") < pl.col("end").shift())).sum()).item())

        others = [name for name in self.texts if name not in keys]
        if not others or (keys and overlaps(keys) <= _STRAY_BLANKS * self.frame.height):
            return keys
        return [*keys, min(others, key=lambda name: (overlaps([*keys, name]), self.series([name])))]

    def _may_be_product(self, name: str, lines: Lines) -> bool:
        own = name if not says(name, words.PRODUCT) else re.sub("(?i)vendor|supplier", "", name)
        if says(own, words.NOT_A_SERIES, words.CALENDAR, words.PROMOTION) or not self._recurs(name):
            return False
        if says(name, words.STORE, words.RECEIPT) and not says(name, words.PRODUCT):
            return False
        if lines.order and numbers_lines(self.frame[name], self.frame[lines.order]):
            return False
        return says(name, words.PRODUCT) or (self.series([name]) > 1 and not self._gives_line_type(name))

    def _gives_line_type(self, name: str) -> bool:
        """Whether it tells sales from returns, which belong to one series."""
        values = self.frame[name].drop_nulls().unique().cast(pl.String)
        return len(values) < _FEW_ROWS and any(
            says_only(value, "return refund void") and words_of(value) for value in values
        )

    def _recurs(self, name: str, most: float = 0.8) -> bool:
        """Whether it has at most so many values for each row, unlike the id of a row or a customer's town."""
        return self.frame.height < _FEW_ROWS or self.series([name]) <= most * self.frame.height

    def completed(self, keys: list[str]) -> list[str]:
        """Add the columns that tell rows of one time apart and that stay the same from time to time."""
        added: list[str] = []
        candidates = [name for name in self.candidates if not says(name, _NEVER_A_KEY, words.CALENDAR)]
        candidates = [name for name in candidates if not self._gives_line_type(name)]
        while self.repeats(chosen := [*keys, *added]):
            cells, series = self.cells(chosen), self.series(chosen)
            gains = {name: self.cells([*chosen, name]) / cells for name in candidates if name not in chosen}
            steady = [
                name
                for name, gain in gains.items()
                if gain > 1.02 and gain >= _STEADINESS * (more := self.series([*chosen, name])) / series
                if 2 * more <= self.frame.height
            ]
            if not steady:
                break
            added.append(max(steady, key=lambda name: (self.frame[name].dtype == pl.String, gains[name])))
        for name in added.copy():
            without = [key for key in (*keys, *added) if key != name]
            if without and self.cells(without) == self.cells([*keys, *added]):
                added.remove(name)
        return [*keys, *added]
