"""A randomised trial of the markdown plans in a team's own stores."""

from .enrolment import Enrolment
from .record import TRIAL, TrialRecord
from .result import TrialResult
from .tallies import merged, tally

__all__ = ["TRIAL", "Enrolment", "TrialRecord", "TrialResult", "merged", "tally"]
