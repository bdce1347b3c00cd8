from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest
import yaml
from polars.testing import assert_frame_equal
from support.markdowns import PaperModel, config_of, laid_out, shown

from shelfcast import Forecaster
from shelfcast.data.grid.quantise import quantise
from shelfcast.data.ingest import plan_from_frame, sales_from_frame
from shelfcast.data.panel.build import build_panel
from shelfcast.data.simulate import DEMO_CONFIG, Market, Trading
from shelfcast.errors import DataError
from shelfcast.models.prediction.predictor import Predictor
from shelfcast.pricing import optimise, what_if

QUICK = {"models": ["dlinear"], "train": {"steps": 3}}


def tried(model, *rows, stock=6):
    """What-ifs for one series at 9, from rows of plan, item, hour and price."""
    config = config_of()
    plan = pl.DataFrame(list(rows), schema=["plan", "item", "time", "price"], orient="row")
    plan = plan.with_columns(time=pl.datetime(2026, 3, 2, pl.col("time")))
    return what_if(model, laid_out(config, shown("a", {8: 9}, stock))[0], plan, config)


def trained(settings, sales, folder):
    Forecaster(settings).fit(sales).save(folder)
    model = Predictor.load(folder)
    return model, quantise(sales_from_frame(sales, model.config).frame, model.config)


def assert_matches_one_forecast_each(model, grid, plans):
    result = what_if(model, grid, plans, model.config)
    for (name,), rows in plans.group_by("plan"):
        expected = model.forecast(build_panel(grid, rows, model.config))
        assert_frame_equal(result.forecast.filter(plan=name).drop("plan"), expected, rel_tol=1e-4, abs_tol=1e-5)
    return result


def test_the_summary_matches_a_simulation_of_the_shelf():
    model = PaperModel(already_drawn=1.5)
    result = tried(model, ("two cuts", "a", 13, 7.0), ("two cuts", "a", 17, 4.0), stock=12)
    row = result.summary.filter(target="reduced").row(0, named=True)

    random, prices = np.random.default_rng(0), np.array([0, 9, 7, 7, 7, 7, 4, 4, 4])
    rates = np.append(1.5, 0.2 * np.exp(4 * (1 - prices[1:] / 10)))
    gone = np.minimum(random.poisson(rates * random.gamma(3, 1 / 3, (100_000, 1))).cumsum(axis=1), 12)
    draws = {"units": gone[:, -1] - gone[:, 0], "revenue": np.diff(gone) @ prices[1:], "waste": 12 - gone[:, -1]}
    for name, values in draws.items():
        assert row[name] == pytest.approx(values.mean(), rel=0.01)
        for level in (0.1, 0.5, 0.9):
            quantile = row[f"{name}_q{level}"]
            assert (values < quantile).mean() - 0.03 < level < (values <= quantile).mean() + 0.03
    assert result.summary.filter(target="fresh").select("units", "revenue", "waste").rows() == [(8, 80, None)]
    assert result.forecast.height == 2 * 4


def test_plans_that_differ_only_in_price_share_one_pass_and_keep_their_order():
    model = PaperModel()
    totals = tried(model, *((f"at {price}", "a", 12, float(price)) for price in (8, 2, 5))).totals()
    reduced = totals.filter(target="reduced")
    assert (model.passes, reduced["plan"].to_list()) == (1, ["at 8", "at 2", "at 5"])
    assert reduced["units"].arg_sort().to_list() == [0, 2, 1]
    assert (reduced["units"] + reduced["waste"]).to_list() == pytest.approx([6] * 3)


def test_odd_plans_are_reported():
    model = PaperModel(discounts_seen={"reduced": (0.3, 0.9)})
    result = tried(model, ("deep", "a", 9, 1.0), ("typo", "A", 12, 5.0))
    messages = {note.code: note.message for note in result.notes}
    assert "Plan 'deep' takes 'price' to 10%" in messages["price_outside_training"]
    assert "{'item': 'A'}" in messages["new_series"]
    assert "before the origin" in messages["plan_before_origin"]


def test_a_row_with_no_plan_name_is_refused():
    with pytest.raises(DataError, match="'plan' is empty in 1 row"):
        tried(PaperModel(), ("one", "a", 12, 5.0), (None, "a", 13, 4.0))


