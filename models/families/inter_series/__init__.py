"""The Inter-Series Transformer: attention across the look-backs of a group, then one transformer for every series."""

from .network import InterSeries

__all__ = ["InterSeries"]
