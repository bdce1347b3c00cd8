"""Guessing which columns identify a series."""

import polars as pl

from . import words
from .words import says

_MOMENT = "\0moment"
_STEADINESS = 0.25
"""A key's series must have rows at this share of the times, at least, that they had before it split them."""


class KeyFinder:
    def __init__(self, frame: pl.DataFrame, moments: pl.Series) -> None:
        self.frame = frame
        self._codes = pl.DataFrame([column.hash() for column in (*frame, moments.alias(_MOMENT))])

    def series(self, keys: list[str]) -> int:
        return self._codes.select(keys).hash_rows().n_unique() if keys else 1

    def cells(self, keys: list[str]) -> int:
        return self.series([*keys, _MOMENT])

    def repeats(self, keys: list[str]) -> int:
        """The rows that share their keys and time with an earlier one."""
        return self.frame.height - self.cells(keys)

    def named(self, candidates: list[str]) -> list[str]:
        """The store and the product, as far as names tell. A code is preferred to a description."""
        keys: list[str] = []
        for vocabulary in (words.STORE, words.PRODUCT):
            fitting = [
                name
                for name in candidates
                if says(name, vocabulary) and not says(name, words.GROUPING) and name not in keys
            ]
            if fitting:
                keys.append(max(fitting, key=lambda name: (not says(name, words.NAME), self.series([name]))))
        return keys

    def completed(self, keys: list[str], candidates: list[str]) -> list[str]:
        """Add the columns that tell rows of one time apart and that stay the same from time to time."""
        added: list[str] = []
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
