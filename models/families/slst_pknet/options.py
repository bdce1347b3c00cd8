"""SLST-PKNet's settings. The kernel and the ranges are the paper's."""

from typing import Annotated, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from shelfcast.config.section import Added, Names
from shelfcast.models.layers.network import NetworkOptions


class SLSTPKNetOptions(NetworkOptions):
    learning_rate: PositiveFloat = 5e-3
    width: PositiveInt = 16
    """The number of filters, and the state size of the LSTMs."""
    kernel: PositiveInt = 6
    """The periods that each convolution reads."""
    dropout: float = Field(default=0.0, ge=0, lt=1)
    """Dropout after each convolution and each two-stage LSTM. The paper has 0.2, which suits long trainings."""
    related: NonNegativeInt = 3
    """The most related products that a series reads. 0 switches them off."""
    related_by: Names | None = None
    """The keys or attributes that related products share. Default: `clusters`."""
    marketing: bool = True
    """Read the marketing features: known and observed columns, and the calendar."""
    combined: bool = True
    """Add the third sub-model, which reads related products and marketing features together."""
    short_term: NonNegativeInt = 4
    """The periods that the short-term LSTM reads. 0 switches it off."""
    long_term: bool = True
    """The LSTM over the whole look-back. `false` also switches prior knowledge off."""
    prior_knowledge: bool = True
    """Recall the periods around a season ago, the last public holiday and the last date of each `calendar.events`."""
    promotion_sales: Annotated[bool, Added(before=False)] = True
    """On a holiday or an event, also read the recalled sales of its last date directly, beside the attention."""
    season: PositiveInt | None = None
    """Periods, open or closed, in that season. Default: a year; a week for times of day, or with under 400 days."""
    cointegration: bool = True
    """Forecast with a vector autoregression of the series that are co-integrated with the target just now."""
    cointegration_range: int = Field(default=20, ge=15)
    """The most recent periods to test. Up to six ranges are tried, from this down to 15."""
    stage_weight: NonNegativeFloat = 0.1
    """The weight of the two stages' own losses."""
    shortcut: bool = True
    """Add static columns, seasonal values and a direct path from each period's features. The paper has none."""

    @model_validator(mode="after")
    def _keeps_an_lstm(self) -> Self:
        if not (self.short_term or self.long_term):
            raise ValueError("`short_term: 0` with `long_term: false` leaves no network. Keep one of them.")
        return self
