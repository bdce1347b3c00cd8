"""The HTML report of a run: a page that opens offline, and the pieces that it loads on demand."""

from .evidence import Evidence, View
from .facts import Check, Facts, Markdowns, Verdict
from .render import render, run_of

__all__ = ["Check", "Evidence", "Facts", "Markdowns", "Verdict", "View", "render", "run_of"]
