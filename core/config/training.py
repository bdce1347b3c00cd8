"""The `train` and `backtest` sections."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from .section import Added, Section

SoldOut = Literal["bound", "impute", "skip"]


class TrainConfig(Section):
    time_limit: PositiveFloat = 300
    """Seconds for the whole training run."""
    steps: PositiveInt | None = None
    """Training steps for each family, in place of the time limit. With a seed it makes a run repeatable."""
    seed: int = Field(default=0, ge=0, lt=2**31)
    """Seeds initial weights and sampling."""
    lookback: PositiveInt | None = None
    """Open periods of history that a model reads. Default: chosen from the frequency and the horizon."""
    patience: PositiveInt | None = 4
    """Stop early after this many validations without a gain. `null` never stops early."""
    search: NonNegativeInt = 0
    """Settings to try for each network, with Optuna (the `search` extra), in half of that network's time."""
    accelerator: Literal["auto", "cpu", "gpu"] = "auto"
    """`auto` trains and forecasts on a GPU if one works. `gpu` refuses to train without one."""
    devices: PositiveInt = 1
    """Devices, or CPU processes, that train one network together."""
    monotone_price: bool = True
    """Future prices act only through the monotone head. `false` feeds them to the network, as the papers do."""
    pooled_elasticity: Annotated[bool, Added(before=False)] = True
    """Hold every family's elasticities near those of a regression that allows for when discounts fall. It applies to
    periods of a day or longer, and not to markdowns."""
    event_effects: Annotated[bool, Added(before=False)] = True
    """Measure what each holiday, event and recurring date does to each series, and apply that for every family."""
    discount_one_offs: Annotated[bool, Added(before=False)] = True
    """Hide freak orders, and the zeros before a launch or a reopening, from the families."""
    price_spikes: bool | None = None
    """Let a new lowest price cause a spike that decays. Default: on for intervals."""
    sold_out: SoldOut = "bound"
    """A sold-out period's sales are a lower bound on demand. `bound` penalises only forecasts below them. `impute`
    also estimates how far above them demand was, which raises the upper quantiles most. `skip` leaves them out."""


class BacktestConfig(Section):
    origins: PositiveInt | None = None
    """How many origins to forecast from. Default: up to 12, by the amount of data."""
    step: PositiveInt | None = None
    """Open periods between origins. Default: the horizon, or less where history is short."""
    window: PositiveInt | None = None
    """Train on a sliding window of this many open periods. Default: an expanding window."""
    refit: bool = False
    """Train again at every origin. Default: once, before the first."""
    protocol: Literal["all_series", "paper"] = "all_series"
    """For series that expire. `paper` keeps the longest 5% and scores their last `horizon` periods."""
