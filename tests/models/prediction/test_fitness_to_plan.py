"""A model that cannot know the effect of price says so, and the plan keeps to the current policy."""

import polars as pl
import pytest
from support.clearances import clearance_panel, clearance_settings, clearances
from support.shops import fit_family, panel_of

from shelfcast.config import parse_config
from shelfcast.data.grid.quantise import quantise
from shelfcast.data.ingest import sales_from_frame
from shelfcast.data.panel.build import build_panel
from shelfcast.pricing import optimise
from shelfcast.pricing.tables import response_in_doubt


def planned(family="pooled", steps=1, train=None, pricing=None, **shop):
    config = parse_config(clearance_settings(train=train or {}, pricing=pricing or {}))
    grid = quantise(sales_from_frame(clearances(**{"items": 30, "days": 10} | shop), config).shards, config)
    panel = build_panel(grid, None, config)
    return optimise(fit_family(family, panel, steps), grid, panel)


@pytest.mark.parametrize(
    ("case", "reason"),
    [
        ({"one_ladder": True}, "cannot be told from that of time"),
        ({"items": 8, "days": 4}, "Give it more history"),
        ({"train": {"steps": 6}}, "barely trained"),
        ({"family": "dlinear", "steps": 3}, "barely trained"),
        ({"family": "seasonal_naive"}, "ignores price"),
    ],
)
def test_it_keeps_to_the_policy_and_claims_nothing(case, reason):
    best = planned(**case)
    assert best.notes[0].code == "kept_policy" and reason in best.notes[0].message
    assert best.plan["price"].equals(best.plan["policy_price"], check_names=False)
    assert set(best.plan.select("gain", "gain_low", "gain_high").to_numpy().ravel()) == {0}


def test_a_sound_model_plans_and_gives_its_gain_a_range():
    best = planned()
    low, gain, high = best.summary.select("gain_low", "gain", "gain_high").sum().row(0)
    assert "kept_policy" not in [note.code for note in best.notes]
    assert low < gain < high and gain > 0
    assert f"{gain:+,.2f} (90% range {low:+,.2f} to {high:+,.2f}) against the usual" in best.headline()


def test_the_policy_is_not_followed_below_the_price_floor():
    plan = planned(one_ladder=True, pricing={"price_floor": 5.0}).plan
    assert set(plan["price"]) == {8, 6, 5} and set(plan["gain"]) == {0}


@pytest.mark.parametrize("stock", [{"reduced": "stock"}, {}])
@pytest.mark.parametrize("one_ladder", [True, False])
def test_a_what_if_is_in_doubt_after_one_ladder(one_ladder, stock):
    settings = clearance_settings()
    settings["data"]["stock"] = stock
    panel = panel_of(clearances("next_scan", items=20, days=6, one_ladder=one_ladder), settings)
    notes = response_in_doubt(fit_family("pooled", panel, steps=1))
    assert ["'reduced'" in note.message for note in notes].count(True) == one_ladder


def test_one_ladder_is_seen_through_the_rounding_of_cheap_prices():
    regular = 0.5 + 0.07 * pl.col("item")
    table = clearances(items=20, days=10, one_ladder=True).with_columns(
        price=(pl.col("price") / 10 * regular).round(1), full_price=regular
    )
    assert "cannot be told" in fit_family("pooled", clearance_panel(table), steps=1).why_unfit_to_plan
