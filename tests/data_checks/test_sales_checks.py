import subprocess
import sys
from datetime import datetime

import polars as pl
import pytest

from shelfcast.data.ingest import PROBLEM, read_sales
from shelfcast.data_checks import CHECKS, check_sales, quarantine, raise_if_blocked
from shelfcast.errors import ConfigError, DataError
from shelfcast.notes import Note


def failures(shop, frame, **settings):
    return shop.failures(check_sales(shop.table(frame), shop.config(**settings)))


def test_the_checks_can_be_listed_without_great_expectations():
    code = "import sys; from shelfcast.data_checks import CHECKS; sys.exit('great_expectations' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_tidy_sales_pass_in_silence(shop, capsys):
    results = check_sales(shop.table(shop.sales()), shop.config())
    assert all(result.passed and result.validations for result in results)
    assert capsys.readouterr() == ("", "")
    raise_if_blocked(results)


@pytest.mark.parametrize(
    ("values", "check"),
    [
        ({"store": None}, "sales_keys!"),
        ({"time": None}, "sales_keys!"),
        ({"units": float("inf")}, "sales_types!"),
        ({"price": -2.0}, "sales_negative_prices!"),
        ({"product": "jam"}, "sales_duplicates!"),
        ({"price": 0.0}, "sales_zero_prices"),
        ({"price": None}, "sales_zero_prices"),
        ({"units": -1.0}, "sales_returns"),
    ],
)
def test_one_bad_row_fails_one_check_and_is_quoted(shop, values, check):
    found = failures(shop, shop.changed(shop.sales(), 301, **values))
    assert list(found) == [check]
    assert "sales.csv, row 301: store=" in found[check]


def test_only_errors_stop_a_run(shop):
    raise_if_blocked(check_sales(shop.table(shop.changed(shop.sales(), 1, units=-1.0)), shop.config()))
    with pytest.raises(DataError, match="420 rows with a negative price") as stopped:
        raise_if_blocked(check_sales(shop.table(shop.sales().with_columns(price=-1.0)), shop.config()))
    assert str(stopped.value).count("price=-1") == 5


def test_no_rows_a_missing_column_and_text_for_numbers_block(shop):
    assert list(failures(shop, shop.sales().clear())) == ["sales_rows!"]
    assert "'units'" in failures(shop, shop.sales().drop("units"))["sales_columns!"]
    text = shop.changed(shop.sales().cast({"price": pl.String}), 9, price="free")
    assert "row 9: price='free'" in failures(shop, text)["sales_types!"]


def test_errors_of_the_reader_are_failed_checks(shop, tmp_path):
    shop.sales().rename({"time": "date", "units": "unit"}).write_csv(tmp_path / "sales.csv")
    config = shop.config({"sales": str(tmp_path / "sales.csv")})
    with pytest.raises(DataError) as error:
        read_sales(config)
    assert shop.failures(check_sales(error.value, config)) == {"sales_columns!": str(error.value)}


@pytest.mark.parametrize("values", [{"date": "soon"}, {"units": "many"}])
def test_a_value_that_the_reader_cannot_type_fails_the_types_check_or_is_quarantined(shop, tmp_path, values):
    text = shop.sales().rename({"time": "date"}).cast(pl.String)
    shop.changed(text, 300, **values).write_csv(tmp_path / "sales.csv")
    config = shop.config({"sales": str(tmp_path / "sales.csv")}, checks={"quarantine_share": 0.01})
    with pytest.raises(DataError) as error:
        read_sales(config)
    assert list(shop.failures(check_sales(error.value, config))) == ["sales_types!"]
    kept, bad = quarantine(read_sales(config, keep_bad=True), config)
    assert (kept.frame.height, bad.height) == (419, 1)


@pytest.mark.parametrize("data", [{"duplicates": "sum"}, {"kind": "transactions"}])
def test_repeats_pass_where_the_config_expects_them(shop, data):
    assert failures(shop, pl.concat([shop.sales()] * 2), data=data) == {}


