"""Holding data that is too large for one frame."""
