import json
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta

import polars as pl
import pytest

from shelfcast.data.large.shards import Shards
from shelfcast.data_checks import Accepted, Profile, check_grid, raise_if_blocked, record_of
from shelfcast.errors import DataError, ShelfcastError
from shelfcast.notes import Note

NOW = datetime(2024, 2, 12, 3)
NEWEST = pl.col("time") == date(2024, 2, 11)
STORE_C = pl.col("store") == "C"


def failures(shop, sales, previous=None, now=NOW, **settings):
    config = shop.config(**settings)
    grid = shop.grid(sales, config)
    return shop.failures(check_grid(grid, config, previous and (previous, Profile.of(grid, config)), now))


@pytest.fixture
def yesterday(shop):
    profile = Profile.of(shop.grid(shop.rows(-42, -1)), shop.config())
    return Profile.from_dict(json.loads(json.dumps(profile.to_dict())))


def test_an_ordinary_night_passes(shop, yesterday):
    assert failures(shop, shop.sales(), yesterday) == {}
    assert failures(shop, shop.rows(-1, 0)) == {}


def test_a_target_with_no_value_blocks(shop):
    grid = shop.grid()
    unknown = replace(grid, shards=Shards(grid.cells.with_columns(units=pl.lit(None, pl.Float64))))
    assert "'units'" in shop.failures(check_grid(unknown, shop.config(), now=NOW))["grid_targets!"]


def test_gaps_and_notes_warn(shop):
    gappy = shop.sales().filter(~(STORE_C & (pl.col("time") == date(2024, 1, 9))))
    assert "store='C', product='jam', periods=1, latest=2024-01-09" in failures(shop, gappy)["grid_gaps"]
    noted = replace(shop.grid(), notes=(Note("moved", "Two rows were moved."),))
    assert shop.failures(check_grid(noted, shop.config(), now=NOW)) == {"grid_notes": "Two rows were moved."}


def test_where_no_row_means_no_sales_only_a_silent_open_day_is_a_gap(shop):
    day, data = date(2024, 1, 9), {"missing_rows": "zero"}
    assert failures(shop, shop.sales().filter(~(STORE_C & (pl.col("time") == day))), data=data) == {}
    silent = shop.sales().filter(pl.col("time") != day)
    assert "2024-01-09" in failures(shop, silent, data=data)["grid_gaps"]
    assert failures(shop, silent, data=data, calendar={"closed_dates": day}) == {}


def test_stale_data_warns_by_default_and_blocks_on_request(shop):
    assert list(failures(shop, shop.sales(), now=None)) == ["stale_data"]
    assert failures(shop, shop.sales(), now=datetime(2024, 2, 15)) == {}
    late = datetime(2024, 2, 14, 23, 30, tzinfo=UTC)
    found = failures(
        shop, shop.sales(), now=late, checks={"block": ["stale_data"]}, calendar={"timezone": "Asia/Tokyo"}
    )
    assert "from 2024-02-12 on, which is 2.4 days overdue" in found["stale_data!"]


def test_an_export_older_than_the_previous_one_is_stale(shop, yesterday):
    assert "1.0 days earlier" in failures(shop, shop.rows(-42, -2), yesterday)["stale_data"]


def test_a_store_missing_from_the_newest_day(shop):
    found = failures(shop, shop.sales().filter(~(STORE_C & NEWEST)))
    assert list(found) == ["missing_groups"]
    assert "store 'C' in the newest day (to 2024-02-11)" in found["missing_groups"]


def test_a_closed_store_is_not_missing(shop):
    calendar = {"hours": [{"where": {"store": "C"}, "dates": "2024-02-11", "closed": True}]}
    assert failures(shop, shop.sales().filter(~(STORE_C & NEWEST)), calendar=calendar) == {}


def test_a_store_missing_from_the_whole_export(shop, yesterday):
    assert "store 'C'" in failures(shop, shop.sales().filter(~STORE_C), yesterday)["missing_groups"]


def test_a_drop_in_the_newest_rows(shop):
    assert "4 values in the newest day (to 2024-02-11), where 10" in failures(shop, shop.sales().head(-6))["row_drop"]


def test_a_drop_in_all_rows(shop, yesterday):
    assert "200 periods, down from 410" in failures(shop, shop.rows(-20, 0), yesterday)["row_drop"]
    assert failures(shop, shop.rows(-20, 0), yesterday, checks={"max_row_drop": 0.6}) == {}


