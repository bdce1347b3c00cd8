from datetime import date, datetime

import polars as pl

from shelfcast.config import parse_config
from shelfcast.data.grid.quantise import quantise
from shelfcast.evaluation.accuracy import score_forecasts
from shelfcast.evaluation.metrics import breakdown


def settings(frequency="1d", **data):
    data = {"sales": "sales.csv", "keys": "store", "time": "start", "targets": "units", **data}
    return parse_config({"name": "shop", "data": data, "frequency": frequency, "horizon": 3})


def day(number):
    return date(2024, 1, number)


def hour(number):
    return datetime(2024, 1, 1, number)


def published(times, mean=2.0, store=1):
    values = {"mean": mean, "q0.1": 0.5, "q0.5": 1.5, "q0.9": 3.5}
    labels = {"store": store, "target": "units", "origin": times[0], "model_version": "1"}
    return pl.DataFrame({"time": times, **values, **labels})


def daily(**columns):
    """Sales equal the day of the month, so the weekly naive error is 7."""
    days = range(1, 16)
    return pl.DataFrame({"store": "1", "time": map(day, days), "units": map(float, days), **columns})


def scored(forecasts, sales, config):
    return score_forecasts(pl.concat(forecasts), quantise(sales, config), config)


def test_each_origin_is_scored_on_the_periods_that_have_arrived():
    forecasts = [published([day(first + lead) for lead in range(3)]) for first in (12, 15)]
    rows = scored([*forecasts, published([day(12)], store=2)], daily(), settings())
    assert rows.select("origin", "lead", "actual").rows() == [
        (day(12), 1, 12),
        (day(12), 2, 13),
        (day(12), 3, 14),
        (day(15), 1, 15),
    ]
    assert rows.select("store", "naive_mae", "naive_mse", "cluster").unique().rows() == [("1", 7, 49, "all")]
    assert breakdown(rows, (0.1, 0.5, 0.9))["mae"][0] == 13.5 - 1.5


def test_unknown_and_sold_out_periods_are_skipped_and_keep_their_leads():
    sales = daily(empty=[0.0] * 12 + [0.25, None, 0.0]).filter(pl.col("time") != day(12))
    rows = scored([published([day(12), day(13), day(14)])], sales, settings(stockout="empty"))
    assert rows.select("lead", "actual").rows() == [(3, 14)]


def test_periods_after_the_stock_ran_out_are_skipped():
    sales = daily(stock="6").with_columns(pl.when(pl.col("units") <= 3).then("units").otherwise(0))
    rows = scored([published([day(2), day(3), day(4)])], sales, settings(stock={"units": "stock"}))
    assert rows["actual"].to_list() == [2, 3]


def test_nothing_is_scored_before_actuals_arrive_or_under_other_quantiles():
    assert scored([published([day(16)])], daily(), settings()).is_empty()
    assert scored([published([day(12)]).drop("q0.9")], daily(), settings()).is_empty()
    assert scored([published([day(12)]).clear()], daily(), settings()).is_empty()


def test_intervals_are_scored_only_as_whole_recorded_totals():
    edges = [hour(number) for number in (0, 3, 6, 7, 10)]
    sales = pl.DataFrame({"store": "1", "time": edges[:-1], "end": edges[1:], "units": [9.0, 7.0, 1.0, 5.0]})
    forecast = published([hour(number) for number in range(2, 9)])
    rows = scored([forecast], sales, settings("1h", kind="intervals", end="end"))
    # A Poisson with mean 6 has its 0.1, 0.5 and 0.9 quantiles at 3, 6 and 9.
    assert rows.select("time", "lead", "actual", "mean", "q0.1", "q0.5", "q0.9").rows() == [
        (hour(3), 2, 7, 6, 3, 6, 9),
        (hour(6), 5, 1, 2, 0.5, 1.5, 3.5),
    ]
