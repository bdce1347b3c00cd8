"""Exponential smoothing for each series: forms of trend and season, and Theta, averaged by AICc."""

from .model import AutoETS

__all__ = ["AutoETS"]
