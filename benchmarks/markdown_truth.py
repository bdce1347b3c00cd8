"""A simulated grocer as a test case: its records, what any plan is really worth there, and an oracle's plan.

Plans and forecasts are scored by `Truth`: exact expectations given the realised luck and the stock really left.
"""

import hashlib
import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import yaml

from shelfcast.config import parse_config
from shelfcast.data.grid import Grid
from shelfcast.data.grid.quantise import quantise
from shelfcast.data.ingest import sales_from_frame
from shelfcast.data.panel import Panel
from shelfcast.data.panel.build import build_panel
from shelfcast.data.simulate import DEMO_CONFIG, GROCERS, Grocer, Market, Trading, Truth
from shelfcast.data.simulate.market import KEYS
from shelfcast.data.simulate.records import label_prices
from shelfcast.data.simulate.slots import SLOTS, Floats, before
from shelfcast.data.time.timeline import Ints
from shelfcast.demand import Future
from shelfcast.pricing import optimise
from shelfcast.pricing.policy import Ladder
from shelfcast.pricing.rules import Rules

STORES = 35


def settings_for(grocer: Grocer) -> dict[str, Any]:
    """The demo's description of the data and the grocer's waste cost, with all else at its default."""
    demo = yaml.safe_load(DEMO_CONFIG)
    return {name: demo[name] for name in demo if name not in ("models", "train")} | {
        "pricing": {"waste_cost": grocer.waste_cost}
    }


def lay_out(records: pl.DataFrame, settings: dict[str, Any]) -> tuple[Grid, Panel]:
    config = parse_config(settings)
    grid = quantise(sales_from_frame(records, config).frame, config)
    return grid, build_panel(grid, None, config)


@dataclass(frozen=True)
class Case:
    """One draw of a grocer. Keep it to judge several models: what does not depend on them is worked out once."""

    trading: Trading
    settings: dict[str, Any]
    grid: Grid
    panel: Panel
    cache: Path | None
    """A folder that keeps the oracle's plans between runs. Empty it when the optimiser's search changes."""

    @classmethod
    def of(cls, grocer: str | Grocer, stores: int = STORES, seed: int = 0, cache: str | Path | None = None) -> "Case":
        kind = GROCERS[grocer] if isinstance(grocer, str) else grocer
        trading, settings = Trading.play(Market.draw(seed, stores, grocer=kind), seed), settings_for(kind)
        grid, panel = lay_out(trading.records, settings)
        if grid.clock.start(grid.origin) != trading.exported:
            raise ValueError("No scan falls at the time of the export, so the origin is earlier. Draw more stores.")
        return cls(trading, settings, grid, panel, Path(cache) if cache else None)

    @property
    def records(self) -> pl.DataFrame:
        return self.trading.records

    @cached_property
    def live(self) -> Trading:
        """The panel's live series, in its order. Some have sold out unrecorded."""
        return self.trading[self.trading.rows_of(self.panel.series.filter(self.panel.live))]

    def value(self, plan: pl.DataFrame) -> float:
        """The true value of a table of keys, `time` and `price`, which must name every live series."""
        if missing := len(self.live.now) - plan.n_unique(KEYS):
            raise ValueError(f"The plan leaves out {missing} live series.")
        return float(Truth.of(self.live, self.live.discounts_under(plan)).value.sum())

    @cached_property
    def held(self) -> Truth:
        return Truth.of(self.live, self.live.held)

    @cached_property
    def ladder_plan(self) -> pl.DataFrame:
        """The usual ladder's prices."""
        future, ladder = Oracle(self).future, Ladder.usual(self.panel)
        assert ladder
        prices = ladder.paths(Rules.of(self.grid, self.panel, future), future.ticks.shape[1], self.panel.config)
        return self.live.market.series.select(KEYS)[np.nonzero(future.on_sale)[0]].with_columns(
            time=self.panel.clock.labels(future.ticks[future.on_sale]), price=prices[future.on_sale]
        )

    @cached_property
    def oracle_plan(self) -> pl.DataFrame:
        oracle = Oracle(self)
        path = self.cache and self.cache / f"oracle-{oracle.fingerprint()}.parquet"
        if path and path.exists():
            return pl.read_parquet(path)
        plan = optimise(oracle, self.grid, self.panel).plan.select(*KEYS, "time", "price", "change")
        if path:
            path.parent.mkdir(parents=True, exist_ok=True)
            plan.write_parquet(partial := path.with_suffix(f".{os.getpid()}"))
            partial.replace(path)
        return plan