def test_repeated_intervals_warn(shop):
    twice = pl.concat([shop.sales()] * 2).with_columns(end=pl.col("time").dt.offset_by("1d"))
    assert list(failures(shop, twice, data={"kind": "intervals", "end": "end"})) == ["sales_duplicates"]


@pytest.mark.parametrize(("day", "times", "blocked"), [(27, 2, False), (27, 3, True), (26, 2, True)])
def test_the_hour_that_clocks_repeat_may_come_twice(shop, day, times, blocked):
    rows = pl.concat([shop.sales().head(1)] * times).with_columns(time=datetime(2024, 10, day, 1))
    assert bool(failures(shop, rows, frequency="1h", calendar={"timezone": "Europe/London"})) == blocked


def test_the_readers_warnings_surface(shop):
    notes = (Note("a", "Dropped a totals row."), Note("b", "Read as UTF-8.", warning=False))
    results = check_sales(shop.table(shop.sales(), notes=notes), shop.config())
    assert shop.failures(results) == {"sales_notes": "Dropped a totals row."}


def test_warnings_can_be_switched_off_but_errors_cannot(shop):
    returned = shop.changed(shop.sales(), 1, units=-1.0)
    assert failures(shop, returned, checks={"ignore": "sales_returns"}) == {}
    with pytest.raises(ConfigError, match="Did you mean 'sales_returns'"):
        failures(shop, returned, checks={"ignore": "sale_return"})
    with pytest.raises(ConfigError, match="cannot be switched off"):
        failures(shop, returned, checks={"ignore": "sales_keys"})


@pytest.fixture
def untidy(shop):
    frame = shop.sales().with_columns(pl.lit(None, pl.String).alias(PROBLEM))
    frame = shop.changed(frame, 2, time=None, **{PROBLEM: "'soon' is no date"})
    return shop.table(shop.changed(shop.changed(frame, 3, store=None), 4, price=-1.0))


def test_bad_rows_up_to_the_share_are_set_aside_with_a_warning(shop, untidy):
    config = shop.config(checks={"quarantine_share": 3 / 420})
    kept, bad = quarantine(untidy, config)
    assert bad.select("_row", PROBLEM).rows() == [
        (2, "'soon' is no date"),
        (3, "an empty key or time"),
        (4, "a negative price"),
    ]
    assert (kept.frame.height, PROBLEM in kept.frame) == (417, False)
    assert list(shop.failures(check_sales(kept, config))) == ["sales_notes"]


@pytest.mark.parametrize("checks", [{}, {"quarantine_share": 2 / 420}])
def test_past_the_share_the_run_stops_and_each_check_says_why(shop, untidy, checks):
    config = shop.config(checks=checks)
    with pytest.raises(DataError, match="3 bad rows in 420") as error:
        quarantine(untidy, config)
    found = shop.failures(check_sales(error.value, config))
    assert list(found) == ["sales_types!", "sales_keys!", "sales_negative_prices!"]
    assert "'soon' is no date" in found["sales_types!"]
    assert "checks.quarantine_share" in found["sales_types!"]


def test_tidy_and_empty_tables_pass_quarantine_unchanged(shop):
    for table in (shop.table(shop.sales()), shop.table(shop.sales().clear())):
        kept, bad = quarantine(table, shop.config())
        assert kept.frame.equals(table.frame)
        assert bad.is_empty()


def test_every_check_is_documented(request):
    page = (request.config.rootpath / "docs" / "checks.md").read_text(encoding="utf-8")
    assert [check.name for stage in CHECKS.values() for check in stage if f"`{check.name}`" not in page] == []


def test_a_bad_row_names_the_way_to_set_it_aside(shop):
    blank = shop.table(shop.changed(shop.sales(), 3, store=None))
    assert "checks.quarantine_share" in shop.failures(check_sales(blank, shop.config()))["sales_keys!"]
