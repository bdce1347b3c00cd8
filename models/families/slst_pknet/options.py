"""SLST-PKNet's settings. The kernel and the ranges are the paper's."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from shelfcast.config.section import Added, Names
from shelfcast.models.layers.network import NetworkOptions


class SLSTPKNetOptions(NetworkOptions):
    batch_size: PositiveInt = 64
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
    """The keys or attributes that related products share. Default: the store and the category."""
    group_size: Annotated[PositiveInt | None, Added(before=None)] = 16
    """The most products among which a series' related ones are sought. `null` reads fixed sets of `related` + 1, and
    takes `clusters` for the default of `related_by`."""
    marketing: bool = True
    """Read the marketing features: known and observed columns, and the calendar."""
    combined: bool = True
    """Have the sub-model that reads related products and marketing features together."""
    separate: Annotated[bool, Added(before=True)] = False
    """Beside that one, keep the two that read them apart, as the paper does. It is three times as slow."""
    short_term: NonNegativeInt = 4
    """The periods that the short-term LSTM reads. 0 switches it off."""
    long_term: bool = True
    """The LSTM over the whole look-back. `false` also switches prior knowledge off."""
    prior_knowledge: bool = True
    """Recall the periods around a season ago, and the last date of a holiday or of one of `calendar.events`."""
    by_name: Annotated[bool, Added(before=False)] = True
    """An event ahead recalls the last of its own name, up to 27 months back. `false` pools a year's holidays."""
    promotion_sales: Annotated[bool, Added(before=False)] = True
    """On a holiday or an event, also read the recalled sales of its last date directly, beside the attention."""
    season: PositiveInt | None = None
    """Periods, open or closed, in that season. Default: a year; a week for times of day, or with under 400 days."""
    cointegration: bool = True
    """Forecast with a vector autoregression of the series that are co-integrated with the target just now."""
    long_range: Annotated[bool, Added(before=False)] = True
    """Test six look-backs, net of weekdays and known columns. `false`, or setting `cointegration_range`, gives the
    paper's short ranges."""
    cointegration_range: int = Field(default=20, ge=15)
    """The most recent periods that the short ranges test. Up to six are tried, from this down to 15."""
    stage_weight: NonNegativeFloat = 0.1
    """The weight of the two stages' own losses."""
    shortcut: bool = True
    """Add static columns, seasonal values and a direct path from each period's features. The paper has none."""

    @model_validator(mode="before")
    @classmethod
    def _a_range_asks_for_the_short_ones(cls, given: Any) -> Any:
        asks = isinstance(given, Mapping) and "cointegration_range" in given
        return {"long_range": False, **given} if asks else given

    @model_validator(mode="after")
    def _keeps_an_lstm(self) -> Self:
        if not (self.short_term or self.long_term):
            raise ValueError("`short_term: 0` with `long_term: false` leaves no network. Keep one of them.")
        return self
