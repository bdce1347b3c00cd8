"""The multiplicative family finds the factors that simulated sales were made from."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from support.patterns import Shop, alike, error
from support.seeds import generator
from support.shops import daily_sales, daily_settings, day, fit_family, panel_of

from shelfcast.models.families.multiplicative.kernels import Kernel, Mixture

ORIGIN = date(2025, 6, 2)


def test_a_path_is_the_gaussian_process_posterior():
    kernel, values = Kernel(0.1, 1.0, 0.5, 1.5, 20.0), generator().normal(size=(3, 70)).cumsum(axis=1)
    covariance = kernel.covariance(75, 7.0)
    gain = np.linalg.solve(covariance[:70, :70], covariance[:70, 70:])
    path = Mixture([kernel], [1.0], 7.0).path(values, 5)
    assert path.mean[:, 70:] == pytest.approx(values @ gain)
    variance = np.diag(covariance[70:, 70:] - covariance[70:, :70] @ gain)
    assert path.variance[0, 70:] / path.variance[0, 70] == pytest.approx(variance / variance[0])


def test_a_young_product_takes_the_season_of_the_others():
    def summer(day):
        return 1 + 0.6 * np.cos(2 * np.pi * (day - date(2025, 8, 15)).days / 365.25)

    products = alike("old", 8, 30, summer) | {"young": (30, lambda day: summer(day) * (day > date(2025, 2, 1)))}
    rows = Shop(ORIGIN, 770, products, horizon=26, frequency="1w").forecast()
    assert error(rows, "old") < 0.06
    assert error(rows, "young") < 0.1


def test_a_plain_product_does_not_take_the_season_of_its_neighbours():
    def summer(day):
        return np.exp(1.5 * np.cos(2 * np.pi * (day - date(2025, 8, 15)).days / 365.25))

    products = alike("ice", 4, 30, summer) | alike("plain", 4, 30)
    assert error(Shop(ORIGIN, 406, products, horizon=13, frequency="1w").forecast(), "plain") < 0.08


def test_its_range_holds_and_widens_where_the_level_wanders():
    def wandering(seed):
        steps = np.exp(generator(seed).normal(0, 0.05, 200).cumsum())
        return lambda day: steps[(day - ORIGIN).days // 7 + 150]

    shop = Shop(ORIGIN, 1050, {f"p{n}": (200, wandering(n + 1)) for n in range(150)}, horizon=20, frequency="1w")
    rows = shop.forecast().with_columns(width=(pl.col("q0.9") - pl.col("q0.1")) / pl.col("mean"))
    held = rows.select(pl.col("demand").is_between("q0.1", "q0.9").mean()).item()
    widths = rows.group_by("time").agg(pl.mean("width")).sort("time")["width"]
    assert 0.68 < held < 0.9
    assert widths[-1] > 2.5 * widths[0]


def test_it_learns_promotions_and_the_response_to_price():
    sales, settings = daily_sales(days=127), daily_settings()
    history, future = (sales.filter((pl.col("date") < day(120)) == past) for past in (True, False))
    panel = panel_of(history, settings, future.select("store", "product", "date", "price", "promotion"))
    rows = (
        fit_family("multiplicative", panel, 1)
        .forecast(panel)
        .join(future.rename({"date": "time"}), ["store", "product", "time"])
    )
    assert (rows["mean"] - rows["units"]).abs().sum() / rows["units"].sum() < 0.12


def test_sales_go_by_the_days_open_and_not_by_an_index_that_only_drifts():
    def days_open(number, day):
        return [6, 6, 5, 6, 3, 6, 0, 6, 6][((day - ORIGIN).days // 7 + number) % 9]

    def marked(rows):
        days = list(rows.select(pl.col("product").str.slice(1).cast(int), "date").iter_rows())
        index = [100 + (day - ORIGIN) / timedelta(100) for _, day in days]
        return rows.with_columns(open=pl.Series([days_open(*row) for row in days]), index=pl.Series(index))

    products = {f"s{n}": (100, lambda day, n=n: days_open(n, day) / 6) for n in range(9)}
    shop = Shop(ORIGIN, 280, products, horizon=9, frequency="1w", data={"known": ["open", "index"]})
    panel = panel_of(marked(shop.sales), shop.settings, marked(shop.truth.select("product", date="time")))
    model = fit_family("multiplicative", panel, 1)
    rows = shop.beside_truth(model.forecast(panel))
    assert error(rows) < 0.04
    assert rows.filter(demand=0)["q0.9"].max() == 0
    assert not model.members["multiplicative"]._targets[0].regressors.terms
