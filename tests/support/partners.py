"""Simulated shops given as arrays, for the families that read related products and past promotions."""

import numpy as np
import polars as pl

from shelfcast.data.panel.windows import Windows
from shelfcast.models.prediction.horizons import ForecastHorizons

from .seeds import generator
from .shops import START, WEEK, daily_settings, fit_family, panel_of


def shop_of(rates, known=None, static=None, noise=None, **settings):
    """The panel of Poisson sales at rates [store, product, day] times a weekly shape. Series keep that order."""
    store, product, days = np.indices(rates.shape).reshape(3, -1)
    columns = {"store": store + 100, "product": product + 100, "date": np.datetime64(START) + days}
    columns["units"] = (noise or generator(9)).poisson(rates * np.resize(WEEK, rates.shape[-1])).ravel()
    columns |= {name: values.ravel() * 1.0 for name, values in (known or {}).items()}
    columns |= {name: np.array(values)[product] for name, values in (static or {}).items()}
    roles = {"known": list(known or ()), "observed": [], "static": list(static or ()), "text": None, "price": None}
    return panel_of(
        pl.DataFrame(columns), daily_settings(roles | settings.pop("data", {}), **{"clusters": []} | settings)
    )


def followers(stores=3, days=150, lag=4, signs=(1, -1), strangers=4):
    """Rates at which the first product leads the next few, and the others sell at random, all as much."""
    logs = generator().normal(4, 0.5, (stores, 1 + len(signs) + strangers, days + lag))
    for place, sign in enumerate(signs, 1):
        logs[:, place, lag:] = 4 + sign * (logs[:, 0, :-lag] - 4)
    return np.exp(logs[..., lag:])


def all_at(panel, *days_back):
    """Every series from some origins, origin by origin."""
    ticks = np.repeat(panel.origin - np.array(days_back), panel.series.height)
    return Windows(np.tile(panel.everyone, len(days_back)), ticks)


def held_out(family, panel, steps, days_back):
    """Means and actual sales [origin, series, lead], from a fit on the days before the first origin; and that fit."""
    predictor = fit_family(family, panel, steps, cutoff=panel.origin - max(days_back))
    dataset, windows = predictor.dataset(panel), all_at(panel, *days_back)
    parts = predictor.predict(ForecastHorizons(dataset, windows)).mean, dataset.truth(windows).target
    return *(part.view(len(days_back), panel.series.height, -1).numpy() for part in parts), predictor


def error(forecast, actual):
    return np.abs(forecast - actual).sum() / actual.sum()
