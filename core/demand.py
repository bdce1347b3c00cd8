"""What pricing needs from a model: demand under any price plan, from one forward pass."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .data.panel import Panel
from .data.time.timeline import Ints
from .notes import Note

Floats = NDArray[np.float32]


@dataclass(frozen=True)
class Future:
    """The periods from the origin on, for N series, T periods and C targets."""

    series: Ints
    """[N]: rows of `Panel.series`."""
    ticks: Ints
    """[N, T]. T is the horizon, or for count models long enough to reach expiry."""
    on_sale: NDArray[np.bool_]
    """[N, T]: false after expiry, and past the model's reach. Demand there is zero."""
    prices: Floats
    """[N, T, C]: each target's price under the panel's plan; NaN for a target with no price."""
    reference_price: Floats
    """[N, C]: what discounts are measured from: the regular price, or else the recent level."""
    stock: Floats
    """[N, C]: units left at the last scan; infinite where there is no cap."""


class DemandCurves(Protocol):
    """Demand before any stock cap, for the live series of a panel."""

    @property
    def future(self) -> Future: ...

    @property
    def drawn(self) -> Floats:
        """[N, C]: expected demand between the last scan and the origin, which has drawn on `Future.stock`."""

    @property
    def shape(self) -> Floats:
        """[N, C], for count models: the shape of the gamma factor that a series' Poisson demands share."""

    def mean(self, prices: Floats, rows: slice | Ints = ...) -> Floats:
        """Expected demand [n, P, T, C] under P plans [n, P, T, C], for the n series that `rows` picks.

        The other targets' is that while the stocked one is on the shelf.
        """


@runtime_checkable
class PooledCurves(Protocol):
    """What curves may offer beyond `DemandCurves`."""

    @property
    def shared_luck(self) -> float:
        """From 0 to 1: how far the other targets' demand moves with the stocked one's gamma factor."""

    @property
    def switching(self) -> float:
        """The share of displacement that comes with each unit sold, and not with each period on the shelf."""

    def forecast_mean(self, prices: Floats) -> Floats:
        """`mean` for all the series, with the other targets' demand coming back as the stock runs out."""

    def alternatives(self, rows: Ints) -> Sequence[DemandCurves]:
        """The curves of some series, by models that fit the training data about as well. There may be none."""


class Predicts(Protocol):
    """A trained model, as the core sees it."""

    @property
    def monotone(self) -> bool:
        """Whether demand is certain not to rise with price. `curves` needs it."""

    @property
    def discounts_seen(self) -> dict[str, tuple[float, float]]:
        """By target: the lowest and highest price in training, as shares of the reference price."""

    def curves(self, panel: Panel) -> DemandCurves: ...

    def forecast(self, panel: Panel) -> pl.DataFrame:
        """Keys, `target`, `time`, `mean`, quantiles and `origin`, for the live series under the panel's plan."""


@runtime_checkable
class HasCaveats(Protocol):
    """What a model may offer beyond `Predicts`."""

    def caveats(self, panel: Panel) -> tuple[Note, ...]:
        """What a panel's plan and calendar hold that it has not learnt."""


@runtime_checkable
class KnowsItsLimits(Protocol):
    """What a model may offer beyond `Predicts`."""

    @property
    def why_unfit_to_plan(self) -> str | None:
        """Why its response to price should set no prices, if it should not."""

    @property
    def price_doubts(self) -> dict[str, str]:
        """By target: why its history may not tell what a price does, for those where it may not."""
