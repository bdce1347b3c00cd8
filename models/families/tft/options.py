"""The TFT's settings."""

from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from shelfcast.config.section import Added
from shelfcast.models.layers.network import NetworkOptions


class TFTOptions(NetworkOptions):
    batch_size: PositiveInt = 64
    learning_rate: PositiveFloat = 5e-3
    copies: PositiveInt = 3
    width: PositiveInt = 32
    """The state size of every layer."""
    heads: PositiveInt = 2
    """Attention heads. They share their values, so their weights can be averaged and read."""
    dropout: float = Field(default=0.1, ge=0, lt=1)
    """Dropout before the gates."""
    names: Literal["subwords", "characters", "none"] = "subwords"
    """How an LSTM reads `data.text`, the product's name."""
    token_bag: Annotated[bool, Added(before=False)] = True
    """Add a vector for each of a name's tokens to the LSTM's state, so that words are quick to learn."""
    token_noise: Annotated[float, Added(before=0.0)] = Field(default=0.5, ge=0, le=1)
    """How often training puts random tokens before a name, so that a new brand does not hide the words after it."""
    name_regression: Annotated[bool, Added(before=False)] = True
    """Regress size, weekday, season and promotion response on the names' n-grams, and gate towards that forecast."""
    vocabulary: int = Field(default=560, ge=16)
    """The most subwords or characters to learn. Any other character is read as its bytes."""
    cold_share: Annotated[float, Added(before=0.02)] = Field(default=0.15, ge=0, lt=1)
    """Where names are read, the share of training windows whose history is hidden, as a new product's is."""
    ids: bool = True
    """Learn an embedding for each value of each key."""
    attributes: bool = True
    """Read the `data.static` and `clusters` columns."""
    category: str | None = None
    """The column to classify each product's embedding into. Default: the last of `clusters`, if there is one."""
    category_weight: NonNegativeFloat = 0.01
    """The weight of that classification's loss. 0 switches it off."""
    selection_prior: Annotated[bool, Added(before=False)] = True
    """Start each variable's weight from how much of the sales it explains."""
    time2vec: NonNegativeInt = 0
    """Replace all calendar features, holidays too, with a trend and this many sines of learned period."""
    shortcut: bool = True
    """Add seasonal values, the window's level and a direct path from each period's features. The paper has none."""

    @model_validator(mode="after")
    def _heads_divide_width(self) -> Self:
        if self.width % self.heads:
            raise ValueError(f"`width` ({self.width}) must be a multiple of `heads` ({self.heads}).")
        return self
