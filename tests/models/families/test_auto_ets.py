from datetime import date

import numpy as np
import polars as pl
import pytest
from statsmodels.tsa.exponential_smoothing.ets import ETSModel
from support.seeds import generator
from support.shops import fit_family, panel_of

from shelfcast.data.panel.windows import Span
from shelfcast.models.families.auto_ets import AutoETS
from shelfcast.models.families.auto_ets.forms import Forms
from shelfcast.models.families.auto_ets.kalman import run_filter
from shelfcast.models.families.auto_ets.model import gamma_quantiles
from shelfcast.models.families.auto_ets.rates import USUAL_RATES, estimate_rates
from shelfcast.models.training.model import Budget, FitJob

MONTHS = pl.date_range(date(2018, 1, 1), date(2025, 12, 1), "1mo", eager=True)
TIME = np.arange(len(MONTHS))
SEASON = np.array([0.7, 0.7, 0.9, 1, 1, 1.1, 1.2, 1, 0.9, 0.9, 1, 1.6])[TIME % 12]


def monthly_panel(**series):
    frames = [pl.DataFrame({"item": k, "date": MONTHS[: len(v)], "units": v * 1.0}) for k, v in series.items()]
    data = {"sales": "", "keys": ["item"], "time": "date", "targets": ["units"]}
    return panel_of(pl.concat(frames), {"name": "shop", "data": data, "frequency": "1mo", "horizon": 12})


def year_ahead(past):
    """For [month, series], with the usual rates."""
    past = np.pad(past.astype(float), ((60 - len(past), 0), (0, 0)), constant_values=np.nan)
    forms = Forms(past, 12, np.tile(USUAL_RATES, (past.shape[1], 1, 1)), 12)
    return forms.forecast(np.tile(np.arange(12)[:, None], past.shape[1]))


def test_the_filter_ends_where_statsmodels_does_from_the_best_first_state():
    values, (alpha, beta, phi) = 50 + TIME[:30] + generator().normal(0, 3, 30), (0.4, 0.1, 0.9)
    model = ETSModel(values, trend="add", damped_trend=True)

    def smoothed(*state):
        return model.smooth([alpha, beta, phi, *state])

    plain = smoothed(0, 0).resid
    state = np.linalg.lstsq(np.stack([plain - smoothed(*unit).resid for unit in np.eye(2)], axis=1), plain)[0]
    path = run_filter(np.append(values, [np.nan] * 6), np.array([alpha, beta, phi]), np.array(0.0), np.array(1e6))
    assert path.mean[30:] == pytest.approx(smoothed(*state).forecast(6), rel=1e-5)
    carried = alpha + beta * np.cumsum(phi ** np.arange(1, 6))
    assert path.variance[30:] == pytest.approx(np.cumsum(np.append(1, carried**2)), rel=1e-3)


def test_rates_tell_a_wandering_level_from_a_steady_one():
    noise = generator().normal(0, 1, 200)
    assert estimate_rates(50 + noise)[0, 0] < 0.2
    assert estimate_rates(50 + noise.cumsum())[0, 0] > 0.7


def test_follows_the_growth_of_a_single_series_from_a_much_later_origin():
    truth = 1000 + 100 * TIME
    sales = generator().poisson(truth)
    predictor = fit_family("auto_ets", monthly_panel(a=sales[:36]), steps=1)
    for known in (36, 72):
        forecast = predictor.forecast(monthly_panel(a=sales[:known]))
        assert forecast["mean"].to_numpy() == pytest.approx(truth[known : known + 12], rel=0.04)
        assert (forecast["q0.9"] - forecast["q0.1"]).diff().min() > 0


@pytest.mark.parametrize("truth", [(300 + 10 * TIME) * SEASON, 300 + 10 * TIME + 300 * (SEASON - 1), 500 * SEASON])
def test_finds_trend_and_season_through_unknown_periods(truth):
    past = truth[:48, None] * generator().normal(1, 0.02, (48, 50))
    past[generator(1).random(past.shape) < 0.1] = np.nan
    past[-2:] = np.nan
    assert np.abs(year_ahead(past).mean / truth[48:60, None] - 1).mean() < 0.03


def test_finds_no_season_in_noise():
    assert year_ahead(generator().normal(100, 10, (36, 200))).mean.std(axis=0).mean() < 2.5


@pytest.mark.parametrize("known", [4, 12, 36])
@pytest.mark.parametrize("growth", [0, 20])
def test_its_range_holds(known, growth):
    wander = generator(1).normal(0, 15, (known + 12, 500)).cumsum(axis=0)
    sales = generator().poisson(2000 + growth * TIME[: known + 12, None] + wander)
    low, high = np.moveaxis(gamma_quantiles(year_ahead(sales[:known]), np.array([0.1, 0.9])), -1, 0)
    held = ((low <= sales[known:]) & (sales[known:] <= high)).mean()
    assert 0.7 < held < (0.92 if known > 4 else 1.01)


def test_with_no_time_only_the_largest_seller_is_fitted_and_an_update_keeps_the_others():
    sizes = {"a": 10, "b": 900, "c": 100}
    panel = monthly_panel(**{name: generator().poisson(size, 30) for name, size in sizes.items()})
    predictor = fit_family("auto_ets", panel, steps=2)
    earlier, dataset = predictor.members["auto_ets"], predictor.dataset(panel)
    job = FitJob("auto_ets", dataset, Span.before(panel, panel.origin), Budget(deadline=0), 0)
    hurried, updated = (AutoETS(dataset.shape, earlier.options) for _ in range(2))
    hurried.fit(job)
    updated.fit(job, earlier)
    assert hurried.own["item"].to_list() == ["b"]
    assert updated.own["item"].to_list() == ["b", "c"]


def test_a_series_keeps_its_own_rates_when_others_arrive():
    noise = generator().normal(0, 30, (3, 60))
    series = {"steady": 3000 + noise[0], "still": 3000 + noise[1], "wanders": 3000 + noise[2].cumsum()}
    predictor = fit_family("auto_ets", monthly_panel(**series), steps=3)
    before = predictor.forecast(monthly_panel(**series))
    after = predictor.forecast(monthly_panel(first=series["wanders"], **series))
    assert after.filter(pl.col("item") != "first")["q0.9"].to_list() == pytest.approx(before["q0.9"].to_list())
    assert after.filter(item="first")["q0.9"].to_list() != pytest.approx(after.filter(item="wanders")["q0.9"].to_list())


@pytest.mark.parametrize(("frequency", "year"), [("1mo", 12), ("1q", 4)])
def test_a_yearly_peak_is_no_one_off_but_a_lone_one_is(frequency, year):
    truth = np.where(np.arange(5 * year) % year == year - 1, 3000.0, 1000.0)
    sales = truth[: 4 * year] * generator().normal(1, 0.01, 4 * year)
    sales[3 * year + 1] = 30_000
    frame = pl.DataFrame({"item": "a", "date": MONTHS.gather_every(12 // year)[: 4 * year], "units": sales})
    data = {"sales": "", "keys": ["item"], "time": "date", "targets": ["units"]}
    panel = panel_of(frame, {"name": "shop", "data": data, "frequency": frequency, "horizon": year})
    forecast = fit_family("auto_ets", panel, steps=1).forecast(panel)
    assert forecast["mean"].to_numpy() == pytest.approx(truth[-year:], rel=0.1)
