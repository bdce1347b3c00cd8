"""Sales that say nothing of the next period or the next year: freak orders, and the zeros before a launch or relaunch.

Each is judged from the series' own periods up to the origin, so a stored model meets new ones as they happen.
"""

from .gaps import Gaps
from .spikes import Spikes, periods_compared

__all__ = ["Gaps", "Spikes", "periods_compared"]
