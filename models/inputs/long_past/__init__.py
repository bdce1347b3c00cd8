"""Regressions on a window's own long past, in closed form: what a gradient would take minutes to find.

Each reads only what is known at the window's origin, so nothing is stored, and a new series needs no training.
"""
