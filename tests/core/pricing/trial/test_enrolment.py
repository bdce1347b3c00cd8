from datetime import datetime

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support.markdowns import config_of, shown
from support.trials import Shop, UntilClosing, sold

from shelfcast.config import parse_config
from shelfcast.config.pricing import PricingConfig, TrialConfig
from shelfcast.errors import ConfigError, ShelfcastError
from shelfcast.pricing.stock import capped_mean
from shelfcast.pricing.trial import TrialRecord
from shelfcast.pricing.trial.arms import draw_arms
from shelfcast.storage.disk import DiskStorage

SERIES = [shown(f"item {number:02}", {8: 9}, stock=500) for number in range(24)]
ALL_CONTROL, ALL_VARIED = {"control_share": 0.9999}, {"control_share": 0, "varied_share": 0.9999}


def arms_of(best):
    return dict(best.summary.select("item", "arm").rows())


def paths_of(best):
    return dict(best.plan.group_by("item").agg("price").rows())


def test_arms_follow_the_shares_the_seed_and_nothing_else():
    keys, trial = pl.DataFrame({"item": map(str, range(10_000))}), TrialConfig(control_share=0.2, varied_share=0.05)
    arms = draw_arms(keys, trial)
    assert [(arms == arm).mean() for arm in ("control", "varied")] == pytest.approx([0.2, 0.05], abs=0.01)
    assert draw_arms(keys[::-7], trial).equals(arms[::-7])
    reseeded = draw_arms(keys, trial.model_copy(update={"seed": 1}))
    assert (reseeded.filter(arms == "control") == "control").mean() == pytest.approx(0.2, abs=0.03)


def test_the_control_arm_gets_the_current_policy_and_gains_nothing(shop):
    plan = shop.plan(SERIES).plan
    control, optimised = plan.filter(arm="control"), plan.filter(arm="optimised")
    assert control["price"].to_list() == ([7] * 4 + [5] * 4) * control["item"].n_unique() != []
    assert control["gain"].abs().max() < 1e-6
    assert control["revenue"].to_list() == pytest.approx((control["units"] * control["price"]).to_list())
    assert set(optimised["price"]) == {2.5}


def test_an_arm_holds_through_new_shares_and_a_new_seed_which_only_new_series_get(shop):
    first = arms_of(shop.plan(SERIES[:12]))
    later = arms_of(shop.plan(SERIES, 13, ALL_VARIED | {"seed": 7}))
    assert set(first.values()) == {"control", "optimised"}
    assert later == dict.fromkeys(later, "varied") | first
    assert shop.trial_record.assignments()["control_share"].to_list() == [0.3] * 12 + [0] * 12


def test_an_arm_holds_when_the_expiry_date_is_corrected(shop):
    shop.plan([SERIES[0].with_columns(expiry=pl.lit("2026-03-03"))], trial=ALL_CONTROL)
    assert arms_of(shop.plan(SERIES[:1], trial=ALL_VARIED)) == {"item 00": "control"}


def test_a_named_origin_keeps_the_arms_and_writes_nothing(shop):
    assert set(arms_of(shop.plan(SERIES[:2], read_only=True, current_policy="usual")).values()) == {None}
    assert not list(shop.folder.iterdir())
    shop.plan(SERIES[:1], trial=ALL_CONTROL)
    before = {path: path.read_bytes() for path in shop.folder.rglob("*.parquet")}
    best = shop.plan(SERIES[:2], 13, ALL_CONTROL, read_only=True)
    assert arms_of(best) == {"item 00": "control", "item 01": None}
    assert "1 control, 1 not enrolled" in best.notes[-1].message
    assert {path: path.read_bytes() for path in shop.folder.rglob("*.parquet")} == before


@pytest.mark.parametrize("earlier", [[], SERIES[5:6]])
def test_of_two_runs_at_once_the_first_to_write_decides_for_both(shop, monkeypatch, earlier):
    if earlier:
        shop.plan(earlier)
    write_if = DiskStorage.write_if

    def overtaken(*arguments):
        monkeypatch.undo()
        shop.plan(SERIES[:2], trial=ALL_CONTROL)
        return write_if(*arguments)

    monkeypatch.setattr(DiskStorage, "write_if", overtaken)
    assert arms_of(shop.plan(SERIES[1:3], trial=ALL_VARIED)) == {"item 01": "control", "item 02": "varied"}
    assert shop.trial_record.assignments().height == 3 + len(earlier)


def test_the_usual_ladder_stays_as_the_trial_found_it(shop, tmp_path_factory):
    before, during = ([shown(f"{cut}", {8: 9, 14: cut}, day=1, until=20), SERIES[0]] for cut in (6, 2))
    assert shop.plan(before, current_policy="usual").policy == "the usual 10/40% ladder"
    later = shop.plan(during, current_policy="usual")
    assert later.plan["policy_price"].to_list() == [9] * 2 + [6] * 6

    without_history = Shop(tmp_path_factory.mktemp("new"))
    without_history.plan(SERIES[:1], current_policy="usual")
    assert without_history.plan(during, current_policy="usual").policy == "holding the current prices"


