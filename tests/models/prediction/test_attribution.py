"""The parts of a forecast: against known ones, and against what the model says under other plans."""

from dataclasses import replace
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support.clearances import clearance_panel, clearances
from support.patterns import Shop, around
from support.seeds import SEED, generator
from support.shops import daily_sales, daily_settings, dataset_of, day, fit_family, panel_of

from shelfcast import Forecaster
from shelfcast.data.simulate.known_parts import FactorShop
from shelfcast.models.prediction.attribution import PARTS
from shelfcast.models.prediction.attribution.causes import Cause, causes

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::UserWarning")

ORIGIN = day(84)
REGULAR = 2.0 + pl.col("product").str.slice(1).cast(int)


def parts_of(model, panel):
    """They add up to the forecast's own mean."""
    parts = model.forecast_parts(panel)
    assert_frame_equal(parts.drop(PARTS), model.forecast(panel).select(parts.drop(PARTS).columns), check_exact=True)
    assert (parts.select(pl.sum_horizontal(PARTS)).to_series() - parts["mean"]).abs().max() < 1e-12
    return parts


def beside(parts, plan):
    return parts.join(plan.rename({"date": "time"}), on=["store", "product", "time"], maintain_order="left")


def close(left, right):
    return np.allclose(left, right, rtol=1e-3, atol=1e-2)


@pytest.mark.parametrize("shop", [FactorShop(weather=True), FactorShop(weekly=True, growth=0.3)], ids=["days", "weeks"])
def test_the_parts_match_the_true_ones(shop):
    shop = replace(shop, stores=2, weeks=108, seed=SEED)
    panel = panel_of(shop.sales, shop.settings, shop.plan)
    parts, truth = parts_of(fit_family("multiplicative", panel, 1), panel), shop.truth
    errors = {name: (parts[name] - truth[name]).abs().sum() / truth[name].abs().sum() for name in PARTS}
    assert errors.pop("from_level") < 0.05
    assert errors.pop("from_rest") < 0.75
    assert max(errors.values()) < 0.45
    for name in ("from_promotions", "from_price"):
        assert parts[name].filter(truth[name] == 0).abs().sum() <= 0.01 * truth[name].sum()


@pytest.fixture(scope="module")
def shop():
    """Shut on Sundays, with two targets, a new product, and a promotion ahead in all stores but s0."""
    rows = daily_sales(stores=2, products=3, days=91).with_columns(
        pl.col("units", "returns") * (pl.col("date").dt.weekday() < 7),
        regular=REGULAR,
    )
    plan = rows.filter(pl.col("date") >= ORIGIN).drop("units", "returns", "rain")
    plan = plan.with_columns(promotion=pl.when(store="s1", date=day(86)).then(1.0).otherwise(0.0))
    plan = plan.vstack(plan.filter(store="s1", product="p1").with_columns(store=pl.lit("s9")))
    data = {"targets": ["units", "returns"], "price": {"units": "price"}, "regular_price": "regular"}
    return rows.filter(pl.col("date") < ORIGIN), plan, data


@pytest.mark.parametrize("monotone", [True, False])
def test_price_and_promotions_are_what_an_ensemble_loses_without_them(shop, monotone):
    sales, plan, data = shop
    settings = daily_settings(data, train={"monotone_price": monotone, "pooled_elasticity": False})
    panel, weights = panel_of(sales, settings, plan), {"multiplicative": 0.5, "mlp": 0.4, "seasonal_naive": 0.1}
    weights = weights if monotone else {"lightgbm": 0.6, "multiplicative": 0.4}
    fits = {family: fit_family(family, panel, 6) for family in weights}
    members = {family: fit.members[family] for family, fit in fits.items()}
    model = replace(fits["multiplicative"], members=members, weights=weights)
    parts = beside(parts_of(model, panel), plan)
    regular = plan.with_columns(price="regular")
    at_regular, plain = (
        model.forecast(panel_of(sales, settings, each))["mean"] for each in (regular, regular.with_columns(promotion=0))
    )
    assert close(parts["from_price"], (parts["mean"] - at_regular) * (parts["price"] != parts["regular"]))
    assert close(parts["from_promotions"], (at_regular - plain) * parts["promotion"])
    assert min(parts["from_price"].sum(), parts["from_promotions"].sum()) > 0
    assert (parts.filter(promotion=0)["from_promotions"] == 0).all()

    assert not parts.filter(pl.col("time").dt.weekday() == 7, store="s0").select(PARTS).to_numpy().any()
    monday = parts.filter(store="s0", product="p0", time=ORIGIN)
    assert monday["from_level"].to_list() == pytest.approx([20, 2.5], rel=0.4)
    assert parts.filter(store="s9", time=ORIGIN)["from_level"].min() > 0
    alone = model.forecast_parts(panel, np.array([4]))
    assert_frame_equal(alone, parts.filter(store="s1", product="p1").select(alone.columns), abs_tol=1e-3)


