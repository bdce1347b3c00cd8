"""Great Expectations suites, built from the config. Importing this package does not import Great Expectations."""

from .accepted import Accepted, parse_accept, record_of
from .catalogue import CHECKS, Check, CheckResult, raise_if_blocked
from .data_docs import write_data_docs
from .engine import load_aside
from .forecast import check_accuracy, check_forecast
from .grid import check_grid
from .plan import check_plan
from .profile import Profile, ticks_monitored
from .quarantine import quarantine
from .sales import check_sales

__all__ = [
    "CHECKS",
    "Accepted",
    "Check",
    "CheckResult",
    "Profile",
    "check_accuracy",
    "check_forecast",
    "check_grid",
    "check_plan",
    "check_sales",
    "load_aside",
    "parse_accept",
    "quarantine",
    "raise_if_blocked",
    "record_of",
    "ticks_monitored",
    "write_data_docs",
]
