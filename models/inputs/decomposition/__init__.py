"""Sales as level x weekday x known columns x events, and the effects that no family has to learn."""

from .effects import Effects, Factors
from .fit import fit_effects
from .terms import Term

__all__ = ["Effects", "Factors", "Term", "fit_effects"]
