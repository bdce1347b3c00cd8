"""The pooled elasticity at simulated shops whose discounts are not random, and its hold on the families."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support.shops import daily_sales, daily_settings, dataset_of, fit_family, panel_of

from shelfcast.data.grid.quantise import quantise
from shelfcast.data.ingest import plan_from_frame, sales_from_frame
from shelfcast.data.panel.windows import Span
from shelfcast.data.simulate.promotions import PromotedShop
from shelfcast.models.inputs.elasticity import PooledElasticity, sample
from shelfcast.models.prediction.predictor import Predictor
from shelfcast.pricing import implied_elasticity, what_if

SHOP = PromotedShop(stores=8, products=24, elasticities=(-1.0, -2.5))
PEAKS = replace(SHOP, timing="peaks")


def estimate(sales, settings):
    panel = panel_of(sales, settings)
    return dataset_of(panel).preprocessor.elasticities["units"], panel.series


def by_category(sales, settings):
    pooled, series = estimate(sales, settings)
    return dict(series.with_columns(e=-pooled.of(series)[0]).group_by("category").agg(pl.mean("e")).rows())


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    "changes",
    [
        {"timing": "peaks", "flag": True},
        {"timing": "own peaks", "decided_by": "product", "products": 60, "stores": 3},
        {"timing": "weak sales"},
        {"timing": "slow season", "decided_by": "product"},
        {"timing": "weekends", "decided_by": "product", "daily": True, "weeks": 30},
    ],
    ids=lambda changes: changes["timing"],
)
def test_finds_each_categorys_elasticity_whenever_discounts_fall(changes, seed):
    shop = replace(SHOP, **changes, seed=seed)
    assert by_category(shop.sales(), shop.settings) == pytest.approx(shop.truth, rel=0.15)


@pytest.mark.parametrize("family", ["mlp", "lightgbm", "ar"])
def test_a_barely_trained_family_has_it_also_once_stored(family, tmp_path):
    model = fit_family(family, panel := panel_of(PEAKS.sales(), PEAKS.settings), steps=20)
    table = implied_elasticity(model, panel)
    assert dict(table["category", "elasticity"].rows()) == pytest.approx(PEAKS.truth, rel=0.15)
    assert not model.price_doubts
    model.save(tmp_path)
    assert_frame_equal(Predictor.load(tmp_path).forecast(panel), model.forecast(panel))


@pytest.mark.parametrize(("family", "held_to_zero"), [("mlp", True), ("lightgbm", False)])
def test_a_family_trains_under_the_elasticity_that_it_forecasts_with(family, held_to_zero, monkeypatch):
    """Held to zero, it must count the discounts' mean lift as demand at the regular price."""
    if held_to_zero:
        monkeypatch.setattr(PooledElasticity, "bounds", lambda _, series: np.zeros((series.height, 5, 2), np.float32))
    lift = 0.6 + 0.2 * 0.85**-4 + 0.2 * 0.7**-4 if held_to_zero else 1
    settings = daily_settings(
        {"regular_price": "regular", "targets": ["returns", "units"], "price": {"units": "price"}}
    )
    sales = daily_sales().with_columns(regular=pl.max("price").over("product"))
    sales = sales.with_columns(pl.col("units") * (pl.col("regular") / pl.col("price")) ** 2)
    plan = sales.filter(pl.col("date").rank("dense") <= 7).with_columns(
        pl.col("date").dt.offset_by("120d"), price="regular", promotion=0.0
    )
    panel = panel_of(sales, settings, plan.drop("units", "returns", "rain"))
    forecast = fit_family(family, panel, steps=60).forecast(panel).filter(target="units")
    assert forecast["mean"].mean() == pytest.approx(20 * 2 * 1.75 * lift, rel=0.15)


def test_a_family_that_ignores_price_does_not_weaken_an_ensembles_response():
    panel = panel_of(PEAKS.sales(), PEAKS.settings)
    model, naive = (fit_family(family, panel, steps=1) for family in ("ar", "seasonal_naive"))
    both = replace(model, members=model.members | naive.members, weights={"ar": 0.5, "seasonal_naive": 0.5})
    table = implied_elasticity(both, panel)
    assert dict(table["category", "elasticity"].rows()) == pytest.approx(PEAKS.truth, rel=0.15)


def test_products_differ_where_no_cluster_says_so():
    assert by_category(PEAKS.sales(), PEAKS.settings | {"clusters": []}) == pytest.approx(PEAKS.truth, rel=0.15)


def test_finds_a_response_that_steepens_with_depth():
    sales = SHOP.sales().with_columns(depth=(pl.col("regular") / pl.col("price")).log())
    sales = sales.with_columns(pl.col("units") * (1.5 * (pl.col("depth") - 0.15).clip(0)).exp())
    pooled, _ = estimate(sales, SHOP.settings | {"data": SHOP.settings["data"] | {"regular_price": "regular"}})
    assert pooled.bands[2] / pooled.bands[1] == pytest.approx((1.75 + 1.5) / 1.75, rel=0.2)


