"""The markdown job and the planner's view, on the demo's simulated data."""

import shutil
from datetime import date, datetime

import polars as pl
import pytest
import yaml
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
    assert "arm" not in plan.columns and not (folder / "out/trial").exists()


def test_the_shop_publishes_its_overrides_and_the_model_is_judged_without_them(demo):
    def read(name):
        return pl.read_parquet(demo[0] / f"shop/out/{name}.parquet")

    forecast, earlier = read("forecasts/latest"), read("forecasts/2025-12-08")
    assert forecast.filter(override_reason="School party order")["mean"].sum() == pytest.approx(300)
    assert read("parts/latest")["mean"].equals(forecast["model_mean"])
    whole = read("totals/latest").filter(level="all", over="horizon").select("mean", "model_mean")
    assert whole.row(0) == pytest.approx(forecast.select("mean", "model_mean").sum().row(0))
    assert "! overrides_applied" in demo[1] and "Did you mean 'Harbour'?" in demo[1]

    sales = pl.read_csv(demo[0] / "shop/sales.csv", try_parse_dates=True).filter(empty_shelf=0)
    rows = earlier.join(sales.rename({"date": "time"}), on=["store", "product", "time"])
    assert read("accuracy/latest")["bias"][0] == pytest.approx(rows["model_mean"].sum() / rows["units"].sum() - 1)
    assert read("uncorrected/2025-12-08")["mean"].equals(earlier["model_mean"])
    verdicts = dict(read("accuracy/overrides").select("reason", "verdict").rows())
    assert verdicts == {"Winter market on the quay": "helped", "New bakery next door": "hurt"}


def test_the_shops_report_has_one_of_everything(demo):
    listed = pl.read_parquet(demo[0] / "shop/out/attention/latest.parquet").unique("kind", keep="first")
    assert dict(listed.select("kind", "product").rows()) == {
        "change": "White loaf",
        "bias": "Ginger beer",
        "left out": "Croissant",
        "peak": "Double cream",
        "plan": "Ginger beer",
        "override": None,
    }
    page = (demo[0] / "shop/out/reports/latest.html").read_text(encoding="utf-8")
    for words in ("things to look at", "School party order", "Helped", "Hurt", "Largest spikes", "Christmas"):
        assert words in page
    assert "_written:" not in demo[1] and "_listed:" not in demo[1]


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


def followed_to_closing(sales, plan):
    """The sales once the day's expiring series have shown the planned prices, and the optimised ones sold a unit."""
    keys, closing = ["store", "product", "expiry_date"], pl.lit(datetime(2026, 11, 1, 22))
    plan = plan.filter(expiry_date=str(date(2026, 11, 1)))
    shown = sales.filter(pl.col("end").is_null()).join(plan.select(*keys, "arm").unique(), on=keys)
    cuts = plan.filter("change").select(*keys, start="time", price=pl.col("price").cast(pl.String))
    rows = pl.concat([shown, shown.drop("start", "price").join(cuts, on=keys)], how="diagonal")
    rows = rows.sort(*keys, "start", maintain_order=True).with_columns(
        end=pl.col("start").shift(-1).over(keys).fill_null(closing),
        full_price_units=pl.lit("1"),
        reduced_units=((pl.col("arm") == "optimised") & pl.col("end").is_null().is_last_distinct().over(keys))
        .cast(pl.Int8)
        .cast(pl.String),
    )
    return pl.concat([sales.join(shown, on=[*keys, "start"], how="anti"), rows.drop("arm")])


def test_a_store_trial_from_its_first_plan_to_its_result(demo, tmp_path):
    folder = shutil.copytree(demo[0], tmp_path / "trial", ignore=shutil.ignore_patterns("shop"))
    settings, path = yaml.safe_load((folder / "shelfcast.yaml").read_text()), folder / "simulated_markdowns.csv"

    def configure(**trial):
        changed = {"pricing": settings["pricing"] | {"trial": trial}, "retention": {"forecasts": 1, "runs": 1}}
        (folder / "shelfcast.yaml").write_text(yaml.safe_dump(settings | changed))

    configure(control_share=0.45, varied_share=0.1)
    assert "not enrolled" in shelfcast(folder, "optimize", "--as-of", "2026-11-01T10:00").out
    assert not (folder / "out/trial").exists()
    shelfcast(folder, "optimize")
    first = pl.read_parquet(folder / "out/markdown_plans/latest.parquet")
    assert set(first["arm"]) == {"optimised", "control", "varied"}

    sales = pl.read_csv(path, infer_schema=False).with_columns(pl.col("start", "end").str.to_datetime())
    followed_to_closing(sales, first).write_csv(path, datetime_format="%Y-%m-%d %H:%M")
    configure(control_share=0.1, seed=1)
    shown = " ".join(shelfcast(folder, "forecast").out.split())
    later = pl.read_parquet(folder / "out/markdown_plans/latest.parquet")
    both = later.join(first, on=["store", "product", "expiry_date", "time"])
    assert both.height and both["arm"].equals(both["arm_right"])
    assert len(list((folder / "out/markdown_plans").iterdir())) == 2  # the first plan has been pruned
    waste = pl.read_parquet(folder / "out/trial/results/latest.parquet").filter(measure="waste").row(0, named=True)
    assert (waste["low"], waste["high"]) == pytest.approx((-1, -1), abs=0.01)
    arms = pl.read_parquet(folder / "out/trial/arms.parquet")
    assert arms["time_at_planned_price"].to_list() == [1, 1, 1]  # so the panel that trains holds the varied prices
    for text in (shown, (folder / "out/reports/latest.html").read_text(encoding="utf-8")):
        assert "the plans change value by" in text and "Time at the planned price: " in text
