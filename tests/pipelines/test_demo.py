"""The markdown job, on the demo's simulated data."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support.commands import shelfcast
from support.patches import shorten_the_demo


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    return folder / "shelfcast-demo", shelfcast(folder, "demo", patch=shorten_the_demo).out


def test_the_demo_forecasts_and_plans_every_live_series(demo):
    folder, shown = demo
    assert "simulated" in shown
    assert "shelfcast-demo/out/markdown_plans/latest.parquet" in shown
    forecast, plan = (
        pl.read_parquet(folder / f"out/{name}/latest.parquet") for name in ("forecasts", "markdown_plans")
    )
    keys = ["store", "product", "expiry_date"]
    assert set(plan.select(keys).rows()) == set(forecast.select(keys).rows())
    assert plan.select((pl.col("price").diff().over(keys) <= 0).all()).item()
    assert plan["model_version"].unique().to_list() == [1]


def test_optimize_gives_the_nightly_plan_and_leaves_the_forecast(demo):
    folder, _ = demo
    nightly, forecast = (
        pl.read_parquet(folder / "out/markdown_plans/latest.parquet"),
        folder / "out/forecasts/latest.parquet",
    )
    written = forecast.stat().st_mtime_ns
    (folder / "out/markdown_plans/latest.parquet").unlink()
    assert "price changes" in shelfcast(folder, "optimize", "--out", "plan.xlsx").out
    assert_frame_equal(pl.read_parquet(folder / "out/markdown_plans/latest.parquet"), nightly)
    assert pl.read_excel(folder / "plan.xlsx")["price"].to_list() == pytest.approx(nightly["price"].to_list())
    assert forecast.stat().st_mtime_ns == written
