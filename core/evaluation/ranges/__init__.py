"""Correcting a forecast's ranges from the errors of those published before it."""

from .correction import ANCHORS, Correction
from .fit import fit_correction
from .record import VALUES, beside_sales, sample, ticks_remembered

__all__ = ["ANCHORS", "VALUES", "Correction", "beside_sales", "fit_correction", "sample", "ticks_remembered"]