def test_a_model_that_ignores_price_and_promotions_has_no_such_parts_and_no_later_sales_reach_them():
    sales = daily_sales(stores=1, days=91)
    model = Forecaster(daily_settings(models=["seasonal_naive"])).fit(sales, as_of=ORIGIN)
    parts = model.forecast_parts()
    assert not parts.select("from_price", "from_promotions", "from_events").to_numpy().any()
    later = sales.with_columns(pl.col("units") * pl.when(pl.col("date") >= ORIGIN).then(30).otherwise(1))
    assert_frame_equal(model.forecast_parts(later, as_of=ORIGIN), parts)


def test_a_promotion_that_began_lately_is_no_event():
    rows = daily_sales(stores=2, days=91)
    began = pl.col("promotion") * (pl.col("date") >= day(68))
    rows = rows.with_columns(units=pl.col("units") / (1 + pl.col("promotion") - began), promotion=began)
    plan = rows.filter(pl.col("date") >= ORIGIN).drop("units", "rain")
    panel = panel_of(rows.filter(pl.col("date") < ORIGIN), daily_settings(), plan)
    model = fit_family("multiplicative", panel, 1)
    parts = beside(parts_of(model, panel), plan).filter(promotion=1)
    assert model.preprocessor.muted == ["promotion"]
    assert parts["from_promotions"].sum() == pytest.approx((parts["mean"] - parts["from_price"]).sum() / 2, rel=0.2)
    assert (parts["from_events"] == 0).all()
    assert abs(parts["from_rest"].sum()) < 0.3 * parts["from_promotions"].sum()


def test_a_line_out_of_season_is_below_its_level_for_the_season_and_one_that_has_ended_for_the_rest():
    origin = date(2025, 4, 21)
    products = {
        "summer": (40, lambda day: 5 <= day.month <= 8),
        "ended": (40, lambda day: day < origin - timedelta(70)),
        "steady": (40, lambda day: 1),
    }
    panel = Shop(origin, 800, products, horizon=28, train={"event_effects": False}).panel
    parts = parts_of(fit_family("multiplicative", panel, 1), panel)
    sums = parts.group_by("product", before=pl.col("time") < date(2025, 4, 28)).agg(pl.sum("mean", *PARTS))
    waiting, back = (sums.filter(product="summer", before=each).row(0, named=True) for each in (True, False))
    assert waiting["from_level"] == pytest.approx(7 * 40 / 3, rel=0.1)
    assert waiting["from_season"] == pytest.approx(-waiting["from_level"], rel=0.05)
    assert back["from_season"] == pytest.approx(back["mean"] - back["from_level"], rel=0.1)
    ended = sums.filter(product="ended", before=True).row(0, named=True)
    assert ended["from_rest"] < -0.7 * ended["from_level"] < 0


def test_events_that_the_families_learn_themselves_are_events():
    fairs = [date(2025, 6, 4) - timedelta(ago) for ago in (0, 9, 40, 45, 93, 104, 150, 153, 201, 219, 262, 275)]
    products = {f"p{number}": (50, around(fairs, {0: 3.0})) for number in range(6)}
    shop = Shop(
        date(2025, 6, 2), 300, products, 7, calendar={"events": {"fair": fairs}}, train={"event_effects": False}
    )
    parts = parts_of(fit_family("lightgbm", panel := shop.panel, 40), panel).filter(time=fairs[0])
    assert parts["from_events"].sum() == pytest.approx(parts["mean"].sum() - 6 * 50 * 0.9, rel=0.3)


