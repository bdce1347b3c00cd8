"""The pooled demand model of markdowns, which tells the effect of price from that of time for every family.

Demand in a period is level x clock x age x price response x the series' own luck. Each part is shared by all series,
with deviations by store, product and attribute that are shrunk as far as the data asks. Its likelihood knows that a
series which sells out may never be scanned again.
"""

from .demand import PooledDemand
from .fit import fit_pooled
from .model import PooledModel

__all__ = ["PooledDemand", "PooledModel", "fit_pooled"]
