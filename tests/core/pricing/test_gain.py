"""A plan's gain: against holding the price, less what the search wins from the model's errors, and with a range."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl
import pytest
from support.markdowns import PaperModel, config_of, laid_out, shown

from shelfcast.pricing import optimise

SERIES = [shown(f"item {number}", {8: 9.0}, stock=4 + number) for number in range(6)]


@dataclass
class Unsure(PaperModel):
    """Its sensitivity may be off by `error` either way."""

    error: float = 0.0
    switching: float = 0.0
    shared_luck: float = 0.0

    def forecast_mean(self, prices):
        return self.mean(prices)

    def alternatives(self, rows):
        others = [replace(self, sensitivity=self.sensitivity + sign * self.error) for sign in (1, -1)]
        for other in others:
            other.future = replace(self.future, **{name: array[rows] for name, array in vars(self.future).items()})
            other.drawn, other.shape = self.drawn[rows], self.shape[rows]
        return others


def totals(model, **pricing):
    best = optimise(model, *laid_out(config_of(**pricing), *SERIES))
    return best.summary.select(pl.col("value", "^gain.*$").sum()).row(0, named=True), best


def test_the_less_sure_the_model_the_lower_its_gain_and_the_wider_the_range():
    plain, sure, unsure = (totals(model)[0] for model in (PaperModel(), Unsure(), Unsure(error=1.5)))
    assert sure["gain"] == pytest.approx(plain["gain"]) and plain["gain"] > 0
    assert unsure["value"] == pytest.approx(plain["value"])
    assert 0 < unsure["gain"] < 0.98 * sure["gain"]
    assert unsure["gain_high"] - unsure["gain"] == pytest.approx(unsure["gain"] - unsure["gain_low"])
    assert unsure["gain_high"] - unsure["gain_low"] > 2 * (sure["gain_high"] - sure["gain_low"]) > 0


def test_a_model_that_does_not_know_its_errors_gives_no_range():
    _, best = totals(PaperModel())
    assert best.plan["gain_low"].is_null().all() and best.summary["gain_high"].is_null().all()
    assert "range" not in best.headline()


def test_the_gain_over_holding_does_not_depend_on_the_current_policy():
    config = config_of()
    plan = pl.concat(SERIES).select("item", time=pl.datetime(2026, 3, 2, 13), price=1.0, full_price=10.0)
    held = optimise(PaperModel(), *laid_out(config, *SERIES)).summary
    cut = optimise(PaperModel(), *laid_out(config, *SERIES, plan=plan)).summary
    assert held["gain_over_holding"].to_numpy() == pytest.approx(held["gain"].to_numpy())
    assert cut["gain_over_holding"].to_numpy() == pytest.approx(held["gain"].to_numpy(), abs=0.02)
    assert np.abs(cut["gain"] - held["gain"]).min() > 0.1


@dataclass
class Switching(Unsure):
    def mean(self, prices, rows=slice(None)):
        reduced = super().mean(prices, rows)[..., 1]
        return np.stack([9 - 0.1 * reduced * (prices[..., 1] < 10), reduced], axis=-1)


def test_buyers_who_switch_are_lost_with_each_unit_sold():
    plan = totals(Switching(rate=1, switching=1))[1].plan
    assert plan["lost_revenue"].to_numpy() == pytest.approx(0.1 * 10 * plan["units"].to_numpy(), abs=1e-3)


def test_stock_that_lasts_displaces_less_where_both_targets_share_their_luck():
    """The reference draws the luck, and counts the sales lost in each period that starts with stock."""
    model = Unsure(rate=1, sensitivity=0, diversion=0.5, shared_luck=1)
    lost = optimise(model, *laid_out(config_of(max_changes=0), SERIES[0])).plan["lost_revenue"]
    rng = np.random.default_rng(0)
    luck = rng.gamma(3, 1 / 3, (100_000, 1))
    sales = rng.poisson(luck, (len(luck), 8))
    assert lost.to_numpy() == pytest.approx((0.5 * luck * (sales.cumsum(axis=1) - sales < 4)).mean(axis=0), abs=0.01)


def test_a_series_whose_price_is_held_gains_nothing_over_holding():
    summary = totals(Unsure(sensitivity=0.2, error=3), current_policy=[0.1, 0.7])[1].summary
    held = summary.filter(pl.col("changes") == 0)
    assert held.height and held["gain"].min() > 0
    assert set(held["gain_over_holding"]) == {0}


def test_the_correction_takes_no_more_than_the_search_claimed():
    total = totals(Unsure(sensitivity=1.4, error=8))[0]
    assert total["gain"] > -1e-6 and total["gain_over_holding"] > -1e-6