@pytest.mark.parametrize(("frequency", "cycle", "count"), [("1h", 24, 24 * 35), ("1mo", 12, 36), ("1q", 4, 12)])
def test_a_cycle_of_hours_months_or_quarters_is_season(frequency, cycle, count):
    times = pl.datetime_range(datetime(2021, 1, 1), datetime(2025, 1, 1), frequency, eager=True)[:count]
    shape = 1 + 0.5 * np.sin(2 * np.pi * np.arange(count) / cycle + 1)
    sales = pl.DataFrame({"product": "p", "time": times, "units": 100 * shape})
    data = {"sales": "", "keys": ["product"], "time": "time", "targets": ["units"]}
    panel = panel_of(sales, {"name": "shop", "data": data, "frequency": frequency, "horizon": cycle // 2})
    parts = parts_of(fit_family("seasonal_naive", panel, 1), panel)
    assert parts["from_level"].to_numpy() == pytest.approx(100, abs=1)
    assert parts["from_season"].to_numpy() == pytest.approx(100 * (shape[: cycle // 2] - 1), abs=3)


def test_a_markdown_is_price_and_what_the_stock_cannot_meet_is_the_rest():
    panel = clearance_panel(clearances(items=20, days=8), train={"price_spikes": False})
    model = fit_family("pooled", panel, 1)
    parts, curves = parts_of(model, panel), model.curves(panel)
    reduced, fresh = (parts.filter(target=target).sum() for target in ("reduced", "fresh"))
    at_full_price = curves.mean(np.full_like(curves.future.prices, 10)[:, None])[:, 0, :8, 1].sum()
    assert (reduced["from_level"] + reduced["from_season"]).item() == pytest.approx(at_full_price, rel=1e-3)
    assert reduced["from_price"].item() > 0 > reduced["from_rest"].item()
    assert fresh["from_price"].item() <= 0
    assert abs(fresh["from_rest"].item()) < 1e-3


@pytest.mark.parametrize("name", ["format-1-daily", "format-1-markdown"])
def test_a_model_of_the_first_format_has_parts(name):
    folder = Path(__file__).parents[2] / "stored" / name
    tables = {path.stem: pl.read_parquet(path) for path in folder.glob("*.parquet")}
    parts = Forecaster.load(folder / "model").forecast_parts(tables["sales"], tables.get("plan"))
    assert close(parts.select(pl.sum_horizontal(PARTS)).to_series(), tables["forecast"]["mean"])
    assert min(parts["from_level"].min(), parts["from_price"].sum()) > 0


def test_known_columns_are_sorted_by_their_names_and_values():
    sales, rng = daily_sales(stores=1, products=1, days=60), generator()
    flag, number = 1.0 * (np.arange(60) % 5 == 0), rng.random(60)
    label = np.where(flag > 0, "a", "b")
    expected = {
        Cause.PRICE: {"cut": number},
        Cause.PROMOTIONS: {"gondola": flag, "mechanic": label, "MarkDown1": number, "holiday_promo": flag},
        Cause.EVENTS: {"IsHoliday": flag, "event": label},
        Cause.OTHER: {"is_raining": flag, "weather": label, "listed": 1 - flag, "cost": number, "rival_promo": flag},
        None: {"is_weekend": flag, "month": number},
    }
    expected[Cause.OTHER] |= {"days_to_holiday": np.arange(60.0) % 9, "WeeksSincePromo": np.arange(60.0) % 4}
    columns = {name: values for own in expected.values() for name, values in own.items()}
    settings = daily_settings({"known": list(columns), "follows_price": ["cut"]})
    dataset = dataset_of(panel_of(sales.hstack(pl.DataFrame(columns)), settings))
    wanted = {name: cause for cause, own in expected.items() for name in own if cause} | {"price": Cause.PRICE}
    assert causes(dataset.config, dataset.preprocessor) == wanted


def test_a_holiday_flag_is_an_event_except_on_the_weekends_that_it_always_marks():
    days = [day(number) for number in range(175)]
    holiday = np.array([each.weekday() > 4 or number % 17 == 0 for number, each in enumerate(days)])
    units = generator().poisson(400 * (1 + holiday))
    rows = pl.DataFrame({"store": "s", "product": "p", "date": days, "holiday": 1.0 * holiday, "units": units})
    data = {"sales": "", "keys": ["store", "product"], "time": "date", "targets": ["units"], "known": ["holiday"]}
    panel = panel_of(rows[:168], {"name": "shop", "data": data, "frequency": "1d", "horizon": 7}, rows[168:])
    parts = parts_of(fit_family("multiplicative", panel, 1), panel)
    assert parts["from_events"].to_list() == pytest.approx([0, 0, 400, 0, 0, 0, 0], rel=0.2)
    assert (parts["from_promotions"] == 0).all()
