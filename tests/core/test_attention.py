"""What needs a look, on simulated steady Poisson sales and on cases planted in them."""

import numpy as np
import polars as pl
import pytest
from support.report_pages import Page, facts_of, flat_forecast
from support.seeds import generator
from support.shops import day, panel_of

from shelfcast.attention import Review, needs_a_look
from shelfcast.evaluation.outturn import outturn
from shelfcast.overrides import Overrides, adjust

DAYS, ITEMS = 42, 300
ITEM, DATE = pl.col("item").cast(int), pl.col("date")
RATE = pl.when(ITEM < 10).then(40.0).otherwise(0.2 * 1.02**ITEM)


def shop(demand=RATE, stock=None, price=None, plan=None):
    rows = pl.DataFrame({"item": np.arange(ITEMS).astype(str)}).join(
        pl.DataFrame({"date": [day(number) for number in range(DAYS + 7)]}), how="cross"
    )
    rows = rows.with_columns(wanted=generator(0).poisson(rows.select(demand).to_series()), offer=pl.lit("none"))
    units = pl.col("wanted") if stock is None else pl.min_horizontal("wanted", stock.round())
    rows = rows.with_columns(
        units=units, empty=(units < pl.col("wanted")).cast(float), price=1.0 if price is None else price
    )
    data = {
        "sales": "",
        "keys": ["item"],
        "time": "date",
        "targets": ["units"],
        "stockout": "empty",
        "known": ["offer"],
    }
    settings = {
        "name": "x",
        "data": data | ({} if price is None else {"price": "price"}),
        "frequency": "1d",
        "horizon": 7,
    }
    return panel_of(rows.filter(day(DAYS) > DATE), settings, plan and plan(rows.filter(day(DAYS) <= DATE)))


def reviewed(panel, now=RATE, then=RATE, overrides=None):
    earlier = [flat_forecast(panel, then, earlier=back) for back in (1, 7, 14)]
    forecast, unused = flat_forecast(panel, now), ()
    if overrides:
        made = adjust(forecast, panel, Overrides.from_frame(pl.DataFrame(overrides), panel.config))
        forecast, unused = made.beside(forecast), made.unused
    return needs_a_look(Review(panel, forecast, earlier[0], outturn(earlier, panel), panel.notes, unused))


def times(item, factor, *when):
    return pl.when(item == ITEM, *when).then(factor).otherwise(1)


@pytest.mark.parametrize("stock", [None, 0.8 * RATE + 1])
def test_steady_sales_give_an_empty_list_even_if_they_often_sell_out(stock):
    panel = shop(stock=stock)
    found = reviewed(panel, now=RATE * (1 + 0.1 * (ITEM % 3 - 1)))
    assert found.is_empty()
    assert "Nothing stands out" in Page(facts_of(panel, attention=found)).text


def planted(price=None):
    def plan(rows):
        offer = pl.when(ITEM == 5, day(DAYS) == DATE).then(pl.lit("radio")).otherwise("offer")
        return rows.filter(ITEM != 4).with_columns(offer=offer)

    panel = shop(RATE * times(1, 1.5) * times(6, 0.6), price=price, plan=plan)
    now = RATE * times(2, 0.25) * times(3, 5, pl.col("time") == day(DAYS + 6))
    slip = {"item": "nought", "from": day(DAYS), "to": day(DAYS), "value": 5, "reason": "a slip"}
    return panel, reviewed(panel, now, overrides=[slip])


def test_one_of_each_kind_comes_out_by_units_at_stake():
    panel, found = planted()
    kinds = ["left out", "change", "peak", "bias", "bias", "plan", "override"]
    assert sorted(found.select("kind", "item").rows(), key=str) == sorted(
        zip(kinds, [*"423165", None], strict=True), key=str
    )
    units = dict(found.select("item", "units").rows())
    assert [units[item] for item in "25"] == [180, 40]
    assert [units[item] for item in "4316"] == pytest.approx([280, 160, 140, 112], abs=45)
    assert found["units"].is_sorted(descending=True) and found["money"].count() == 0
    page = Page(facts_of(panel, attention=found))
    for words in ("item 2 The forecast for Mon 12 Feb to Sat 17 Feb 2024 is down from 240 to 60.0", "old number. 180 "):
        assert words in page.text
    assert ("a", {"href": "#/item=2"}) in page.tags


def test_money_ranks_them_where_there_is_a_price():
    found = planted(price=2.0 * times(5, 50))[1]
    assert found.select("kind", "units", "money").row(0) == ("plan", 40, 4000)


def test_one_bulk_order_is_no_bias_and_one_that_has_been_put_right_is_not_listed():
    panel = shop(RATE * times(1, 1.6) * times(2, 20, day(DAYS - 3) == DATE))
    assert reviewed(panel)["item"].to_list() == ["1"]
    assert reviewed(panel, now=RATE * times(1, 1.6))["kind"].to_list() == ["change"]
    assert reviewed(panel, overrides=[{"item": "1", "factor": 1.7, "reason": "new display"}]).is_empty()


def test_what_many_series_share_makes_one_line():
    late = times(20, 200, pl.col("time") == day(DAYS))
    found = reviewed(shop(), now=RATE * late * pl.when(ITEM < 10, pl.col("time") == day(DAYS + 6)).then(4).otherwise(1))
    assert found.select("kind", "series_count").rows() == [("peak", 10), ("change", 1)]
    (line,) = reviewed(shop(RATE * 1.13)).filter(pl.col("item").is_null()).to_dicts()
    assert line["series_count"] > 250 and "too low" in line["what"] and "factor of about 1.1" in line["advice"]
