"""A regression from a product's name to how it sells, solved before the network trains."""

from .forecast import NameForecast
from .model import Expected

__all__ = ["Expected", "NameForecast"]
