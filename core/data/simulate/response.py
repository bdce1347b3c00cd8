"""How shoppers respond to a discount: a lasting lift, and a spike just after each cut."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from .slots import SLOTS, Floats

MIDDLE_DISCOUNT = 0.45
"""All shapes give the same lift at this discount, so that strength and shape can be set apart."""
_MIDDLE_SENSITIVITY = 2.8
_CUT_THAT_A_LABEL_IS_WORTH = 0.25


@dataclass(frozen=True)
class Exponential:
    """Each further point of discount multiplies demand by the same factor."""

    def __call__(self, discounts: Floats) -> Floats:
        return discounts


@dataclass(frozen=True)
class ConstantElasticity:
    """Demand is a power of the price, so the deepest cuts do the most."""

    def __call__(self, discounts: Floats) -> Floats:
        return -np.log1p(-discounts)


@dataclass(frozen=True)
class Saturating:
    """Discounts well past `scale` add little."""

    scale: float

    def __call__(self, discounts: Floats) -> Floats:
        return -np.expm1(-discounts / self.scale)


@dataclass(frozen=True)
class Threshold:
    """S-shaped: most of the lift comes within two `width` of the discount `at`."""

    at: float
    width: float

    def __call__(self, discounts: Floats) -> Floats:
        lift: Floats = np.tanh((discounts - self.at) / (2 * self.width)) + np.tanh(self.at / (2 * self.width))
        return lift


@dataclass(frozen=True)
class Response:
    """The lasting lift. Its logarithm is a series' sensitivity times the shape."""

    shape: Exponential | ConstantElasticity | Saturating | Threshold = field(default_factory=Exponential)
    strength: float = 1.0
    contrast: float = 1.0
    """A power on how sensitivity differs by group, brand and store: 0 makes all alike, and -1 turns the order round."""
    by_product: float = 0.0
    """The deviation of a further log-normal factor for each product, which no attribute explains."""

    def sensitivity(self, usual: Floats, quirk: Floats) -> Floats:
        """From the usual sensitivity of each series, and a standard normal draw for its product."""
        contrast = (usual / _MIDDLE_SENSITIVITY) ** (self.contrast - 1)
        return usual * self.strength * contrast * np.exp(self.by_product * quirk)

    def lift(self, sensitivity: Floats, discounts: Floats) -> Floats:
        scale = MIDDLE_DISCOUNT / self.shape(np.array(MIDDLE_DISCOUNT))
        return np.exp(sensitivity * scale * self.shape(discounts))


@dataclass(frozen=True)
class Spike:
    """The attention that a new price draws."""

    size: float = 1.0
    decay: float = 0.7
    """The share that is left a slot later."""
    damping: float = 0.75
    """Each further reduction draws this share of what the one before did."""
    tied_to: Literal["cut", "label"] = "cut"
    """It grows with the size of the cut, or is the same for any new label."""

    def attention(self, discounts: Floats) -> Floats:
        """[..., SLOTS], under discounts that never fall."""
        cuts = np.diff(discounts, axis=-1, prepend=0)
        is_new = cuts > 1e-3
        drawn = cuts if self.tied_to == "cut" else _CUT_THAT_A_LABEL_IS_WORTH * is_new
        noticed = drawn * (self.damping ** np.arange(-1.0, SLOTS))[is_new.cumsum(axis=-1)]
        age = np.arange(SLOTS) - np.arange(SLOTS)[:, None]
        attention: Floats = noticed @ np.triu(self.size * self.decay ** np.abs(age))
        return attention
