"""Challengers, champions, and the commands that move the alias."""

import shutil
from datetime import datetime, time

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support.patches import Crash, spoil_warm_starts
from support.projects import DAYS, trained_shop
from support.servers import webhook
from support.shops import day

from shelfcast.errors import ShelfcastError

WORSE, BETTER = {"steps": 1}, {"steps": 150}


@pytest.fixture(scope="module")
def contest(tmp_path_factory):
    """Version 1 is champion; 2 is worse and 3 better, all on the same data."""
    shop = trained_shop(tmp_path_factory.mktemp("shop"))
    forecasts = [shop.latest]
    with webhook() as (address, alerts):
        for train in (WORSE, BETTER):
            shop.configure(train=train, alerts={"webhook": address, "events": ["promotion"]})("run")
            forecasts.append(shop.latest)
    return shop.configure(), forecasts, alerts


@pytest.fixture
def shop(contest, tmp_path):
    return contest[0].copy(tmp_path)


def test_a_worse_challenger_is_refused(contest):
    shop, (first, second, _), _ = contest
    tags = shop.registry.version(2).tags
    assert (tags["gate.decision"], "so it is worse" in tags["gate.reasons"]) == ("refuse", True)
    assert_frame_equal(second, first, check_exact=True)


def test_a_better_challenger_is_promoted(contest):
    shop, (*_, third), _ = contest
    assert "so it is better" in shop.registry.version(3).tags["gate.reasons"]
    assert shop.registry.champion() == third["model_version"][0] == 3
    assert [line.split()[:2] for line in shop("models").out.splitlines()[1:3]] == [["3", "champion"], ["2", "mlp"]]


def test_each_decision_sends_one_alert(contest):
    refusal, promotion = contest[2]
    assert "version 2 was refused" in refusal
    assert "version 3 is the new champion" in promotion


def test_rollback_brings_back_the_earlier_forecast_exactly(contest, shop):
    assert "Version 1 is the champion" in shop("rollback").out
    shop("forecast")
    assert_frame_equal(shop.latest, contest[1][0], check_exact=True)
    assert "no earlier champion" in shop("rollback", code=1).err


def test_an_alias_moved_in_mlflow_counts_and_can_be_rolled_back(shop):
    shop.registry.client.set_registered_model_alias("shop", "champion", "2")
    shop("forecast")
    assert shop.latest["model_version"][0] == 2
    assert shop.registry.roll_back() == 3


def test_with_manual_approval_only_promote_moves_the_alias(shop):
    shop.registry.roll_back()
    shown = shop.configure(train=BETTER, promotion={"approval": "manual"})("run").out
    assert "shelfcast promote 4" in shown
    assert shop.registry.champion() == shop.latest["model_version"][0] == 1
    assert "no version 9" in shop("promote", 9, code=2).err
    shop("promote", 4)
    assert shop.registry.champion() == 4


def test_a_champion_that_keeps_its_place_is_warm_started_as_a_new_version(shop):
    shop.configure(train=WORSE, retention={"models": 1, "forecasts": 1, "runs": 1}).export(DAYS + 14)("run")
    registry = shop.registry
    champion = registry.version(registry.champion())
    assert (champion.number, champion.trained_until.date()) == (5, day(DAYS + 14))
    assert "It is version 3" in champion.tags["gate.reasons"]
    assert shop.latest.select("model_version", "origin").unique().rows() == [(5, day(DAYS + 14))]

    # Retention has left the champion, and the one that `rollback` needs.
    assert [version.number for version in registry.versions()] == [3, 5]
    assert len(list((shop / "out/mlflow").rglob("MLmodel"))) == 2
    for folder in ("forecasts", "parts"):
        assert shop.project.storage.names(folder) == [f"{day(DAYS + 14)}.parquet", "latest.parquet"]
    assert len(shop.project.storage.names("runs")) == 1
    assert registry.champion_at(registry.version(3).trained_until, shop.project.config).number == 3
    assert registry.roll_back() == 3


def test_a_refresh_that_makes_the_champion_worse_is_dropped_with_one_warning(shop):
    with webhook() as (address, alerts):
        shop.configure(models=["seasonal_naive"], alerts={"webhook": address, "events": ["failure", "warning"]})
        shop.export(DAYS + 14)("run", patch=spoil_warm_starts)
    (alert,) = alerts
    assert "final_fit: The champion's refresh made the model worse" in alert
    assert shop.latest.select("model_version", "origin").unique().rows() == [(3, day(DAYS + 14))]

    # The refused challenger can be promoted by hand, so it too holds the fit that was judged.
    registry = shop.registry
    assert [version.number for version in registry.versions()] == [1, 2, 3, 4]
    assert registry.predictor(4).calibration == registry.backtest_fit(4).calibration


def test_a_run_as_of_a_past_date_trains_for_backfills_and_leaves_the_champion(shop):
    live = [shop / f"out/{folder}/latest.parquet" for folder in ("forecasts", "elasticity")]
    before = [file.read_bytes() for file in live]
    shown = shop.configure(models=["seasonal_naive"])("run", "--as-of", day(90), "--out", "past.parquet").out
    assert ("Version 4 is for backfills" in shown, "model_predates_origin" in shown) == (True, False)
    assert pl.read_parquet(shop / "past.parquet")["model_version"][0] == 4
    assert [file.read_bytes() for file in live] == before

    registry, config = shop.registry, shop.project.config
    assert registry.champions() == [1, 3]
    serving = [registry.champion_at(datetime.combine(day(number), time()), config) for number in (89, 100, DAYS)]
    assert [version and version.number for version in serving] == [None, 4, 3]


def files_of(shop, version):
    return shop / "out/mlflow/artifacts" / shop.registry.version(version).run_id


def test_a_champion_whose_files_are_lost_is_replaced_with_one_warning(shop):
    shutil.rmtree(files_of(shop, 3))
    with pytest.raises(ShelfcastError, match=r"Version 3 .* cannot be opened.*`shelfcast run`"):
        shop.registry.predictor(3)
    with webhook() as (address, alerts):
        shop.configure(models=["seasonal_naive"], alerts={"webhook": address, "events": ["failure", "warning"]})("run")
    (alert,) = alerts
    assert "champion_opens: Version 3" in alert
    assert shop.registry.champion() == shop.latest["model_version"][0] == 4
    assert "gate.warnings" in shop.registry.version(4).tags  # it only ties with seasonal naive
    assert "with warnings" in shop("models").out


def test_a_champion_that_cannot_be_fetched_keeps_the_alias(shop):
    outage = Crash("mlflow.MlflowClient.download_artifacts")
    shown = shop.configure(models=["seasonal_naive"])("run", patch=outage).out
    assert "It keeps the alias" in shown
    assert (shop.registry.champion(), shop.latest["model_version"][0]) == (3, 3)
    assert shop.registry.version(4).gate == "await_approval"


def test_rollback_and_backfills_pass_over_a_damaged_version(shop):
    shop.registry.promote(2)
    for version in (2, 3):
        next(files_of(shop, version).rglob("predictor/mlp/*.safetensors")).write_bytes(b"cut short")
    assert shop.registry.champion_at(datetime.max, shop.project.config).number == 1
    assert "Version 3 was passed over" in shop("rollback").out
    assert shop.registry.champions() == [1]


def test_a_version_in_a_newer_format_cannot_be_promoted(shop):
    registry = shop.registry
    registry.client.set_model_version_tag("shop", "2", "format", "99")
    with pytest.raises(ShelfcastError, match=r"Version 2 .* format 99"):
        registry.promote(2)
    assert registry.champion() == 3
