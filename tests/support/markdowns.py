"""A few markdown series, and a model whose demand can be worked out on paper."""

from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
import polars as pl

from shelfcast.config import Config
from shelfcast.data.grid.lifetime import opening_stock
from shelfcast.data.grid.quantise import quantise
from shelfcast.data.panel.build import build_panel
from shelfcast.demand import Future


def config_of(**pricing):
    data = {
        "sales": "sales.csv",
        "kind": "intervals",
        "keys": ["item"],
        "time": "start",
        "end": "end",
        "expires": "expiry",
        "targets": ["fresh", "reduced"],
        "static": ["cost"],
        "price": {"fresh": "full_price", "reduced": "price"},
        "stock": {"reduced": "stock"},
    }
    hours = {"opens": "08:00", "closes": "20:00"}
    return Config(name="test", data=data, frequency="1h", horizon=4, calendar=hours, clusters=["item"], pricing=pricing)


def shown(item, prices, stock=10, day=2, until=None, cost=None):
    """A series' rows, from `{hour: price}`, with nothing sold. It expires on its day, and its full price is 10."""
    starts = [datetime(2026, 3, day, hour) for hour in prices]
    ends = pl.Series([*starts[1:], until and datetime(2026, 3, day, until)], dtype=pl.Datetime("us"))
    rows = pl.DataFrame({"time": starts, "end": ends, "price": [float(price) for price in prices.values()]})
    sold = pl.when(pl.col("end").is_not_null()).then(0.0)
    texts = {"item": item, "expiry": f"2026-03-0{day}", "stock": stock and str(stock), "cost": cost}
    labels = {name: pl.lit(text, pl.String) for name, text in texts.items()}
    return rows.with_columns(full_price=10.0, fresh=sold, reduced=sold, **labels)


def laid_out(config, *series, plan=None):
    """The grid and the panel with the origin at noon on 2 March, eight periods before closing."""
    grid = quantise(pl.concat(series), config, datetime(2026, 3, 2, 12, 1))
    return grid, build_panel(grid, plan, config)


@dataclass
class PaperModel:
    """Each period's reduced demand is rate x exp(sensitivity x discount); fresh demand is 1 - diversion x discount."""

    rate: float = 0.2
    sensitivity: float = 4.0
    diversion: float = 0.0
    gamma_shape: float = 3.0
    already_drawn: float = 0.0
    monotone: bool = True
    discounts_seen: dict = field(default_factory=lambda: {"reduced": (0.05, 1.0)})
    passes: int = 0

    def curves(self, panel):
        self.passes += 1
        series = np.flatnonzero(panel.live)
        rows = panel.row_from(series, panel.origin)[:, None] + np.arange(8)
        prices = np.stack([panel.column("full_price")[rows], panel.column("price")[rows]], axis=-1)
        self.future = Future(
            series=series,
            ticks=panel.tick_of(series[:, None], rows),
            on_sale=np.ones(rows.shape, dtype=bool),
            prices=prices,
            reference_price=prices[:, 0, [0, 0]],
            stock=opening_stock(panel.series, panel.config)[series].astype(np.float32),
        )
        self.shape, self.drawn = (
            np.full((len(series), 2), x, np.float32) for x in (self.gamma_shape, self.already_drawn)
        )
        return self

    def mean(self, prices, rows=slice(None)):
        discount = 1 - prices[..., 1] / 10
        return np.stack([1 - self.diversion * discount, self.rate * np.exp(self.sensitivity * discount)], axis=-1)