class Oracle:
    """A model that knows every demand curve, but neither luck nor the sales since a series' last scan.

    It infers one gamma factor from the series' recorded sales, with the variance of all kinds of luck together. It
    reads nothing from staff's hunches or from other series, so a model can come out slightly ahead of it.
    """

    monotone = True

    def __init__(self, case: Case) -> None:
        self._live, self._panel, self.discounts_seen = case.live, case.panel, {}
        live, dispersion = case.live, case.live.market.grocer.dispersion
        scanned = live.last_scan
        self._shown, self._left = live.held, live.stock_at(scanned)

        usual = live.market.demand(self._shown[:, None])[:, 0]
        due, due_by_now = ((usual * before(slot)).sum(axis=1) for slot in (scanned, live.now))
        prior = 1 / ((1 + 1 / dispersion.series_shape) * (1 + 1 / dispersion.store_day_shape) - 1)
        shape = prior + (live.market.stock - self._left) / (1 + dispersion.by_slot)
        self._luck = shape / (prior + due / (1 + dispersion.by_slot))
        # Bursts matter where demand is near the stock, so the shape takes in their variance there.
        shape = 1 / (1 / shape + dispersion.by_slot / self._left)
        self.shape, self.drawn = _by_target(shape, shape), _by_target(0, self._luck * (due_by_now - due))

    def curves(self, panel: Panel) -> "Oracle":
        return self

    @cached_property
    def future(self) -> Future:
        panel, live, series = self._panel, self._live, np.flatnonzero(self._panel.live)
        ahead, full_price = np.arange(SLOTS - live.now.min()), live.market.full_price
        slots = panel.timeline.slot_from(panel.schedule[series], panel.origin)[:, None] + ahead
        prices = _by_target(full_price, label_prices(full_price, self._shown[:, -1]))
        return Future(
            series=series,
            ticks=panel.timeline.ticks.take(slots, mode="clip"),
            on_sale=live.now[:, None] + ahead < SLOTS,
            prices=np.repeat(prices[:, None], len(ahead), axis=1),
            reference_price=_by_target(full_price, full_price),
            stock=_by_target(np.inf, self._left),
        )

    def mean(self, prices: Floats, rows: slice | Ints = slice(None)) -> Floats:
        rows = np.arange(len(self._left))[rows]
        market, now, shown = self._live.market[rows], self._live.now[rows, None, None], self._shown[rows, None]
        full_price, periods = market.full_price[:, None, None], prices.shape[2]
        by_slot = np.take_along_axis(prices[..., 1], (np.arange(SLOTS) - now).clip(0, periods - 1), axis=-1)
        is_cut = (np.arange(SLOTS) >= now) & (by_slot < label_prices(full_price, shown) - 0.005)
        discounts = np.where(is_cut, 1 - by_slot / full_price, shown)
        reduced = market.demand(discounts) * self._luck[rows, None, None]
        # The optimiser asks for the regular price to learn what would sell with no markdown on the shelf.
        full = market.full_price_demand[:, None] - market.diverted(discounts, reduced) * (by_slot < full_price - 0.005)
        ahead = now + np.arange(periods)
        slots = np.minimum(ahead, SLOTS - 1)
        return _by_target(*(np.take_along_axis(each, slots, axis=-1) * (ahead < SLOTS) for each in (full, reduced)))

    def fingerprint(self) -> str:
        """It changes with the grocer, the live series, their demand and the pricing rules."""
        digest = hashlib.sha256(f"{self._live.market.grocer}{self._panel.config.pricing}".encode())
        for array in (self._shown, self._left, self.shape, self.drawn, self.mean(self.future.prices[:, None] / 2)):
            digest.update(np.ascontiguousarray(array).tobytes())
        return digest.hexdigest()[:16]


def _by_target(full_price: Any, reduced: Any) -> Floats:
    return np.stack(np.broadcast_arrays(full_price, reduced), axis=-1).astype(np.float32)
