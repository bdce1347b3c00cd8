"""The settings for exports that are not yet a table of sales."""

from datetime import date, datetime

import polars as pl
import pytest

from shelfcast.config import Config
from shelfcast.config.operations import OperationsConfig
from shelfcast.data.ingest import plan_from_frame, read_plan, read_sales, sales_from_frame
from shelfcast.errors import ConfigError, DataError


def counts(table, code):
    return [note.count for note in table.notes if note.code == code]


def test_excluded_rows_are_counted_and_cannot_stop_the_run(read):
    content = (
        "store,date,units,void,state,cancelled\n"
        "a,2024-01-01,1,no,ok,\na,never,many,Yes,ok,\na,2024-01-02,2,1,ok,\na,2024-01-03,4,no, FAILED ,\n"
        "a,2024-01-04,8,no,,\na,2024-01-05,16,no,ok,2024-01-06\na,2024-01-06,32,,ok,N/A"
    )
    table = read(content, exclude={"void": "true", "state": ["failed", ""], "cancelled": "*"})
    assert (table.frame["units"].to_list(), counts(table, "excluded")) == ([1, 32], [2, 2, 1])
    with pytest.raises(DataError, match=r"no column 'voided'. Did you mean 'void'"):
        read("store,date,units,void\na,2024-01-01,1,no", exclude={"voided": "true"})


def test_a_frame_may_have_been_filtered_already(configure):
    frame = pl.DataFrame({"store": "a", "date": ["2024-01-01", "2024-01-02"], "units": [1, 2], "void": [True, False]})
    config = configure(exclude={"void": "true"})
    assert sales_from_frame(frame, config).frame["units"].to_list() == [2]
    assert counts(sales_from_frame(frame.drop("void"), config), "not_filtered") == [2]
    assert plan_from_frame(frame, config).frame.height == 2


def test_batches_cut_no_order_and_may_be_excluded_whole(read, in_pieces):
    rows = [f"{n // 3},a,{'' if n % 3 else '2024-01-01T10:00Z'},{n},{'x' * (n == 0)}" for n in range(9)]
    in_pieces(2)
    table = read(
        "\n".join(["id,store,date,units,void", *rows]), fill_down={"id": ["date", "void"]}, exclude={"void": "*"}
    )
    assert (table.frame["units"].to_list(), table.frame["time"].null_count()) == ([3, 4, 5, 6, 7, 8], 0)
    assert table.frame.schema["time"].time_zone == "UTC"


def test_a_table_of_orders_gives_the_date_and_the_status(read, put):
    put("orders.csv", "order,date,status\n1,2024-01-01,paid\n2,2024-01-02,void\n3,2024-01-03,paid")
    put("events.csv", "date,event\n2024-01-01,fair\n2024-01-03,none")
    settings = {"lookups": ["events.csv", "orders.csv"], "known": ["event"], "exclude": {"status": "void"}}
    rows = read("order,store,units\n1,a,1\n2,a,2\n3,a,4", **settings).frame.select("time", "units", "event").rows()
    assert rows == [(date(2024, 1, 1), 1, "fair"), (date(2024, 1, 3), 4, "none")]
    with pytest.raises(DataError, match=r"no column 'date'. Did you mean 'dat'"):
        read("dat,store,units\n2024-01-01,a,1", lookups=["events.csv"])


def test_revenue_gives_the_price_and_the_plan_gives_it_directly(configure, put):
    put(
        "sales.csv",
        "store,date,units,total\n" + "".join(f"a,2024-01-01,{row}\n" for row in ("2,5", "-2,-6", "0,1", "1,-1")),
    )
    put("plan.csv", "store,date,price\na,2024-01-02,4")
    config = configure(price="price", revenue="total", plan="plan.csv")
    assert read_sales(config).frame["price"].to_list() == [2.5, 3, None, None]
    assert read_plan(config).frame["price"].to_list() == [4]


def test_a_stored_config_reads_a_frame_with_no_key_and_no_quantity(configure):
    stored = configure(keys=[], constants={"units": 1}).model_dump(
        mode="json", exclude={*OperationsConfig.model_fields}
    )
    config = Config.from_stored(stored, OperationsConfig.model_fields)
    frame = pl.DataFrame({"date": [date(2024, 1, 1)], "series": "not a key"})
    assert sales_from_frame(frame, config).frame.select("series", "units").rows() == [("all", 1)]
    assert sales_from_frame(frame.with_columns(units=7), config).frame["units"].to_list() == [7]
    assert plan_from_frame(frame.drop("series"), config).frame["series"].to_list() == ["all"]


def test_unpivoting_counts_what_it_leaves(read):
    table = read("store,date,tea,jam,new\na,2024-01-01,1,,5", keys=["store", "item"], unpivot=["tea", "jam", "gone"])
    assert table.frame.select("store", "item", "units").rows() == [("a", "tea", 1)]
    assert [counts(table, code) for code in ("empty_cells", "other_columns", "absent_column")] == [[1], [1], [1]]


@pytest.mark.parametrize(
    ("header", "cells", "frequency", "expected"),
    [
        ("n", "Week 3", "1w", date(2024, 2, 14)),
        ("n", "2", "1mo", date(2024, 2, 29)),
        ("n", "2024-03-06", "1w", date(2024, 3, 6)),
        ("y,w", "2021,1", "1w", date(2021, 1, 4)),
        ("y,m,d", "2024,March,5", "1d", date(2024, 3, 5)),
        ("yw", "202405", "1w", date(2024, 1, 29)),
        ("unix", "1704103200000", "1d", datetime(2024, 1, 1, 10)),
    ],
)
def test_times_written_as_numbers(read, header, cells, frequency, expected):
    settings = {"period_one": "2024-01-31"} if header == "n" else {}
    table = read(f"store,units,{header}\na,1,{cells}", {"frequency": frequency}, time=header.split(","), read=settings)
    assert str(table.frame["time"][0]).removesuffix("+00:00") == str(expected)


@pytest.mark.parametrize(
    ("ids", "twins"), [(["A1", "\uff21\uff11"], [2]), (["Bun", "Bun."], [2]), (["1.5 l", "15 l", "1-2-3", "1-23"], [])]
)
def test_ids_that_differ_by_width_or_punctuation_warn(read, ids, twins):
    assert counts(read("store,date,units\n" + "".join(f"{id},2024-01-01,1\n" for id in ids)), "similar_ids") == twins


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"revenue": "total"}, "Name that price"),
        ({"unpivot": ["tea"], "keys": []}, "needs a last key"),
        ({"constants": {"shop": "a"}}, "has no role"),
        ({"exclude": {"void": None}}, "lists no value"),
    ],
)
def test_settings_that_cannot_work_are_refused(configure, settings, message):
    with pytest.raises(ConfigError, match=message):
        configure(**settings)
