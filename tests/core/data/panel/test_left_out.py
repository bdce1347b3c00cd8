"""Every series with no forecast is counted and named."""

import polars as pl
from support.shops import daily_sales, daily_settings, day, panel_of

from shelfcast.data.panel import Panel
from shelfcast.data.panel.left_out import LeftOut

SALES = daily_sales(stores=1, days=100)


def until(**days):
    return SALES.filter(
        pl.col("date") < pl.col("product").replace_strict({k: day(n) for k, n in days.items()}, default=day(100))
    )


def test_each_is_named_with_its_reason_and_last_row(tmp_path):
    plan = SALES.filter(product="p0").tail(1).with_columns(date=day(100))
    panel = panel_of(until(p1=50, p3=99), daily_settings(), plan)
    panel.save(tmp_path)
    left_out = LeftOut(Panel.load(tmp_path, panel.config))
    assert left_out.table().rows() == [
        ("s0", "p2", "not in the plan", day(99)),
        ("s0", "p3", "not in the plan", day(98)),
        ("s0", "p1", "discontinued", day(49)),
    ]
    assert [(note.count, note.warning) for note in left_out.notes] == [(1, True), (2, True)]
    assert "1 series left out of the forecast as discontinued: s0 / p1 / whole milk 1." in left_out.notes[0].message


def test_markdowns_that_ended_are_counted_named_for_a_week_and_not_warned_of():
    expiry = pl.col("product").replace_strict({"p0": day(30), "p1": day(97)}, default=day(110))
    sales = until(p0=31, p1=98).with_columns(units=1.0, expiry=expiry, stock=100 + (pl.col("product") != "p2"))
    left_out = LeftOut(panel_of(sales, daily_settings({"expires": "expiry", "stock": {"units": "stock"}})))
    assert left_out.table().select("product", "reason").rows() == [("p2", "sold out"), ("p1", "expired")]
    assert [(note.count, note.warning) for note in left_out.notes] == [(1, False), (2, False)]


def test_a_key_may_be_called_reason():
    panel = panel_of(until(p1=50).rename({"store": "reason"}), daily_settings({"keys": ["reason", "product"]}))
    assert LeftOut(panel).table().select("reason", "left_out_reason").rows() == [("s0", "discontinued")]
