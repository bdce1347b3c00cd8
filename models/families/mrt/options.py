"""MRT's settings."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from shelfcast.config.section import Added
from shelfcast.models.layers.instance_norm import Centring
from shelfcast.models.layers.transformer import TransformerOptions

_PAPER = {
    "batch_size": 64,
    "learning_rate": 2e-3,
    "width": 64,
    "feed_forward": 128,
    "heads": 8,
    "layers": 2,
    "resolutions": (1, 2, 3, 4, 6, 8),
    "global_tokens": 8,
    "specific_tokens": 8,
    "static_tokens": 4,
    "cross_tokens": 8,
}


class MRTOptions(TransformerOptions):
    preset: Annotated[Literal["small", "paper"], Added(before="paper")] = "small"
    """`paper` changes the defaults of the sizes to the paper's, which give its 52 tokens and need minutes to train."""
    batch_size: PositiveInt = 128
    learning_rate: PositiveFloat = 3e-3
    width: PositiveInt = 32
    feed_forward: PositiveInt = 64
    heads: PositiveInt = 2
    layers: PositiveInt = 1
    resolutions: tuple[PositiveInt, ...] = Field(default=(1, 2, 4), min_length=1)
    """Each splits the look-back, and the horizon, into that many patches."""
    past_tokens: bool = True
    """`false` hides past sales from the patch tokens, which then only hold the output positions."""
    global_tokens: NonNegativeInt = 3
    """Tokens for the known variables that channels share. 0 switches them off."""
    specific_tokens: NonNegativeInt = 3
    """Tokens for each channel's own known variables, such as its price. 0 switches them off."""
    static_tokens: NonNegativeInt = 2
    """Static variables are tokens directly if there are no more than this, and are condensed if there are."""
    cross_tokens: NonNegativeInt = 2
    """Tokens from the channel mixer. 0 switches it off."""
    cross_width: PositiveInt = 16
    """The hidden size of the mixing across channels."""
    channels: str | None = None
    """A key, such as the store, whose values are forecast together as channels. Default: the targets alone."""
    instance_norm: Centring = "last"
    """What to subtract from each window: its last value, its mean, or nothing."""
    standardise: bool = False
    """Also divide each window by its spread, and add a learned bias."""
    shortcut: bool = True
    """Add seasonal values, the window's level and a direct path from each period's features. The paper has none."""
    modulation: Annotated[bool, Added(before=False)] = True
    """The tokens and the categories scale the shortcut, and on markdowns training starts from the pooled model."""

    @model_validator(mode="before")
    @classmethod
    def _with_preset(cls, given: Any) -> Any:
        return {**_PAPER, **given} if isinstance(given, Mapping) and given.get("preset") == "paper" else given
