from datetime import date

import polars as pl
import pytest

from shelfcast.data_checks import check_plan
from shelfcast.errors import DataError

TUESDAY = date(2024, 2, 13)


def failures(shop, plan, sales=None, **settings):
    config = shop.config(**settings)
    return shop.failures(check_plan(shop.table(plan, "plan.csv"), shop.grid(sales, config), config))


def test_a_full_plan_a_longer_one_and_none_pass(shop):
    assert failures(shop, shop.plan()) == {}
    assert failures(shop, shop.rows(-2, 9)) == {}
    assert shop.failures(check_plan(None, shop.grid(), shop.config())) == {}


def test_an_unreadable_plan_blocks(shop):
    results = check_plan(DataError("There is no file at plan.csv."), shop.grid(), shop.config())
    assert shop.failures(results) == {"plan_columns!": "There is no file at plan.csv."}


def test_a_missing_known_column_blocks_unless_it_follows_the_price(shop):
    assert "'promotion'" in failures(shop, shop.plan().drop("promotion"))["plan_columns!"]
    assert failures(shop, shop.plan().drop("promotion"), data={"follows_price": "promotion"}) == {}


@pytest.mark.parametrize(
    ("values", "checks"),
    [
        ({"store": None}, ["plan_keys!", "plan_gaps"]),
        ({"product": "jam"}, ["plan_duplicates!", "plan_gaps"]),
        ({"price": -1.0}, ["plan_negative_prices!"]),
        ({"price": 0.0}, ["plan_values"]),
        ({"promotion": None}, ["plan_values"]),
    ],
)
def test_one_bad_row_is_quoted(shop, values, checks):
    found = failures(shop, shop.changed(shop.plan(), 11, **values))
    assert list(found) == checks
    assert "plan.csv, row 11" in found[checks[0]]


def test_text_where_the_sales_have_numbers_blocks(shop):
    assert list(failures(shop, shop.plan().with_columns(promotion=pl.lit("yes")))) == ["plan_types!"]


@pytest.mark.parametrize(
    ("first", "stop", "lacks"), [(0, 2, "2024-02-14."), (-1, 2, "2024-02-14."), (1, 4, "2024-02-12."), (-9, 0, "2024")]
)
def test_a_period_with_no_row_blocks(shop, first, stop, lacks):
    found = failures(shop, shop.rows(first, stop))
    assert list(found) == ["plan_covers_horizon!"]
    assert f"2024-02-12 to 2024-02-14: it has no row for {lacks}" in found["plan_covers_horizon!"]


def test_an_empty_plan_blocks(shop):
    assert list(failures(shop, shop.plan().clear())) == ["plan_covers_horizon!"]


def test_the_horizon_counts_each_stores_open_periods(shop):
    calendar = {"hours": [{"where": {"store": "A"}, "dates": TUESDAY, "closed": True}]}
    plan = shop.rows(0, 4).filter((pl.col("store") != "A") | (pl.col("time") != TUESDAY))
    assert failures(shop, plan, calendar=calendar) == {}
    assert "no row for 2024-02-15" in failures(shop, shop.plan(), calendar=calendar)["plan_covers_horizon!"]


def test_missing_rows_and_series_only_warn_and_new_series_are_welcome(shop):
    assert "store='E', product='jam', time=2024-02-14" in failures(shop, shop.plan().head(-1))["plan_gaps"]
    assert "leaves out 2 series" in failures(shop, shop.plan().filter(pl.col("store") != "C"))["plan_gaps"]
    assert failures(shop, pl.concat([shop.plan(), shop.plan().filter(store="A").with_columns(store=pl.lit("F"))])) == {}


def test_ids_that_lost_their_leading_zeros_are_the_same_series(shop):
    sales = shop.sales().with_columns(pl.col("product").replace({"tea": "0042", "jam": "0043"}))
    plan = shop.plan().with_columns(pl.col("product").replace({"tea": "42", "jam": "43"}))
    assert "plan_gaps" not in failures(shop, plan, sales)


def test_times_in_another_zone_are_local_first(shop):
    midnight = pl.col("time").cast(pl.Datetime).dt.replace_time_zone("Europe/Paris")
    plan = shop.plan().with_columns(midnight.dt.convert_time_zone("UTC"))
    assert failures(shop, plan, calendar={"timezone": "Europe/Paris"}) == {}


def test_a_markdown_plan_need_only_list_changes(shop):
    sales = shop.sales().with_columns(end=pl.col("time").dt.offset_by("1d"), expiry=pl.lit("2024-03-01"))
    assert failures(shop, shop.plan().head(1), sales, data={"expires": "expiry"}) == {}
    intervals = {"kind": "intervals", "end": "end"}
    assert failures(shop, shop.plan().head(1).drop("promotion"), sales, data=intervals) == {}
    assert list(failures(shop, shop.plan().drop("promotion", "price"), sales, data=intervals)) == ["plan_columns!"]
