"""The settings of MQ-CNN and MQTransformer."""

from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from shelfcast.config.section import Added
from shelfcast.data.panel import SPARE_PERIODS
from shelfcast.models.layers.network import NetworkOptions


class MQCNNOptions(NetworkOptions):
    batch_size: PositiveInt = 256
    learning_rate: PositiveFloat = 5e-3
    forks: int = Field(default=16, ge=1, le=SPARE_PERIODS)
    """Consecutive origins of a series that one training pass forecasts from. 1 switches forking sequences off."""
    width: int = Field(default=32, ge=2)
    """The encoder's filters. Contexts, attention heads and each position encoding are half as wide."""
    dilations: tuple[PositiveInt, ...] | None = Field(default=None, min_length=1)
    """One for each encoder layer. Default: 1, 2, 4 and so on over the look-back, or 16 periods under attention."""
    dropout: float = Field(default=0.0, ge=0, lt=1)
    """Dropout after each convolution. The paper has 0.15."""
    shortcut: bool = True
    """Add seasonal values, the window's level and a direct path from each period's features. The paper has none."""


class MQTransformerOptions(MQCNNOptions):
    batch_size: PositiveInt = 128
    forks: int = Field(default=8, ge=1, le=SPARE_PERIODS)
    position_encoding: bool = True
    """Learn encodings of the calendar and of known columns. `false` uses them as they are, as MQ-CNN does."""
    position_dilations: tuple[PositiveInt, ...] = Field(default=(1, 2, 4), min_length=1)
    """One for each layer of the calendar's encoding, which sees their sum of periods back and ahead."""
    raw_events: Annotated[bool, Added(before=False)] = True
    """The calendar's encoding reads each holiday and event by name, on its own days. `false`: their nearness."""
    horizon_attention: bool = True
    """Each period to forecast attends over the look-back. `false` reads only the last state, as MQ-CNN does."""
    like_periods: Annotated[bool, Added(before=False)] = True
    """That attention also reaches 13 look-backs, in closed form, and takes the sales that it finds to the outputs."""
    likeness: Annotated[PositiveFloat, Added(before=2.0)] = 4.0
    """How strongly, before any training, a period attends to those with the same calendar and known columns."""
    self_attention: Literal["same_period", "all", "none"] = "same_period"
    """The earlier forecasts that the decoder attends to: those of the same period, all of them, or none."""
    revise_shortcut: Annotated[bool, Added(before=False)] = True
    """The self-attention also weighs the shortcut's forecasts from the earlier origins."""
    earlier_origins: PositiveInt = 4
    """How many origins back the decoder's self-attention reaches. The paper's reaches a whole horizon."""

    @model_validator(mode="after")
    def _calendar_is_long_enough(self) -> Self:
        if sum(self.position_dilations) > SPARE_PERIODS:
            raise ValueError(f"`position_dilations` must sum to at most {SPARE_PERIODS}.")
        return self
