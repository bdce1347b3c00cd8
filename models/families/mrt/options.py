"""MRT's settings. The sizes are the paper's."""

from pydantic import Field, NonNegativeInt, PositiveInt

from shelfcast.models.layers.instance_norm import Centring
from shelfcast.models.layers.transformer import TransformerOptions


class MRTOptions(TransformerOptions):
    resolutions: tuple[PositiveInt, ...] = Field(default=(1, 2, 3, 4, 6, 8), min_length=1)
    """Each splits the look-back, and the horizon, into that many patches."""
    past_tokens: bool = True
    """`false` hides past sales from the patch tokens, which then only hold the output positions."""
    global_tokens: NonNegativeInt = 8
    """Tokens for the known variables that channels share. 0 switches them off."""
    specific_tokens: NonNegativeInt = 8
    """Tokens for each channel's own known variables, such as its price. 0 switches them off."""
    static_tokens: NonNegativeInt = 4
    """Static variables are tokens directly if there are no more than this, and are condensed if there are."""
    cross_tokens: NonNegativeInt = 8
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
