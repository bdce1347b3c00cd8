"""A model that cannot know the effect of price says so, and the plan keeps to the current policy."""

import pytest
from support.clearances import clearance_settings, clearances
from support.shops import fit_family

from shelfcast.config import parse_config
from shelfcast.data.grid.quantise import quantise
from shelfcast.data.ingest import sales_from_frame
from shelfcast.data.panel.build import build_panel
from shelfcast.pricing import optimise


def planned(family="pooled", steps=1, train=None, **shop):
    config = parse_config(clearance_settings(train=train or {}))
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
