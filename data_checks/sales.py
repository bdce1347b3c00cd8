"""Checks on the sales as they were read."""

from collections.abc import Iterator
from dataclasses import replace

from shelfcast.config import Config
from shelfcast.config.data import distinct
from shelfcast.data.ingest import Table
from shelfcast.data.large.shards import Shards
from shelfcast.errors import DataError

from . import rows
from .catalogue import CheckResult
from .quarantine import TooManyBadRows
from .suite import Measure, validate


def check_sales(sales: Table | DataError, config: Config, unchecked: Shards | None = None) -> list[CheckResult]:
    """Check a table, or report the error that reading or quarantine raised in its place.

    `unchecked` are the rows to look at, where all others have passed before and none can be repeated among these.
    """
    if isinstance(sales, TooManyBadRows) and sales.table:
        results = check_sales(sales.table, config)
        first = next(result for result in results if result.blocking and not result.passed)
        share = str(sales).partition("\n")[0]
        return [replace(one, message=f"{one.message}\n{share}") if one is first else one for one in results]
    unread = "It was not run, as the sales could not be read."
    if isinstance(sales, DataError):
        return validate("sales", [rows.reading_failure("sales", sales)], config, unread)
    data = config.data
    needed = (*data.keys, "time", *distinct(data.end), *data.targets, *data.known_columns, *data.observed_columns)
    columns = rows.missing_columns("sales", sales, needed, "Add it, or take it out of the config.")
    if columns.value:
        return validate("sales", [columns], config, unread)
    return validate("sales", [columns, *_measures(sales, config, unchecked)], config)


def _measures(sales: Table, config: Config, unchecked: Shards | None) -> Iterator[Measure]:
    data = config.data
    empty = f"{sales.source} has no rows. Check the export, and `data.sales`."
    yield Measure("sales_rows", "rows", sales.shards.height, lambda: empty, at_most=None, at_least=1)
    sales = sales if unchecked is None else replace(sales, shards=unchecked)
    yield rows.text_for_numbers("sales", sales, distinct(*data.targets, *data.price_columns, data.stockout))
    rules = [*rows.bad_row_rules("sales", sales.shards.schema, config), *_warning_rules(sales, config)]
    yield from rows.row_measures(sales.shards, sales.source, rules, (*data.keys, "time"))
    if data.kind == "periods" and data.duplicates == "error":
        remedy = "Remove the repeats, add the column that tells them apart to `data.keys`, or set `data.duplicates`."
        yield rows.duplicates("sales", sales, (*data.keys, "time"), config, remedy)
    elif data.end:
        remedy = "Remove the repeats if they were exported twice."
        yield rows.duplicates("sales", sales, (*data.keys, "time", data.end), config, remedy)
    yield rows.note_measure("sales", sales.notes)


def _warning_rules(sales: Table, config: Config) -> Iterator[rows.RowRule]:
    targets = rows.numeric(sales.shards.schema, config.data.targets)
    returns = rows.any_of(target < 0 for target in targets)
    yield rows.RowRule(
        "sales_returns", "negative sales", returns, "They are kept as returns. Correct any that are not."
    )
    if prices := rows.numeric(sales.shards.schema, config.data.price_columns):
        sold = rows.any_of(target > 0 for target in targets)
        unpriced = rows.any_of((price == 0) | (price.is_null() & sold) for price in prices)
        remedy = "The last price is carried forward. Fill in the true one if you have it."
        yield rows.RowRule("sales_zero_prices", "a price of zero, or sales at no price", unpriced, remedy)