def test_a_shelf_that_empties_in_promotions_does_not_hide_their_lift():
    cap = 1.3 * pl.median("units").over("store", "product")
    sales = SHOP.sales().with_columns(units=pl.min_horizontal("units", cap), empty=(1 - cap / pl.col("units")).clip(0))
    settings = SHOP.settings | {"data": SHOP.settings["data"] | {"stockout": "empty"}}
    assert by_category(sales, settings) == pytest.approx(SHOP.truth, rel=0.15)


def test_a_sample_of_large_data_has_every_product_and_answers_for_all_series(monkeypatch):
    monkeypatch.setattr(sample, "MOST_CELLS", 4 * SHOP.products * SHOP.weeks)
    panel = panel_of(SHOP.sales(), SHOP.settings)
    drawn = sample.Sample.draw(panel, Span.before(panel, panel.origin), "units", 26)
    assert drawn.series["product"].value_counts()["count"].to_list() == [4] * SHOP.products
    assert by_category(SHOP.sales(), SHOP.settings) == pytest.approx(SHOP.truth, rel=0.15)


def test_nothing_after_the_cut_off_reaches_it():
    sales = PEAKS.sales()
    later = pl.col("date").rank("dense") > PEAKS.weeks - 10
    changed = sales.with_columns(pl.when(later).then(pl.col(name) * 3).otherwise(name) for name in ("units", "price"))
    panels = [panel_of(each, PEAKS.settings) for each in (sales, changed)]
    before, whole = ([dataset_of(p, p.origin - back).preprocessor.elasticities for p in panels] for back in (10, 0))
    assert before[0] == before[1]
    assert whole[0] != whole[1]


def test_newer_data_moves_an_estimate_but_gives_none_to_a_model_that_had_none():
    panel = panel_of(PEAKS.sales(), PEAKS.settings)
    old, span = dataset_of(panel, panel.origin - 30).preprocessor, Span.before(panel, panel.origin)
    assert old.extended(panel, span).elasticities != old.elasticities
    assert replace(old, elasticities={}).extended(panel, span).elasticities == {}
    off = panel_of(PEAKS.sales(), PEAKS.settings | {"train": {"pooled_elasticity": False}})
    assert dataset_of(off).preprocessor.elasticities == {}


def test_products_that_differ_widely_and_sell_little_are_left_to_the_families():
    shop = PromotedShop(stores=1, products=200, weeks=12, elasticities=tuple(np.linspace(-0.2, -4, 200)))
    pooled, _ = estimate(shop.sales(), shop.settings | {"clusters": []})
    assert not pooled.effects


def test_a_new_category_is_left_far_more_room_than_a_known_one():
    pooled, series = estimate(SHOP.sales(), SHOP.settings)
    new = series.head(1).with_columns(category=pl.lit("new"), product=pl.lit("new"))
    known, unknown = np.ptp(pooled.bounds(pl.concat([series.head(1), new]))[:, 1], axis=1)
    assert known < 0.2 < 1.5 < unknown


@pytest.mark.parametrize(
    ("shop", "reason"),
    [(replace(PEAKS, decided_by="shop"), "change together"), (replace(PEAKS, flag=True), "with a known column")],
)
def test_a_what_if_says_when_history_cannot_tell_what_a_discount_did(shop, reason):
    sales = shop.sales()
    if shop.flag:
        cut = pl.col("price") < pl.col("regular")
        sales = sales.with_columns(display=cut.cast(pl.Float64), price=pl.col("regular") * (1 - 0.1 * cut))
    config = (panel := panel_of(sales, shop.settings)).config
    plan = sales.tail(1).select(*config.data.keys, pl.col("date").dt.offset_by("7d"), *config.data.known)
    grid = quantise(sales_from_frame(sales, config).shards, config)
    notes = what_if(fit_family("ar", panel, steps=1), grid, plan_from_frame(plan, config).frame, config).notes
    assert [reason in note.message for note in notes if note.code == "price_response_in_doubt"] == [True]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "change",
    [
        lambda sales: sales.filter(store="s0", product="p0"),
        lambda sales: sales.filter(pl.col("date").rank("dense") <= 9),
        lambda sales: sales.with_columns(units=(pl.col("units") > 80).cast(pl.Float64)),
        lambda sales: sales.with_columns(units=5.0),
        lambda sales: sales.with_columns(pl.when(pl.int_range(pl.len()) % 3 > 0).then(pl.col("units", "promotion"))),
        lambda sales: sales.with_columns(units=pl.when(pl.int_range(pl.len()) == 9).then(1e9).otherwise("units")),
    ],
    ids=["one series", "nine days", "rare sales", "constant sales", "gaps", "a freak value"],
)
@pytest.mark.parametrize("clusters", [[], ["category"]])
def test_awkward_data_gives_finite_bounds_or_none(change, clusters):
    settings = daily_settings({"keys": ["product"]}, clusters=clusters)
    pooled, series = estimate(change(daily_sales(stores=1)), settings)
    assert not pooled.effects or (pooled.bounds(series) < 12).all()
