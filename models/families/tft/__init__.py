"""The Temporal Fusion Transformer (Lim et al., 2021), with products known by their names."""

from .network import TFT

__all__ = ["TFT"]
