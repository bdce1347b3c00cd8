"""Small simulated shops, and short ways to train on them."""

from datetime import date, timedelta

import numpy as np
import polars as pl

from shelfcast.config import parse_config
from shelfcast.data.grid.quantise import quantise
from shelfcast.data.ingest import plan_from_frame, sales_from_frame
from shelfcast.data.panel.build import build_panel
from shelfcast.data.panel.windows import Span
from shelfcast.models.families import options_for
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.inputs.preprocessor import Preprocessor
from shelfcast.models.prediction.factory import new_model
from shelfcast.models.prediction.predictor import Predictor
from shelfcast.models.training.model import Budget, FitJob

from .seeds import SEED, generator

START = date(2024, 1, 1)
WEEK = np.array([0.6, 0.6, 0.7, 0.9, 1.2, 2.0, 1.0])


def day(number):
    return START + timedelta(days=number)


def daily_sales(stores=3, products=4, days=120, seed=0):
    """Poisson sales with a weekly shape, a promotion that doubles them, and a price elasticity of -2."""
    rng = generator(seed)
    frames = []
    for store in range(stores):
        for product in range(products):
            price = rng.choice([1.0, 0.85, 0.7], days, p=[0.6, 0.2, 0.2])
            promotion = rng.random(days) < 0.15
            mean = 20 * (1 + store) * (1 + product / 2) * np.resize(WEEK, days) * price**-2 * (1 + promotion)
            columns = {
                "store": f"s{store}",
                "product": f"p{product}",
                "date": [day(number) for number in range(days)],
                "units": rng.poisson(mean).astype(float),
                "returns": rng.poisson(mean / 10).astype(float),
                "price": price * (2 + product),
                "promotion": promotion.astype(float),
                "rain": rng.random(days),
                "store_type": "big" if store else "small",
                "category": ["bread", "milk"][product % 2],
                "name": f"{['white loaf', 'whole milk'][product % 2]} {product}",
            }
            frames.append(pl.DataFrame(columns))
    return pl.concat(frames)


def daily_settings(data=None, **settings):
    roles = {
        "sales": "",
        "keys": ["store", "product"],
        "time": "date",
        "targets": ["units"],
        "known": ["price", "promotion"],
        "observed": ["rain"],
        "static": ["store_type", "category"],
        "text": "name",
        "price": "price",
    }
    base = {"name": "shop", "frequency": "1d", "horizon": 7, "clusters": ["store_type", "category"]}
    train = {"seed": SEED} | settings.pop("train", {})
    return base | {"data": roles | (data or {}), "train": train} | settings


def panel_of(sales, settings, plan=None):
    config = parse_config(settings)
    grid = quantise(sales_from_frame(sales, config).shards, config)
    return build_panel(grid, None if plan is None else plan_from_frame(plan, config).frame, config)


def dataset_of(panel, cutoff=None):
    return WindowDataset(panel, Preprocessor.fit(panel, Span.before(panel, cutoff or panel.origin)))


def fit_family(family, panel, steps, cutoff=None, seed=0):
    """One fit on the periods before a tick, with no backtest. Options come from the panel's config."""
    dataset, cutoff = dataset_of(panel, cutoff), cutoff or panel.origin
    model = new_model(family, dataset.shape, options_for(family, panel.config))
    model.fit(FitJob(family, dataset, Span.before(panel, cutoff), Budget(steps=steps), seed + SEED))
    return Predictor(
        panel.config, dataset.preprocessor, {family: model}, {family: 1.0}, None, panel.clock.start(cutoff), {}
    )
