"""The multiplicative family finds the factors that simulated sales were made from."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from support.patterns import Shop, alike, error
from support.seeds import generator
from support.shops import daily_sales, daily_settings, day, fit_family, panel_of

from shelfcast.data.panel.windows import Windows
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


def priced(days=120, unpriced_until=0, currency=30):
    """The first product has no price before a day."""
    blank = (pl.col("product") == "p0") & (pl.col("date") < day(unpriced_until))
    return daily_sales(2, 3, days).with_columns(price=pl.when(~blank).then(currency * pl.col("price")))


def forecast_of(sales, settings=None, plan=None):
    panel = panel_of(sales, settings or daily_settings(), plan)
    return fit_family("multiplicative", panel, 1).forecast(panel).sort("store", "product", "time")


@pytest.mark.parametrize("monotone", [True, False])
def test_a_product_that_never_had_a_price_keeps_its_level(monotone):
    sales = priced(unpriced_until=120)
    forecast = forecast_of(sales, daily_settings(train={"monotone_price": monotone})).filter(product="p0")
    assert forecast["mean"].mean() == pytest.approx(sales.filter(product="p0", promotion=0)["units"].mean(), rel=0.3)


def test_the_currency_makes_no_difference():
    assert forecast_of(priced(currency=1e3))["mean"].to_numpy() == pytest.approx(
        forecast_of(priced())["mean"].to_numpy(), rel=0.01
    )


def test_nor_does_the_unit_of_a_column_that_closes_periods():
    sales = priced().with_columns(opened=(pl.col("rain") * 5).floor()).with_columns(pl.col("units") * pl.col("opened"))
    settings = daily_settings({"known": ["price", "promotion", "opened"]})
    small, large = (forecast_of(sales.with_columns(pl.col("opened") * unit), settings)["mean"] for unit in (1, 1e6))
    assert large.to_numpy() == pytest.approx(small.to_numpy(), rel=0.01)


def test_a_first_price_after_the_horizon_does_not_reach_an_earlier_origin():
    panel = panel_of(priced(unpriced_until=110), daily_settings())
    predictor = fit_family("multiplicative", panel, 1, panel.origin - 30)
    model, dataset = predictor.members["multiplicative"], predictor.dataset(panel, panel.everyone)
    both = Windows(np.zeros(2, np.int64), panel.origin - np.array([30, 7]))
    alone, together = (model.predict(dataset, windows).mean[0].numpy() for windows in (both[:1], both))
    assert alone == pytest.approx(together, rel=1e-4)


def test_a_slow_column_that_the_plan_lacks_stays_where_it_was():
    sales = priced().with_columns(outlets=10 + (pl.col("date") - day(0)).dt.total_days() / 3)
    sales = sales.with_columns(pl.col("units") * pl.col("outlets") / 10)
    settings = daily_settings({"known": ["price", "promotion", "outlets"]})
    days = pl.DataFrame({"date": [day(120 + lead) for lead in range(7)], "outlets": sales["outlets"].max()})
    plan = sales.select("store", "product").unique().join(days, how="cross")
    assert forecast_of(sales, settings)["mean"].sum() == pytest.approx(
        forecast_of(sales, settings, plan)["mean"].sum(), rel=0.01
    )


def test_a_launch_does_not_multiply_for_ever():
    months = pl.date_range(date(2024, 1, 1), date(2024, 8, 1), "1mo", eager=True)
    sales = pl.DataFrame({"product": "new", "date": months, "units": [1, 3, 10, 30, 100, 300, 900, 2000]})
    data = {"sales": "", "keys": ["product"], "time": "date", "targets": ["units"]}
    panel = panel_of(sales, {"name": "shop", "data": data, "frequency": "1mo", "horizon": 24})
    assert fit_family("multiplicative", panel, 1).forecast(panel)["q0.5"].is_between(2000, 20_000).all()
