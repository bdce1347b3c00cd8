"""Why a forecast is what it is: its mean, split into parts that add up to it."""

from .split import PARTS, Answer, Attribution

__all__ = ["PARTS", "Answer", "Attribution"]
