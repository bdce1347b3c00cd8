"""Level x season x weekday x known columns x price, with each series' factors drawn towards those of the others."""

from .model import Multiplicative

__all__ = ["Multiplicative"]
