"""A whole project as the release of format 1 left it, under today's commands.

The archive is never rewritten. It holds simulated sales, two ensembles of `mlp` and `lightgbm` of which version 2 is
the champion, MLflow's and Dagster's databases, and under `expected/` that release's forecasts by both versions.
Reports, logs and each version's copy of the code are left out for their size.
"""

import tarfile
from pathlib import Path

import polars as pl
import pytest
import yaml
from polars.testing import assert_frame_equal
from support.projects import Shop
from support.shops import day


@pytest.fixture
def shop(tmp_path):
    with tarfile.open(Path(__file__).with_name("format-1-project.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    return Shop(tmp_path)


def assert_forecast_of(shop, version):
    assert_frame_equal(shop.latest, pl.read_parquet(shop / f"expected/{version}.parquet"), rel_tol=1e-3)


def change_config(shop, **settings):
    path = shop / "shelfcast.yaml"
    path.write_text(yaml.safe_dump(yaml.safe_load(path.read_text()) | settings))


def test_forecast_rollback_and_promote_give_the_old_forecasts(shop):
    shown = shop("forecast").out
    assert "108 rows of earlier forecasts scored" in shown
    assert "  ! " not in shown
    assert_forecast_of(shop, "champion")

    shop("rollback")
    shop("forecast")
    assert_forecast_of(shop, "earlier")
    shop("promote", 2)
    assert shop.registry.champions() == [1, 2]
    with shop.instance() as instance:
        assert len(instance.get_runs()) == 4


def test_the_champion_defends_its_place_and_is_warm_started(shop):
    change_config(shop, models=["seasonal_naive"])
    shop("run")
    registry = shop.registry
    assert "against the champion" in registry.version(3).tags["gate.reasons"]
    assert (registry.version(3).gate, registry.champion(), registry.version(4).tags["format"]) == ("refuse", 4, "2")

    old, new = registry.predictor(2), registry.predictor(4)
    assert (new.trained_until.date(), new.preprocessor.inputs) == (day(116), old.preprocessor.inputs)
    assert [model.options for model in new.members.values()] == [model.options for model in old.members.values()]
    before = pl.read_parquet(shop / "expected/champion.parquet")["mean"]
    assert 0 < (shop.latest["mean"] - before).abs().sum() / before.sum() < 0.2
    assert registry.roll_back() == 2


def test_a_new_model_takes_over_from_it(shop):
    change_config(shop, models=["seasonal_naive"], promotion={"approval": "manual"})
    shop("run")
    assert_forecast_of(shop, "champion")
    shop("promote", 3)
    assert shop.registry.champions() == [1, 2, 3]


def test_mlflow_opens_its_version(shop):
    from mlflow.pyfunc import load_model

    model = load_model(shop.registry.client.get_model_version("shop", "2").source)
    rows = pl.concat((pl.read_parquet(shop / f"{name}.parquet") for name in ("sales", "plan")), how="diagonal")
    expected = pl.read_parquet(shop / "expected/champion.parquet")["mean"]
    assert model.predict(rows)["mean"].to_list() == pytest.approx(expected.to_list(), rel=1e-3)