@pytest.mark.parametrize(("column", "factor"), [("units", 100), ("units", 0), ("price", 100), ("price", 0.01)])
def test_a_jump_in_level_on_the_newest_day(shop, column, factor):
    found = failures(shop, shop.sales().with_columns(pl.col(column) * pl.when(NEWEST).then(factor).otherwise(1)))
    assert list(found) == ["level_jump"]
    assert f"'{column}'" in found["level_jump"]


def test_a_jump_in_level_of_the_whole_export(shop, yesterday):
    pence = shop.sales().with_columns(pl.col("units") * 100)
    assert "from 10 to 1000 since the previous run" in failures(shop, pence, yesterday)["level_jump"]


def test_a_weekly_peak_is_no_jump(shop):
    sundays = pl.when(pl.col("time").dt.weekday() == 7).then(20).otherwise(1)
    assert failures(shop, shop.sales().with_columns(pl.col("units") * sundays)) == {}


def test_a_new_category_warns_but_a_new_product_does_not(shop, yesterday):
    new = shop.rows(-1, 0).head(1).with_columns(product=pl.lit("soap"))
    assert failures(shop, pl.concat([shop.sales(), new]), yesterday) == {}
    found = failures(shop, pl.concat([shop.sales(), new.with_columns(category=pl.lit("home"))]), yesterday)
    assert "'category' has new values: 'home'" in found["new_categories"]


def test_a_profile_of_another_frequency_is_not_compared(shop, yesterday):
    assert failures(shop, shop.sales(), yesterday, frequency="1w") == {}


def test_a_profile_from_a_newer_version_is_refused(yesterday):
    with pytest.raises(ShelfcastError, match="Upgrade Shelfcast"):
        Profile.from_dict({**yesterday.to_dict(), "format": 99})


@pytest.mark.parametrize("origin", ["2024-06-01", "2999-01-01"])
def test_sales_that_were_misdated_in_the_previous_run_are_no_standard(shop, origin):
    rows = 420 if origin < "2999" else 9999
    misdated = replace(Profile.of(shop.grid(), shop.config()), origin=origin, rows=rows, levels={"units": 0.1})
    assert failures(shop, shop.sales(), misdated) == {}


def test_an_export_from_weeks_ago_is_stale(shop, yesterday):
    assert "19.0 days earlier" in failures(shop, shop.rows(-42, -20), yesterday)["stale_data"]


def test_sales_that_run_on_into_the_future_warn(shop):
    ahead = (date.today() - shop.origin).days
    assert "in the future" in failures(shop, shop.rows(ahead - 30, ahead + 5), now=None)["stale_data"]


@pytest.mark.parametrize("data", [{}, {"missing_rows": "zero"}, {"kind": "transactions"}])
def test_a_week_that_is_not_over_is_no_fault_and_the_week_before_is_still_watched(shop, data):
    settings = {"frequency": "1w", "data": data}
    assert failures(shop, shop.rows(-42, -1), **settings) == {}
    pence = pl.col("units") * pl.when(pl.col("time") >= date(2024, 1, 29)).then(100).otherwise(1)
    assert list(failures(shop, shop.rows(-42, -1).with_columns(pence), **settings)) == ["level_jump"]


def test_an_accepted_change_passes_on_later_nights_and_a_further_one_does_not(shop):
    monitors = ["row_drop", "missing_groups", "level_jump"]
    config, changed = shop.config(checks={"block": monitors}), pl.col("time") >= date(2024, 2, 11)

    def results(nights, accepted, factor=6, closed="AB"):
        sales = shop.rows(-42, nights).filter(~(changed & pl.col("store").is_in(list(closed))))
        sales = sales.with_columns(pl.col("units") * pl.when(changed).then(factor).otherwise(1))
        return check_grid(shop.grid(sales, config), config, now=NOW, accepted=accepted)

    with pytest.raises(DataError, match="--accept row_drop missing_groups level_jump"):
        raise_if_blocked(results(0, None))
    accepting = results(0, Accepted(frozenset(monitors)))
    assert list(shop.failures(accepting)) == monitors
    changes = {name: change for result in accepting for name, change in result.accepted.items()}
    record = json.loads(json.dumps(record_of(changes, NOW, NOW + timedelta(35))))

    later = Accepted.of((), record, NOW + timedelta(3))
    assert shop.failures(results(3, later)) == {}
    assert list(shop.failures(results(3, later, factor=600, closed="ABC"))) == [f"{name}!" for name in monitors]
    assert Accepted.of((), record, NOW + timedelta(35)).earlier == {}
