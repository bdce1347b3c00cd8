"""Gradient-boosted trees: one global, direct model for all series and lead times."""

from .model import LightGBM
from .openmp import guard_openmp

__all__ = ["LightGBM"]

guard_openmp()  # on import, since loading the library is what endangers torch
