"""Weekdays that never have a sale."""

from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest
from support.shops import daily_settings, day, panel_of

from shelfcast.data.panel import Panel
from shelfcast.data.panel.closures import closed_periods, closure_notes
from shelfcast.data.panel.windows import Windows

BARE = {"known": [], "observed": [], "static": [], "text": None, "price": None}
SATURDAY, SUNDAY = 5, 6


def sales_of(rates, days=140, zeros=True):
    """`rates` gives each store and product its mean on a day. Day 0 is a Monday."""
    rng = np.random.default_rng(0)
    rows = [(*keys, day(n), float(rng.poisson(rate(n)))) for keys, rate in rates.items() for n in range(days)]
    sales = pl.DataFrame(rows, schema=["store", "product", "date", "units"], orient="row")
    return sales if zeros else sales.filter(pl.col("units") > 0)


def panel_from(sales, plan=None, data=None, **settings):
    return panel_of(sales, daily_settings(BARE | (data or {}), clusters=[], **settings), plan)


def closed(panel, back=0, periods=7, year_back=False):
    """By series: the days, counted from day 0, that are closed among those that follow an origin."""
    origins = Windows(panel.everyone, np.full(panel.series.height, panel.origin - back))
    ticks = origins.tick[:, None] + np.arange(periods)
    days = np.array([(time.date() - day(0)).days for time in panel.clock.starts(ticks[0]).tolist()])
    shut = closed_periods(panel, origins, ticks, year_back)
    return {"/".join(keys): sorted(set(days[own])) for keys, own in zip(panel.series.rows(), shut, strict=True)}


def except_on(*weekdays, rate=30):
    return lambda n: rate * (n % 7 not in weekdays)


@pytest.mark.parametrize("zeros", [True, False])
@pytest.mark.parametrize("kind", ["periods", "transactions"])
def test_a_store_and_a_busy_series_have_their_own_closed_days(zeros, kind):
    rates = {
        ("a", "busy"): except_on(SUNDAY),
        ("a", "slow"): except_on(SUNDAY, rate=0.2),
        ("b", "busy"): except_on(),
        ("b", "lunch"): except_on(SATURDAY),
        ("b", "slow"): except_on(SUNDAY, rate=0.2),
    }
    panel = panel_from(sales_of(rates, zeros=zeros), data={"kind": kind})
    assert closed(panel) == {"a/busy": [146], "a/slow": [146], "b/busy": [], "b/lunch": [145], "b/slow": []}
    (note,) = closure_notes(panel)
    assert (
        "2 series had no sale on Sundays: a / busy; a / slow. 1 series had no sale on Saturdays: b / lunch."
        in note.message
    )


def test_a_new_store_keeps_the_days_of_the_business_also_once_stored(tmp_path):
    sales = sales_of({("a", "p"): except_on(SATURDAY, SUNDAY)}, days=137, zeros=False)
    panel = panel_from(sales, pl.DataFrame({"store": ["a", "new"], "product": "p", "date": day(137)}))
    panel.save(tmp_path)
    assert closed(Panel.load(tmp_path, panel.config)) == {"a/p": [138, 139], "new/p": [138, 139]}


def test_luck_closes_nothing():
    rates = {("a", f"p{n}"): except_on(rate=rate) for n, rate in enumerate(np.geomspace(0.02, 2, 300))}
    assert not any(closed(panel_from(sales_of(rates))).values())
    assert closed(panel_from(sales_of({("a", "p"): except_on(SUNDAY)}, days=21))) == {"a/p": []}


def test_the_first_sunday_with_a_sale_opens_the_next_but_not_itself():
    panel = panel_from(sales_of({("a", "p"): lambda n: 30 * (n % 7 != SUNDAY or n > 135)}))
    assert (closed(panel), closed(panel, back=1)) == ({"a/p": []}, {"a/p": [139]})


def test_hours_after_midnight_belong_to_the_evening_before():
    hours = [datetime(2024, 1, 1, 20) + timedelta(days=n, hours=h) for n in range(42) if n % 7 for h in range(6)]
    sales = pl.DataFrame({"store": "a", "product": "p", "date": hours, "units": 2.0})
    panel = panel_from(sales, frequency="1h", calendar={"opens": "20:00", "closes": "02:00"})
    ticks = panel.timeline.ticks[panel.timeline.ticks >= panel.origin][None, :8]
    shut = closed_periods(panel, Windows(panel.everyone, ticks[:, 0]), ticks, year_back=False)
    assert shut.tolist() == [[True] * 6 + [False] * 2]


def test_this_mornings_sales_open_today_but_a_backtest_does_not_see_them_early():
    hours = [datetime(2024, 1, 1, 9) + timedelta(days=n, hours=h) for n in range(42) if n % 7 != SUNDAY for h in (0, 1)]
    sales = pl.DataFrame({"store": "a", "product": "p", "date": [*hours, datetime(2024, 2, 11, 9)], "units": 2.0})
    panel = panel_from(sales, frequency="1h", calendar={"opens": "09:00", "closes": "11:00"})
    assert (closed(panel, periods=1), closed(panel, back=1, periods=1)) == ({"a/p": []}, {"a/p": [41]})


def test_last_years_exceptions_stay_open_but_hours_that_were_given_up_do_not():
    rates = {
        ("a", "advent"): lambda n: 30 * (n % 7 != SUNDAY or n == 125),
        ("b", "cut"): lambda n: 30 * (n % 7 != SUNDAY or n < 300),
    }
    panel = panel_from(sales_of(rates, days=469))
    assert closed(panel, periods=35, year_back=True) == {"a/advent": [475, 503], "b/cut": [475, 482, 489, 496, 503]}


def test_a_plan_or_the_calendar_can_open_a_day():
    sales = sales_of({(store, "p"): except_on(SUNDAY) for store in "ab"}, days=154)
    sales = sales.with_columns(open=(pl.col("units") > 0).cast(pl.Float64), offer=pl.col("date").dt.day() % 2)
    history, plan = sales.filter(pl.col("date") < day(140)), sales.filter(pl.col("date") >= day(140))
    plan = plan.with_columns(open=pl.when(store="a", date=day(146)).then(1).otherwise("open"), offer=1)
    hours = [{"where": {"store": "b"}, "dates": day(153), "opens": "10:00"}]
    panel = panel_from(history, plan, {"known": ["open", "offer"]}, horizon=14, calendar={"hours": hours})
    assert closed(panel, periods=14) == {"a/p": [153], "b/p": [146]}


def test_an_empty_shelf_is_no_closure_and_the_calendars_own_days_need_no_note():
    sales = sales_of({("a", "p"): except_on(SUNDAY)}).with_columns(empty=(pl.col("units") == 0).cast(pl.Float64))
    assert closed(panel_from(sales, data={"stockout": "empty"})) == {"a/p": []}
    assert closure_notes(panel_from(sales, calendar={"hours": [{"days": "sun", "closed": True}]})) == ()
