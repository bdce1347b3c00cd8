"""What-ifs, the best markdown plan, and what a stock cap does to sales."""

from .elasticity import implied_elasticity
from .optimiser import MarkdownPlan, optimise, why_not_optimisable
from .scenarios import WhatIf, what_if

__all__ = ["MarkdownPlan", "WhatIf", "implied_elasticity", "optimise", "what_if", "why_not_optimisable"]