@pytest.mark.filterwarnings("ignore")
def test_a_trained_markdown_model_agrees_on_its_forecast_what_ifs_and_best_plan(tmp_path):
    records = Trading.play(Market.draw(0, stores=1, days=10), 0).records
    model, grid = trained(yaml.safe_load(DEMO_CONFIG) | QUICK, records, tmp_path)
    best = optimise(model, grid, build_panel(grid, None, model.config))
    ours = best.plan.select(*model.config.data.keys, "time", "price", plan=pl.lit("best"))
    late = ours.filter(time=datetime(2026, 11, 1, 16)).with_columns(pl.col("price") / 2, plan=pl.lit("late"))
    summary = assert_matches_one_forecast_each(model, grid, pl.concat([ours, late])).summary
    figures = "units", "revenue", "waste"
    replayed = summary.filter(plan="best", target="reduced_units").select(figures)
    assert_frame_equal(replayed, best.summary.select(figures), rel_tol=1e-3, abs_tol=5e-3)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("monotone", [True, False])
def test_plans_of_prices_and_promotions_for_periods(monotone, tmp_path):
    random, days = np.random.default_rng(0), [date(2026, 1, 1) + timedelta(day) for day in range(63)]
    table = pl.DataFrame({"item": ["a", "b"]}).join(pl.DataFrame({"day": days}), how="cross")
    table = table.with_columns(
        price=random.uniform(2, 3, 126), promo=random.integers(0, 2, 126), units=random.poisson(9, 126)
    )
    data = {"keys": "item", "time": "day", "targets": "units", "known": "promo", "price": "price"}
    settings = {
        "data": data,
        "frequency": "1d",
        "horizon": 3,
        **QUICK,
        "train": {"steps": 3, "monotone_price": monotone},
    }
    model, grid = trained(settings, table.filter(pl.col("day") < days[60]), tmp_path)

    base = table.filter(pl.col("day") >= days[60]).drop("units")
    plans = {
        "base": base,
        "cheap": base.with_columns(pl.col("price") * 0.7),
        "promoted": base.with_columns(promo=1 - pl.col("promo")),
        "only a": base.filter(item="a"),
    }
    named = pl.concat(rows.with_columns(plan=pl.lit(name)) for name, rows in plans.items())
    result = assert_matches_one_forecast_each(model, grid, plan_from_frame(named, model.config).frame)
    row, means = result.summary.row(0, named=True), result.forecast.filter(plan="base", item="a")["mean"]
    assert (row["units"], row["revenue"]) == pytest.approx((means.sum(), (means * plans["only a"]["price"]).sum()))
    assert row["units_q0.1"] <= row["units_q0.9"] and row["waste"] is None


@pytest.mark.filterwarnings("ignore")
def test_a_seasonal_clearance_in_daily_periods_gets_a_plan(tmp_path):
    random, days = np.random.default_rng(0), [date(2026, 1, 1) + timedelta(day) for day in range(40)]
    items = pl.DataFrame({"item": list("abcd"), "ends": [date(2026, 2, 19)] * 3 + [None], "stock": 900})
    table = items.join(pl.DataFrame({"day": days}), how="cross", maintain_order="left_right")
    table = table.with_columns(price=np.where(np.arange(40) < np.c_[[5, 20, 30, 35]], 19.99, 14.99).ravel())
    data = {"keys": "item", "time": "day", "targets": "units", "price": "price", "expires": "ends"}
    settings = {"data": data | {"stock": {"units": "stock"}}, "frequency": "1d", "horizon": 3, **QUICK}
    settings |= {"models": ["pooled"], "train": {"steps": 18}}
    settings["pricing"] = {"waste_cost": 1000, "discounts": [0.1, 0.5]}
    model, grid = trained(settings, table.with_columns(units=random.poisson(3, 160)), tmp_path)
    best = optimise(model, grid, build_panel(grid, None, model.config))
    assert best.plan.group_by("item").len().sort("item")["len"].to_list() == [10, 10, 10, 3]
    assert best.plan.select("price", "policy_price").unique().rows() == [(10, 14.99)]
    assert [note.count for note in best.notes if note.code == "plan_ends_early"] == [1]
