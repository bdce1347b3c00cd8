"""Each event's own run-up, peak and closure come back on its next date, whatever the family."""

from datetime import date, timedelta

import polars as pl
import pytest
from dateutil.easter import easter
from polars.testing import assert_frame_equal
from support.patterns import Shop, alike, around, error, ordinary
from support.shops import dataset_of, fit_family, panel_of

from shelfcast.models.prediction.predictor import Predictor

YEARS = range(2020, 2026)
BLACK_FRIDAYS = [date(2021, 11, 26), date(2022, 11, 25), date(2023, 11, 24), date(2024, 11, 29)]
BLACK_FRIDAY = around(BLACK_FRIDAYS, {-1: 0.3, 0: 5, 1: 2})
RAMADANS = {date(2022, 4, 2): 30, date(2023, 3, 23): 29, date(2024, 3, 11): 30, date(2025, 3, 1): 29}
DIWALIS = [date(2021, 11, 4), date(2022, 10, 24), date(2023, 11, 12), date(2024, 10, 31)]
FAIRS = [date(2022, 6, 9), date(2023, 6, 27), date(2024, 5, 30), date(2025, 6, 18)]


def in_ramadan(day):
    return 3.0 if any(0 <= (day - first).days < days for first, days in RAMADANS.items()) else 1.0


def every_year(month, day, lifts):
    return around([date(year, month, day) for year in YEARS], lifts)


CLIMB = every_year(12, 25, {day: 4 + (day + 1) / 8 for day in range(-24, 0)} | {0: 0})
PEAKS = {
    "a Friday that moves by a week": (date(2024, 11, 18), BLACK_FRIDAY, {}),
    "a date that changes weekday": (date(2024, 12, 18), every_year(12, 25, {-2: 2, -1: 2, 0: 0}), {}),
    "a date that no calendar lists": (date(2025, 3, 3), every_year(3, 8, {-1: 3, 0: 6}), {}),
    "a month that moves": (date(2025, 2, 24), in_ramadan, {"calendar": {"country": "SA"}, "horizon": 42}),
    "a feast of another country": (date(2024, 10, 21), around(DIWALIS, dict.fromkeys(range(-6, 0), 2.5)), {}),
    "a listed event": (date(2025, 6, 9), around(FAIRS, {0: 4, 1: 0.5}), {"calendar": {"events": {"fair": FAIRS}}}),
    "by the week": (date(2024, 11, 11), BLACK_FRIDAY, {"frequency": "1w", "horizon": 5}),
}


@pytest.mark.parametrize("case", PEAKS)
def test_a_peak_comes_on_its_date_and_only_to_its_products(case):
    origin, factor, settings = PEAKS[case]
    rows = Shop(origin, 1127, alike("peak", 4, 50, factor) | alike("plain", 4, 50), **settings).forecast()
    assert error(rows, "peak") < 0.09
    assert error(rows, "plain") < 0.06


@pytest.mark.parametrize("family", ["mlp", "lightgbm", "ets"])
def test_every_kind_of_family_gets_the_effects(family):
    assert error(Shop(date(2024, 11, 18), 1120, alike("tv", 6, 50, BLACK_FRIDAY)).forecast(family)) < 0.1


def test_one_year_of_history_repeats_christmas():
    december = every_year(12, 25, dict.fromkeys(range(-24, 0), 3))
    rows = Shop(date(2024, 11, 25), 370, alike("toy", 5, 50, december) | alike("plain", 5, 50), horizon=21).forecast()
    assert error(rows, "toy") < 0.08
    assert error(rows, "plain") < 0.06


def test_slow_and_new_products_take_the_lift_of_the_others():
    def new(day):
        return BLACK_FRIDAY(day) * (day > date(2024, 6, 1))

    products = alike("tv", 6, 50, BLACK_FRIDAY) | alike("slow", 6, 0.4, BLACK_FRIDAY) | {"new": (50, new)}
    rows = Shop(date(2024, 11, 18), 1120, products).forecast()
    peak = rows.filter(time=BLACK_FRIDAYS[-1])
    slow = peak.filter(pl.col("product").str.starts_with("slow"))
    assert slow["mean"].sum() == pytest.approx(slow["demand"].sum(), rel=0.3)
    assert slow["q0.5"].min() > 0
    assert error(peak, "new") < 0.15


