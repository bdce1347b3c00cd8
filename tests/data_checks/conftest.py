from datetime import date, timedelta

import polars as pl
import pytest

from shelfcast.config import parse_config
from shelfcast.data.grid.quantise import quantise
from shelfcast.data.ingest import FILE, ROW, Table
from shelfcast.data.large.shards import Shards
from shelfcast.data_checks import CHECKS


class Shop:
    """Tidy daily sales of two products in five stores, from Monday 1 January to Sunday 11 February 2024."""

    origin = date(2024, 2, 12)

    def config(self, data=(), **settings):
        roles = {"keys": ["store", "product"], "time": "date", "targets": "units", "known": ["price", "promotion"]}
        data = {"sales": "sales.csv", **roles, "price": "price", "static": "category", **dict(data)}
        return parse_config({"name": "shop", "data": data, "frequency": "1d", "horizon": 3, **settings})

    def rows(self, first, stop):
        rows = [
            (store, product, self.origin + timedelta(days), 10.0, 2.0, 0.0, "food")
            for days in range(first, stop)
            for store in "ABCDE"
            for product in ("tea", "jam")
        ]
        return pl.DataFrame(rows, ["store", "product", "time", "units", "price", "promotion", "category"], orient="row")

    def sales(self):
        return self.rows(-42, 0)

    def plan(self):
        return self.rows(0, 3).drop("units", "category")

    def table(self, frame, source="sales.csv", notes=()):
        return Table(Shards(frame.with_row_index(ROW, 1).with_columns(pl.lit(source).alias(FILE))), notes, source)

    def grid(self, frame=None, config=None):
        return quantise(self.sales() if frame is None else frame, config or self.config())

    def changed(self, frame, row, **values):
        """The frame with other values in one row, counted from 1."""
        here = pl.int_range(pl.len()) == row - 1
        return frame.with_columns(
            pl.when(here).then(pl.lit(value)).otherwise(name).alias(name) for name, value in values.items()
        )

    def failures(self, results):
        """The message of each failed check, by its name and, if it blocks, an exclamation mark."""
        assert [result.name for result in results] in [[check.name for check in stage] for stage in CHECKS.values()]
        return {result.name + "!" * result.blocking: result.message for result in results if not result.passed}


@pytest.fixture
def shop():
    return Shop()
