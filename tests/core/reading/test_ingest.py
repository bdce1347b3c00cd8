from datetime import date, datetime
from decimal import Decimal

import pandas as pd
import polars as pl
import pytest

from shelfcast.data.ingest import Table, plan_from_frame, read_plan, read_sales, respell_keys, sales_from_frame
from shelfcast.errors import DataError

DAYS = [date(2024, 1, 1), date(2024, 1, 20)]


def test_typed_columns(configure, tmp_path):
    columns = {
        "STORE": [1.0, 20.0],
        "date": [20240101, 20240120],
        "units": [float("nan"), 2],
        "price": [Decimal("1.50"), None],
        "promo": [True, False],
        "opened": DAYS,
        "type": pl.Series([None, "b"], dtype=pl.Categorical),
        "unused": [[1], [2]],
    }
    pl.DataFrame(columns).write_parquet(tmp_path / "s.parquet")
    config = configure(sales="s.parquet", price="price", known="promo", static=["opened", "type"])
    frame = read_sales(config).frame
    assert frame.columns == ["store", "opened", "type", "time", "units", "promo", "price", "_file", "_row"]
    assert frame.drop("_file").rows() == [
        ("1", "2024-01-01", None, DAYS[0], None, 1, 1.5, 1),
        ("20", "2024-01-20", "b", DAYS[1], 2, 0, None, 2),
    ]
    assert sales_from_frame(pl.DataFrame(columns), config).frame.drop("_file").equals(frame.drop("_file"))


@pytest.mark.parametrize(
    ("units", "message"),
    [(float("inf"), "row 1: 'inf' in column 'units'"), ([1], "holds List"), (b"\xff", "holds Binary")],
)
def test_typed_values_that_are_not_numbers(configure, units, message):
    with pytest.raises(DataError, match=message):
        sales_from_frame(pl.DataFrame({"store": ["a"], "date": DAYS[:1], "units": [units]}), configure())


def test_pandas_frames(configure):
    frame = pd.DataFrame({"store": [7, "b"], "date": pd.to_datetime(DAYS), "units": pd.array([1, None], "Int64")})
    table = sales_from_frame(frame.set_index("date"), configure(lookups="not_needed.csv"))
    assert table.frame.drop("_file", "_row").rows() == [
        ("7", datetime(2024, 1, 1), 1),
        ("b", datetime(2024, 1, 20), None),
    ]
    with pytest.raises(DataError, match="Polars or pandas DataFrame, not list"):
        sales_from_frame([], configure())


def test_a_table_is_stored_whole(read, tmp_path):
    table = read("store,date,units\na,2024-01-01,NA\n")
    table.save(tmp_path / "stored")
    loaded = Table.load(tmp_path / "stored")
    assert loaded.frame.equals(table.frame)
    assert (loaded.notes, loaded.source) == (table.notes, table.source)
    assert loaded.notes


@pytest.mark.parametrize("time", ["date", "time"])
def test_a_plan_takes_what_it_holds_and_what_lookups_add(put, configure, time):
    put("stores.csv", "store,type\nnew,A")
    put("plan.csv", f"Plan;store;{time};price;units\n01;new;2024-01-20;1,5;x")
    config = configure(plan="plan.csv", lookups="stores.csv", static="type", price="price", known="promo")
    plan = read_plan(config).frame.drop("_file", "_row")
    assert plan.to_dicts() == [{"store": "new", "type": "A", "time": DAYS[1], "price": 1.5, "plan": "01"}]
    assert plan_from_frame(plan.drop("type"), config).frame.drop("_file", "_row").equals(plan)


def test_a_plan_is_optional_but_needs_its_time(put, configure):
    assert read_plan(configure()) is None
    with pytest.raises(DataError, match="no column 'date'"):
        read_plan(configure(), str(put("plan.csv", "store,price\na,1")))
    dated = str(put("plan.csv", "store,date\na,2024-01-01"))
    assert read_plan(configure(time=["date", "at"]), dated).frame["time"][0] == DAYS[0]
    with pytest.raises(DataError, match="no column 'at'"):
        read_plan(configure({"frequency": "1h"}, time=["date", "at"]), dated)


def test_a_wide_plan_holds_prices(put, configure):
    put("plan.csv", "store,2024-01-01,2024-01-20\na,2,1.5")
    plan = read_plan(configure(plan="plan.csv", price="price")).frame
    assert plan.select("time", "price").rows() == [(DAYS[0], 2), (DAYS[1], 1.5)]


def test_a_plan_gets_its_leading_zeros_back(configure):
    plan, (note,) = respell_keys(pl.DataFrame({"store": ["42", "9"]}), pl.DataFrame({"store": ["0042"]}), configure())
    assert (plan["store"].to_list(), note.count) == (["0042", "9"], 1)