def test_a_line_that_sells_only_before_a_moving_feast_comes_back():
    before_easter = around([easter(year) for year in YEARS], dict.fromkeys(range(-14, 0), 2))
    products = alike("egg", 4, 80, lambda day: before_easter(day) - 1) | alike("plain", 4, 50)
    assert error(Shop(date(2025, 3, 31), 1120, products, horizon=28).forecast(), "egg") < 0.11


def test_an_event_line_that_now_sells_all_year_is_not_multiplied():
    before_easter = around([easter(year) for year in YEARS], dict.fromkeys(range(-14, 0), 2))
    products = alike("egg", 4, 80, lambda day: before_easter(day) - 1 + 0.2 * (date(2025, 2, 1) < day))
    panel = (shop := Shop(date(2025, 3, 31), 1120, products, horizon=28)).panel
    rows = shop.beside_truth(fit_family("ets", panel, 1, cutoff=panel.origin - 100).forecast(panel))
    assert error(rows) < 0.3


def test_a_vast_lift_stays_with_its_own_line():
    before_easter = around([easter(year) for year in YEARS], dict.fromkeys(range(-14, 0), 2))
    products = alike("egg", 4, 80, lambda day: before_easter(day) - 1) | alike("plain", 4, 50)
    shop = Shop(date(2025, 3, 31), 1120, products | {"young": (50, ordinary), "new": (50, ordinary)}, horizon=28)
    began = pl.col("product").replace_strict({"young": date(2024, 6, 1), "new": date(2025, 3, 1)}, default=date.min)
    shop.sales = shop.sales.filter(pl.col("date") >= began)
    model = fit_family("ets", panel_of(shop.sales.filter(pl.col("product") != "new"), shop.settings), 1)
    rows = shop.beside_truth(model.forecast(shop.panel))
    assert max(error(rows, name) for name in ("young", "new")) < 0.15


def test_a_bulk_order_and_a_refit_are_no_events():
    def refit(day):
        return float(not date(2023, 12, 1) <= day < date(2023, 12, 29))

    shop = Shop(date(2024, 11, 18), 1120, alike("plain", 6, 50) | alike("refit", 2, 50, refit), horizon=42)
    assert error(shop.order("plain0", date(2023, 11, 24), 3000).forecast()) < 0.05


def test_one_year_repeats_a_line_that_sells_only_before_christmas_with_its_weekdays():
    advent = every_year(12, 25, dict.fromkeys(range(-24, 0), 2))
    products = alike("tree", 4, 200, lambda day: advent(day) - 1) | alike("plain", 4, 50)
    assert error(Shop(date(2024, 11, 25), 399, products, horizon=35).forecast("ets"), "tree") < 0.08


def test_one_year_repeats_a_run_up_that_climbs():
    products = alike("toy", 4, 50, CLIMB) | alike("plain", 4, 50)
    assert error(Shop(date(2024, 12, 2), 365, products, horizon=28).forecast(), "toy") < 0.11


def test_a_run_up_by_the_week_is_kept_whole():
    products = alike("toy", 4, 50, CLIMB) | alike("plain", 4, 50)
    assert error(Shop(date(2024, 11, 25), 1120, products, horizon=8, frequency="1w").forecast(), "toy") < 0.13


@pytest.mark.parametrize("listed", [True, False])
def test_one_occurrence_may_move_one_series_alone(listed):
    shows = [date(2024, 3, 14), date(2024, 12, 7)]
    factor = around(shows, {0: 12}) if listed else every_year(12, 25, dict.fromkeys(range(-24, 0), 3))
    products, calendar = {"peak": (50, factor)} | alike("plain", 6, 50), {"events": {"show": shows}}
    assert error(Shop(date(2024, 12, 2), 400, products, calendar=calendar).forecast(), "peak") < 0.12


