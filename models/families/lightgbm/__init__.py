"""Gradient-boosted trees: one global, direct model for all series and lead times."""

from .model import LightGBM

__all__ = ["LightGBM"]
