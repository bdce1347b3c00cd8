"""The difference that an arm makes against the control arm, by intention to treat."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import stdtrit

from shelfcast.config import Config
from shelfcast.pricing.stock import Doubles

from .arms import CONTROL, chance_of
from .expectations import COVARIATES
from .outcomes import COUNTED, MEASURES

CONFIDENCE = 0.9
FEWEST_SERIES = 30
"""In each arm, for an interval."""
_FEWEST_CLUSTERS = 20
_OTHER_REVENUE_ERROR, _SHARE_SOLD_ERROR = 0.1, 0.25
"""Standard errors allowed for what is filled in, which no number of series shrinks: of the other targets' unrecorded
revenue, as a share of it, and of the share of an arm's open stock that sold."""


@dataclass(frozen=True)
class Difference:
    """For the mean series."""

    control: float
    difference: float
    sampling_error: float
    filling_error: float
    freedom: int

    @property
    def error(self) -> float:
        return float(np.hypot(self.sampling_error, self.filling_error))

    def interval(self) -> tuple[float, float]:
        """It holds the truth at `CONFIDENCE` on any one night that was not chosen for its result."""
        return self._around(stdtrit(self.freedom, (1 + CONFIDENCE) / 2))

    def sequential_interval(self, scale: float) -> tuple[float, float]:
        """It holds the truth on all nights at once: a confidence sequence, tightest for differences of `scale`."""
        if not self.error or scale <= 0:
            return self._around(np.inf if self.error else 0)
        information = (scale / self.error) ** 2
        return self._around(np.sqrt((1 + 1 / information) * np.log((1 + information) / (1 - CONFIDENCE) ** 2)))

    def _around(self, errors: float) -> tuple[float, float]:
        return float(self.difference - errors * self.error), float(self.difference + errors * self.error)


def comparable(outcomes: pl.DataFrame, arm: str) -> pl.DataFrame:
    """The series that count, of those that could have been drawn into either arm."""
    return outcomes.filter(COUNTED, chance_of(arm) > 0, chance_of(CONTROL) > 0)


def compare(outcomes: pl.DataFrame, arm: str, config: Config) -> dict[str, Difference] | None:
    """By measure. None while either arm has too few series.

    Each arm has its own regression on the covariates, weighted by one over the chance of that arm, which predicts the
    mean of all series. Errors are clustered by the keys other than the expiry date.
    """
    rows = comparable(outcomes, arm)
    if min((rows["arm"] == each).sum() for each in (arm, CONTROL)) < FEWEST_SERIES:
        return None
    treated, control = (_ArmMean.of(rows, each) for each in (arm, CONTROL))
    clusters = _clusters(rows, config)
    freedom = min(len(np.unique(clusters[each.members])) for each in (treated, control)) - 1
    filled = abs((treated.weights - control.weights) @ rows["filled_other"].to_numpy()) * _OTHER_REVENUE_ERROR
    price, cost = pl.col("unknown_price"), config.pricing.waste_cost
    at_stake = {"value": price + cost, "revenue": price, "other_revenue": pl.lit(0), "waste": pl.lit(1)}

    differences = {}
    for measure in MEASURES:
        values = rows[measure].to_numpy()
        influence = np.bincount(clusters, treated.influence(values) - control.influence(values))
        stake = rows.select(pl.col("open_units") * at_stake[measure]).to_series().to_numpy()
        unknown = np.hypot(treated.weights @ stake, control.weights @ stake) * _SHARE_SOLD_ERROR
        differences[measure] = Difference(
            control=float(control.weights @ values),
            difference=float((treated.weights - control.weights) @ values),
            sampling_error=float(np.sqrt(influence @ influence * len(influence) / (len(influence) - 1))),
            filling_error=float(np.hypot(unknown, filled * (measure in ("value", "other_revenue")))),
            freedom=max(freedom, 1),
        )
    return differences


@dataclass(frozen=True)
class _ArmMean:
    """The mean that all N series would have had in one arm, as a weighted sum over that arm's own."""

    members: np.ndarray
    covariates: Doubles
    """[N, K]: a one, and the others centred."""
    fit: Doubles
    """[K, N]: from outcomes to coefficients."""

    @classmethod
    def of(cls, rows: pl.DataFrame, arm: str) -> "_ArmMean":
        given = rows.select(COVARIATES).to_numpy()
        scale = np.abs(given).mean(axis=0)
        covariates = np.column_stack([np.ones(rows.height), (given - given.mean(axis=0)) / np.where(scale, scale, 1)])
        members = (rows["arm"] == arm).to_numpy()
        weighted = covariates.T * (members / rows.select(chance_of(arm)).to_series().to_numpy())
        gram = weighted @ covariates
        # Slopes that the arm's series leave open go to zero, and never take from the intercept.
        gram[1:, 1:] += 1e-9 * gram[0, 0] * np.eye(len(COVARIATES))
        return cls(members, covariates, np.linalg.solve(gram, weighted))

    @property
    def weights(self) -> Doubles:
        weights: Doubles = self.fit[0]
        return weights

    def influence(self, values: Doubles) -> Doubles:
        """Each series' part in the mean's error. Residuals are those of a fit that leaves the series out."""
        fitted = self.covariates @ (self.fit @ values)
        leverage = np.minimum(np.einsum("nk,kn->n", self.covariates, self.fit), 0.9)
        influence: Doubles = self.weights * (values - fitted) / (1 - leverage) + (fitted - fitted.mean()) / len(values)
        return influence


def _clusters(rows: pl.DataFrame, config: Config) -> np.ndarray:
    """A number for each row. With few products and stores, each series stands alone."""
    if keys := [key for key in config.data.keys if key != config.data.expires]:
        numbers = rows["series"].struct.unnest().select(pl.struct(keys).rank("dense") - 1).to_series().to_numpy()
        if numbers.max() + 1 >= _FEWEST_CLUSTERS:
            return numbers.astype(np.int64)
    return np.arange(rows.height)