@pytest.mark.parametrize(("days", "factor"), [(425, ordinary), (1120, BLACK_FRIDAY)])
def test_a_bulk_order_on_an_event_is_no_part_of_it(days, factor):
    shop = Shop(date(2024, 11, 18), days, {"tv": (50, factor)}).order("tv", BLACK_FRIDAYS[2], 3000)
    assert error(shop.forecast()) < 0.1


@pytest.mark.parametrize(("first", "days"), [(date(2024, 3, 18), 21), (date(2024, 4, 16), 10)])
def test_one_closure_of_every_shop_does_not_come_back(first, days):
    products = alike("shop", 4, 50, around([first], dict.fromkeys(range(days), 0)))
    assert error(Shop(date(2025, 4, 7), 425, products, horizon=28).forecast("ets")) < 0.1


def test_a_long_closure_of_every_year_comes_back():
    products = alike("shop", 4, 50, every_year(8, 4, dict.fromkeys(range(21), 0)))
    assert error(Shop(date(2025, 7, 28), 1120, products, horizon=35).forecast("ets")) < 0.1


@pytest.mark.parametrize("days", [740, 1120])
def test_a_peak_that_sold_out_does_not_lower_the_next(days):
    shop = Shop(date(2024, 11, 18), days, alike("tv", 4, 50, BLACK_FRIDAY), data={"stockout": "empty"})
    empty = pl.col("date") == BLACK_FRIDAYS[2]
    shop.sales = shop.sales.with_columns(empty=empty.cast(float), units=pl.when(empty).then(60).otherwise("units"))
    assert error(shop.forecast().filter(time=BLACK_FRIDAYS[3])) < 0.15


def test_unmarked_promotions_do_not_come_back_as_events():
    def promoted(number):
        return lambda day: 1 + 5 * (hash((number, day.toordinal() // 7)) % 8 == 0)

    shop = Shop(date(2025, 1, 6), 1092, {f"pasta{n}": (10, promoted(n)) for n in range(40)}, frequency="1w")
    effects = dataset_of(shop.panel).preprocessor.effects
    assert effects is None or effects.lifts.max() < 2.5


def test_a_stored_model_keeps_its_effects(tmp_path):
    panel = Shop(date(2024, 11, 18), 760, alike("tv", 4, 50, BLACK_FRIDAY)).panel
    model = fit_family("multiplicative", panel, 1)
    model.save(tmp_path)
    assert model.preprocessor.effects.lifts.max() > 4
    assert_frame_equal(Predictor.load(tmp_path).forecast(panel), model.forecast(panel))


def test_the_effects_can_be_switched_off():
    shop = Shop(date(2024, 11, 18), 760, alike("tv", 4, 50, BLACK_FRIDAY), train={"event_effects": False})
    assert dataset_of(shop.panel).preprocessor.effects is None


@pytest.mark.parametrize(("on", "off"), [(1.0, 0.0), (0.2, None), ("flyer", "none"), ("flyer", None)])
def test_a_promotion_that_began_lately_has_its_effect(on, off):
    origin = date(2025, 6, 2)

    def promoted(number, day):
        return day >= origin - timedelta(56) and (day.toordinal() // 7 + number) % 3 == 0

    def marked(rows, time):
        days = rows.select(pl.col("product").str.slice(4).cast(int), time).iter_rows()
        return rows.with_columns(promo=pl.Series([on if promoted(*row) else off for row in days]))

    products = {f"item{n}": (50, lambda day, n=n: ordinary(day) + 2 * promoted(n, day)) for n in range(6)}
    shop = Shop(origin, 364, products, data={"known": ["promo"]})
    plan = marked(shop.truth.select("product", date="time"), "date")
    panel = panel_of(marked(shop.sales, "date"), shop.settings, plan)
    assert error(shop.beside_truth(fit_family("ets", panel, 1).forecast(panel))) < 0.1
