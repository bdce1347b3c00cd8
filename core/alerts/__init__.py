"""Alerts by webhook and email."""

from .alert import Alert
from .delivery import Delivery, send

__all__ = ["Alert", "Delivery", "send"]
