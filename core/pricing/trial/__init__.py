"""A randomised trial of the markdown plans in a team's own stores."""

from .enrolment import Enrolment
from .ledger import TRIAL, Ledger
from .result import TrialResult
from .tallies import merged, tally

__all__ = ["TRIAL", "Enrolment", "Ledger", "TrialResult", "merged", "tally"]
