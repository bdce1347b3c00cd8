"""SLST-PKNet (Li et al., 2023): related products, marketing, prior knowledge and co-integration, learned together."""

from .network import SLSTPKNet

__all__ = ["SLSTPKNet"]
