"""What the 80% range holds on a simulated shop, with and without the nightly correction.

The model is a stand-in that knows the distribution of demand as it was when it was trained. The shop then drifts, or
does not. Each night goes through the functions that the nightly job calls.

python benchmarks/ranges.py
"""

import argparse
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np
import polars as pl
from scipy.stats import nbinom

from shelfcast.config import parse_config
from shelfcast.data.grid.quantise import quantise
from shelfcast.data.ingest import sales_from_frame
from shelfcast.data.panel import Panel
from shelfcast.data.panel.build import build_panel
from shelfcast.evaluation.metrics import pinball
from shelfcast.evaluation.ranges import ANCHORS, Correction, beside_sales, fit_correction, sample

START = datetime(2024, 1, 1)


@dataclass(frozen=True)
class Shop:
    series: int = 60
    days: int = 120
    horizon: int = 7
    rate: float = 40.0
    drift: float = 0.0
    """The standard deviation that each series' log level has moved by, for each 100 days of the model's age."""
    growth: float = 0.0
    """How much every log level rises in those days."""
    shock: float = 0.0
    """The standard deviation of a date's log factor, which all series share and the model's ranges allow for."""
    noise: float = 0.2
    width: float = 1.0
    """The model's ranges, as a multiple of the true ones."""
    retrained_every: int = 10_000
    stock: float | None = None
    """The usual stock, as a multiple of the forecast."""
    seed: int = 0

    def history(self) -> tuple[Panel, np.ndarray, np.ndarray]:
        """All the sales, then demand by series and day, and the level that each series had on each day."""
        random, size = np.random.default_rng(self.seed), (self.series, self.days + self.horizon)
        pace = self.growth + self.drift * random.normal(size=(self.series, 1))
        level = self.rate * random.lognormal(0, 0.5, (self.series, 1)) * np.exp(pace * np.arange(size[1]) / 100)
        shocks = random.lognormal(-(self.shock**2) / 2, self.shock, size[1])
        demand = random.poisson(level * shocks * random.gamma(self.noise**-2, self.noise**2, size))
        stock = np.ceil(level[:, :1] * self.stock * random.uniform(0.6, 1.4, size)) if self.stock else np.inf
        item, day = (axis.ravel() for axis in np.indices(size))
        sold = {"units": np.minimum(demand, stock).ravel(), "empty": 1.0 * (demand >= stock).ravel()}
        sales = pl.DataFrame({"item": [f"{number:05}" for number in item], "date": _dates(day), **sold})
        data = {"sales": "", "keys": "item", "time": "date", "targets": "units", "stockout": "empty"}
        config = parse_config({"name": "simulated", "data": data, "frequency": "1d", "horizon": self.horizon})
        return build_panel(quantise(sales_from_frame(sales, config).shards, config), None, config), demand, level

    def forecast(self, panel: Panel, level: np.ndarray, day: int) -> pl.DataFrame:
        version, age = divmod(day, self.retrained_every)
        series, lead = (axis.ravel() for axis in np.indices((self.series, self.horizon)))
        mean, shape = level[:, day - age], 1 / (self.noise**2 + self.shock**2)
        low, median, high = (nbinom.ppf(each, shape, shape / (shape + mean))[series] for each in ANCHORS)
        rows = {"item": panel.series["item"].gather(series), "target": "units", "time": _dates(day + lead)}
        rows |= {"mean": mean[series], "q0.1": (median + self.width * (low - median)).clip(min=0), "q0.5": median}
        rows |= {"q0.9": median + self.width * (high - median), "series": series, "day": day + lead}
        return pl.DataFrame(rows).with_columns(origin=pl.min("time"), model_version=version + 1)

    def nights(self, every: int = 1) -> tuple[pl.DataFrame, list[Correction]]:
        """Some nights' rows, both ways, with demand as the `actual`; and their corrections. Each night publishes."""
        panel, demand, level = self.history()
        record, made, corrections = list[pl.DataFrame](), [], []
        for day in range(self.days):
            then = replace(panel, origin=panel.clock.tick_at(START) + day)
            rows = self.forecast(panel, level, day)
            current = sample(rows, panel.config, START + timedelta(day - day % self.retrained_every))
            if day and day % every == 0:
                corrections.append(fit_correction(beside_sales(record[-70:], then), current, then))
                rows = rows.with_columns(actual=demand[rows["series"], rows["day"]], night=day)
                made += [rows.with_columns(corrected=False), corrections[-1](rows).with_columns(corrected=True)]
            record.append(current)
        return pl.concat(made), corrections


def _dates(days: np.ndarray) -> np.ndarray:
    return np.datetime64(START, "D") + days


SHOPS = {
    "steady, true ranges": Shop(),
    "the same, with shocks that all series share": Shop(shock=0.25, noise=0.1),
    "the same, sparse": Shop(rate=0.5),
    "the same, a third sold out": Shop(stock=1.2),
    "series drift apart": Shop(drift=0.3),
    "all grow": Shop(growth=0.3),
    "all grow, and sell out": Shop(growth=0.3, stock=1.5),
    "ranges half as wide, shared shocks": Shop(width=0.5, shock=0.15),
    "ranges half as wide, retrained weekly": Shop(width=0.5, retrained_every=7),
    "ranges half as wide, one series": Shop(width=0.5, series=1),
    "ranges 1.6 times as wide": Shop(width=1.6),
}


def main() -> None:
    from harness import print_table

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=3)
    seeds, lines = range(parser.parse_args().seeds), []
    for name, shop in SHOPS.items():
        rows = pl.concat(replace(shop, seed=seed).nights(every=7)[0] for seed in seeds).filter(pl.col("night") >= 30)
        scores = rows.group_by("corrected").agg(
            held=pl.col("actual").is_between("q0.1", "q0.9").mean(), loss=pinball(ANCHORS).sum()
        )
        held, loss = (scores.sort("corrected")[column] for column in ("held", "loss"))
        lines.append({"shop": name, "without": held[0], "with": held[1], "change in WQL": loss[1] / loss[0] - 1})
    print_table(lines)


if __name__ == "__main__":
    main()
