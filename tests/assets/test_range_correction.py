"""The nightly job, after weeks of published forecasts whose ranges were far too narrow."""

from datetime import datetime

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support.projects import DAYS, HORIZON, SALES, trained_shop
from support.shops import daily_settings, day, panel_of

from shelfcast.assets.steps.ranges import published_samples
from shelfcast.evaluation.ranges import sample
from shelfcast.storage import Archive, Edition

LATER = DAYS + 20
SETTINGS = {"totals": [["store"]], "forecast_shards": 2, "quantiles": [0.2, 0.5, 0.9]}


def publish(storage, number, folder="forecasts", config=None, **facts):
    """Sales are 1.5 times as far from the median as the range reaches: half of them above it, and half below."""
    rows = SALES.filter(pl.col("date").is_between(day(number), day(number + HORIZON - 1)))
    median = pl.col("units") + pl.when(pl.col("product") < "p2").then(3).otherwise(-3)
    values = {"mean": median, "q0.1": median - 2, "q0.5": median, "q0.9": median + 2}
    rows = rows.select(
        "store", "product", target=pl.lit("units"), time="date", **values, origin=day(number), model_version=1
    )
    stamp = Edition(datetime.fromisoformat(str(day(number))), 0.0, model_version=1, frequency="1d", **facts)
    Archive(storage, folder).publish(sample(rows, config, None) if config else rows, stamp)


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    shop = trained_shop(tmp_path_factory.mktemp("shop")).export(LATER)
    for folder in ("forecasts", "ranges", "uncorrected"):
        shop.project.storage.remove(folder)
    for number in range(DAYS, LATER):
        publish(shop.project.storage, number)
    return shop


def test_ranges_and_totals_are_widened_and_a_failure_leaves_them_as_the_model_gave_them(shop, tmp_path):
    shop = shop.copy(tmp_path).configure(**SETTINGS, checks={"ignore": ["stale_data"], "max_model_age_days": 19})
    said = shop("forecast").out
    assert "1.50 times as wide below the median, and 1.50 above" in said
    assert "model_age: The model has learnt from no sales of the last 20 days" in said
    assert "How the ranges were corrected" in (shop / "out/reports/latest.html").read_text(encoding="utf-8")
    corrected, totals, kept = (
        pl.read_parquet(shop / f"out/{folder}/latest.parquet") for folder in ("forecasts", "totals", "uncorrected")
    )

    later_format = {"shelfcast": '{"format": 99}'}
    kept.write_parquet(shop / f"out/uncorrected/{day(LATER - 1)}.parquet", metadata=later_format)
    assert "ranges_corrected: The ranges are the model's own." in shop("forecast").out
    own, own_totals = shop.latest, pl.read_parquet(shop / "out/totals/latest.parquet")
    widened = (pl.col("q0.2", "q0.9") - pl.col("q0.5")) * 1.5 + pl.col("q0.5")
    assert_frame_equal(corrected, own.with_columns(widened.clip(lower_bound=0)))
    assert_frame_equal(kept.select("mean", "q0.9"), own.select("mean", "q0.9"))
    assert_frame_equal(totals.select("mean"), own_totals.select("mean"))
    assert ((totals["q0.9"] - totals["q0.2"]) > 1.2 * (own_totals["q0.9"] - own_totals["q0.2"])).all()


def test_it_can_be_switched_off(shop, tmp_path):
    shop = shop.copy(tmp_path).configure(correct_ranges=False)
    said = shop("forecast").out
    assert "Ranges are corrected" not in said
    assert "model_age" not in said
    assert not (shop / "out/ranges").exists()


def test_only_real_earlier_forecasts_count_and_a_corrected_one_only_by_its_sample(shop, tmp_path):
    storage = shop.copy(tmp_path).project.storage
    storage.remove("forecasts")
    panel = panel_of(SALES.filter(pl.col("date") < day(DAYS + 6)), daily_settings())
    kinds = [{}, {"backfill": True}, {"in_sample": True}, {}, {"as_of": True, "backfill": True}, {}, {}, {}]
    for number, facts in enumerate(kinds):
        publish(storage, DAYS + number, **facts)
        if number in (3, 4, 6, 7):
            publish(storage, DAYS + number, "uncorrected", panel.config, **facts)
    assert [rows["origin"][0] for rows in published_samples(storage, panel)] == [day(DAYS + 3), day(DAYS)]