def test_varied_prices_differ_and_keep_the_rules(shop):
    rules = {"max_changes": 2, "min_hours_between_changes": 3, "price_floor": 3, "discounts": [0.2, 0.4, 0.6, 0.8]}
    paths = np.array(list(paths_of(shop.plan(SERIES, trial=ALL_VARIED, **rules)).values()))
    steps = np.diff(paths, prepend=9)
    assert set(paths.ravel()) == {9, 8, 6, 4}
    assert set((steps < 0).sum(axis=1)) == {0, 1, 2} and (steps <= 0).all()
    assert all((np.diff(np.flatnonzero(own)) >= 3).all() for own in steps)


def test_a_varied_path_holds_across_replans_models_and_seeds(shop):
    first = shop.plan(SERIES, trial=ALL_VARIED)
    made = first.plan.filter("change", pl.col("time").dt.hour() < 15)
    followed = [
        shown(item, {8: 9} | {time.hour: price for time, price in made.filter(item=item)["time", "price"].rows()}, 500)
        for item in paths_of(first)
    ]
    later = shop.plan(followed, 15, {"seed": 3}, UntilClosing(rate=3))
    assert made.height and later.plan["change"].any()
    assert paths_of(later) == {item: path[3:] for item, path in paths_of(first).items()}


def test_a_varied_cut_that_the_store_missed_is_made_at_the_next_plan(shop):
    first, later = (paths_of(shop.plan(SERIES, hour, ALL_VARIED)) for hour in (12, 17))
    assert {item: path[0] for item, path in later.items()} == {item: path[5] for item, path in first.items()}
    assert min(path[4] for path in first.values()) < 9


def test_what_is_known_at_enrolment_is_the_same_in_every_arm(shop, tmp_path_factory):
    series, other = [sold("a", {8: (9, 3, 1), 10: (8, 0, 0)}, until=None)], Shop(tmp_path_factory.mktemp("other"))
    for each, trial in ((shop, ALL_CONTROL), (other, {"control_share": 0})):
        each.plan(series, trial=trial, model=UntilClosing(diversion=0.5))
    known = [each.trial_record.assignments().drop("arm", "control_share") for each in (shop, other)]
    assert_frame_equal(*known)
    row, demand = known[0].row(0, named=True), 0.8 * (np.exp(1.2) + np.exp(2))
    assert (row["since"], row["sold_before"], row["baseline"]) == (datetime(2026, 3, 2, 10), 3, [10] * 8)
    assert row["expected_waste"] == pytest.approx(10 - capped_mean(demand, 3, 10), abs=1e-4)


def test_a_trial_record_that_cannot_be_trusted_is_refused(shop):
    shop.plan(SERIES[:1])
    with pytest.raises(ConfigError, match=r"began with `data.keys: \[item\]`"):
        TrialRecord(shop.trial_record.storage, ["sku"]).assignments()
    path = shop.folder / "trial/assignments/2026-03-02.parquet"
    pl.read_parquet(path.read_bytes()).write_parquet(path, metadata={"shelfcast": '{"format": 99}'})
    with pytest.raises(ShelfcastError, match="format 99"):
        shop.plan(SERIES[:1])
    path.write_bytes(b"cut short")
    with pytest.raises(ShelfcastError, match="is damaged"):
        shop.plan(SERIES[:1])


@pytest.mark.parametrize(
    ("trial", "data", "message"),
    [
        (0.2, {}, "like `trial: {control_share: 0.2}`"),
        ({"control_share": 20}, {}, "Write 20% as 0.2"),
        ({"control_share": 0.6, "varied_share": 0.4}, {}, "less than 1"),
        ({"control": 0.2}, {}, "Did you mean 'control_share'"),
        ({"control_share": 0.2}, {"expires": None}, "needs `data.stock`, that target's price, and `data.expires`"),
    ],
)
def test_a_bad_setting_is_refused(trial, data, message):
    settings = config_of().model_dump(mode="json", exclude_defaults=True, by_alias=True)
    with pytest.raises(ConfigError, match=message):
        parse_config(settings | {"data": settings["data"] | data, "pricing": {"trial": trial}})


def test_a_model_stored_with_or_before_the_setting_opens():
    stored = config_of(trial={"control_share": 0.2}).pricing.model_dump(mode="json")
    assert PricingConfig.from_stored(stored).trial == TrialConfig(control_share=0.2)
    del stored["trial"]
    assert PricingConfig.from_stored(stored).trial is None
