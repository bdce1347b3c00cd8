"""The HTML report of a run: one file that opens offline."""

from .evidence import Evidence, View
from .facts import Check, Facts, Markdowns, Verdict
from .render import render

__all__ = ["Check", "Evidence", "Facts", "Markdowns", "Verdict", "View", "render"]
