import json
from dataclasses import asdict

import polars as pl
import pytest

from shelfcast.data.panel.build import build_panel
from shelfcast.data_checks import CheckResult, check_accuracy, check_forecast, check_sales, write_data_docs


def forecast(shop, first=0, scale=1.0):
    values = {"mean": 10.0, "q0.1": 5.0, "q0.5": 9.0, "q0.9": 15.0}
    rows = shop.rows(first, first + 3).select("store", "product", "time", target=pl.lit("units"))
    rows = rows.with_columns(**{name: scale * value for name, value in values.items()})
    return rows.with_columns(origin=pl.col("time").min(), model_version=1)


def failures(shop, frame, previous=None, **settings):
    return shop.failures(check_forecast(frame, shop.plan(), shop.config(**settings), previous))


def test_a_sound_forecast_passes_even_if_it_is_all_zeros(shop):
    assert failures(shop, forecast(shop), forecast(shop, -1, 1.2)) == {}
    assert failures(shop, forecast(shop, scale=0.0), forecast(shop, -1, 0.0)) == {}


@pytest.mark.parametrize(
    ("values", "check"),
    [
        ({"mean": float("nan")}, "forecast_finite!"),
        ({"q0.1": float("nan")}, "forecast_finite!"),
        ({"q0.9": float("inf")}, "forecast_finite!"),
        ({"q0.5": None}, "forecast_finite!"),
        ({"q0.1": -0.01}, "forecast_non_negative!"),
        ({"q0.5": 15.1}, "forecast_ordered!"),
        ({"product": "jam"}, "forecast_complete!"),
    ],
)
def test_one_bad_row_blocks_and_is_quoted(shop, values, check):
    found = failures(shop, shop.changed(forecast(shop), 13, **values))
    assert list(found) == [check]
    assert "  store='B', product='tea', target='units', time=2024-02-13" in found[check]


def test_missing_rows_targets_and_columns_block(shop):
    whole = forecast(shop)
    assert "30 missing rows" in failures(shop, whole.clear())["forecast_complete!"]
    assert "10 unexpected rows" in failures(shop, forecast(shop, 1))["forecast_complete!"]
    assert "30 repeated rows" in failures(shop, pl.concat([whole, whole.head(15)]))["forecast_complete!"]
    assert "target='waste'" in failures(shop, whole, data={"targets": ["units", "waste"]})["forecast_complete!"]
    assert "q0.9" in failures(shop, whole.drop("q0.9"))["forecast_complete!"]


def test_a_forecast_far_from_the_previous_one_warns(shop):
    found = failures(shop, forecast(shop, scale=2.0), forecast(shop, -1))
    assert list(found) == ["forecast_shift"]
    assert "moved by 100%" in found["forecast_shift"]
    assert "mean=20, previous mean=10" in found["forecast_shift"]


def test_with_no_shared_period_only_a_change_of_level_warns(shop):
    assert failures(shop, forecast(shop, scale=2.0), forecast(shop, -3)) == {}
    assert "factor of 100.0" in failures(shop, forecast(shop, scale=100.0), forecast(shop, -3))["forecast_shift"]


@pytest.mark.parametrize(
    ("rows", "backtest", "checks"), [(30, 0.1, ["accuracy_decay"]), (30, 0.2, []), (5, 0.1, []), (30, None, [])]
)
def test_decayed_accuracy_warns_once_there_is_enough_to_go_on(shop, rows, backtest, checks):
    # The pinball losses are 0.8, 2 and 0.2, so the WQL is 2 / 13 = 0.154.
    recent = forecast(shop).with_columns(series=0, actual=13.0, naive_mae=1.0, naive_mse=1.0).head(rows)
    assert list(shop.failures(check_accuracy(recent, backtest, shop.config()))) == checks


def test_data_docs_show_one_runs_results_with_users_text_as_text(shop, tmp_path):
    sales = shop.changed(shop.sales(), 7, product="<b>tea</b> $styling", price=-1.0)
    results = check_sales(shop.table(sales), shop.config()) + check_forecast(forecast(shop), shop.plan(), shop.config())
    stored = json.dumps([asdict(result) for result in results])
    index = write_data_docs([CheckResult(**result) for result in json.loads(stored)], tmp_path / "first")

    pages = {page.parts[-4]: page.read_text() for page in (index.parent / "validations").rglob("*.html")}
    assert sorted(pages) == ["forecast", "sales"]
    assert "validations/sales/" in index.read_text()
    assert "sales_negative_prices (error)" in pages["sales"]
    assert "&lt;b&gt;tea&lt;/b&gt; &#36;styling" in pages["sales"]
    assert "<b>tea" not in pages["sales"]
    like_a_time = "20240131T050123-9382ad4a"
    assert "validations/sales/" not in write_data_docs(results[-5:], tmp_path / "second", like_a_time).read_text()


def total_failures(shop, sales, scale):
    config = shop.config()
    panel = build_panel(shop.grid(sales), None, config)
    return shop.failures(check_forecast(forecast(shop, scale=scale), shop.plan(), config, panel=panel))


def test_a_total_far_from_what_such_a_stretch_has_sold_warns(shop):
    assert total_failures(shop, shop.sales(), 1.8) == {}
    assert "adds up to 120 over 3 periods" in total_failures(shop, shop.sales(), 0.4)["forecast_total"]
    sparse = shop.sales().filter(pl.col("time").dt.ordinal_day() % 14 < 2)
    assert "`data.missing_rows: zero`" in total_failures(shop, sparse, 1)["forecast_total"]


def test_a_peak_that_came_a_year_before_is_no_surprise(shop):
    peak = shop.rows(-364, -361).with_columns(units=50.0)
    assert total_failures(shop, pl.concat([peak, shop.rows(-361, 0)]), 5) == {}
    assert list(total_failures(shop, shop.rows(-364, 0), 5)) == ["forecast_total"]
