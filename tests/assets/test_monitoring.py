"""Bad data, warnings and failing families, and the alerts that follow."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support.patches import Crash
from support.projects import DAYS, SALES, trained_shop
from support.servers import HOST, free_port, webhook
from support.shops import day

from shelfcast.pipelines.wrap_up import wrap_up_finished

ONE_ROW = (pl.col("date") == day(50)) & (pl.col("store") == "s1") & (pl.col("product") == "p2")
NEGATIVE_PRICE = SALES.with_columns(price=pl.when(ONE_ROW).then(-1.0).otherwise("price"))


@pytest.fixture
def hook():
    with webhook() as (address, alerts):
        yield {"webhook": address}, alerts


def test_bad_data_stops_the_run_sends_one_alert_and_changes_nothing(tmp_path, hook):
    shop = trained_shop(tmp_path).configure(alerts=hook[0]).export(DAYS + 1, NEGATIVE_PRICE)
    before = shop.latest
    assert "negative" in shop("run", code=2).err
    with shop.instance() as instance:
        wrap_up_finished(instance, shop.project)  # as the daemon's sensor would

    (alert,) = hook[1]
    for text in ("sales_negative_prices", "sales.parquet", "s1", "p2", str(day(50))):
        assert text in alert
    assert_frame_equal(shop.latest, before)
    assert [version.number for version in shop.registry.versions()] == [shop.registry.champion()] == [1]
    assert any("sales_negative_prices" in page.read_text() for page in (shop / "out/data_docs").rglob("summaries.html"))


def test_warnings_share_one_alert_and_bad_rows_are_quarantined(tmp_path, hook):
    shop = trained_shop(tmp_path).configure(alerts=hook[0], checks={"quarantine_share": 0.01})
    shop.export(DAYS + 1, NEGATIVE_PRICE.with_columns(pl.col("units") * 100))("forecast")
    (alert,) = hook[1]
    for check in ("sales_notes", "stale_data", "level_jump", "forecast_shift"):
        assert check in alert
    (file,) = (shop / "out/quarantine").iterdir()
    assert pl.read_parquet(file).select("store", "product", "price").rows() == [("s1", "p2", -1)]
    assert shop.latest["origin"][0] == day(DAYS + 1)


def test_a_failed_family_and_a_dead_alert_channel_lose_no_forecast(tmp_path):
    dead = {"webhook": f"http://{HOST}:{free_port()}/made-up-token"}
    shop = trained_shop(tmp_path).configure(models=["mlp", "dlinear"], alerts=dead).export(DAYS + 1)
    shown = shop("run", patch=Crash("shelfcast.models.selection.trial.new_model", "dlinear")).out
    status = dict(pl.read_parquet(shop / "out/leaderboard/latest.parquet").select("model", "status").rows())
    assert (status["mlp"], status["dlinear"]) == ("ok", "failed: RuntimeError: broken on purpose")
    assert "! families_trained" in shown
    assert "The webhook alert failed" in shown
    assert shop.latest["origin"][0] == day(DAYS + 1)
    assert not any(b"made-up-token" in file.read_bytes() for file in (shop / "out").rglob("*") if file.is_file())


def test_a_real_change_blocks_before_publishing_until_it_is_accepted(tmp_path, hook):
    checks = {"ignore": ["stale_data"], "block": ["level_jump", "accuracy_decay"]}
    sales = SALES.with_columns(pl.col("units") * pl.when(pl.col("date") >= day(DAYS)).then(30).otherwise(1))
    shop = trained_shop(tmp_path).configure(alerts=hook[0], checks=checks).export(DAYS + 7, sales)
    before = shop.latest
    assert "--accept accuracy_decay`" in shop("forecast", "--accept", "level_jump", code=2).err
    assert_frame_equal(shop.latest, before)
    (alert,) = hook[1]
    assert "stopped by the check accuracy_decay" in alert

    shop.export(DAYS + 8, sales)("forecast", "--accept", "accuracy_decay")
    shop.export(DAYS + 9, sales)("forecast")
    assert shop.latest["origin"][0] == day(DAYS + 9)
