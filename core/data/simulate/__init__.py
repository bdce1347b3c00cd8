"""Simulated markdowns whose true demand is known, for the demo and for judging price plans."""

from pathlib import Path

from .grocer import Grocer
from .grocers import DEVELOPMENT, GROCERS, HELD_OUT
from .market import Market
from .trading import Trading
from .truth import Truth

__all__ = ["DEMO_CONFIG", "DEVELOPMENT", "GROCERS", "HELD_OUT", "Grocer", "Market", "Trading", "Truth", "write_demo"]

_SALES = "simulated_markdowns.csv"
DEMO_CONFIG = f"""\
# The demo. All of its data is simulated: no store, product or sale in it is real.
name: simulated-markdowns      # `simulated` in a name labels the report "Simulated data"
storage: out
data:
  sales: {_SALES}
  kind: intervals              # one row for each price displayed, with the units sold while it was
  keys: [store, product, expiry_date]
  time: start
  end: end                     # empty in the row still on display
  expires: expiry_date         # a series ends at closing time on this date
  targets: [full_price_units, reduced_units]
  static: [store_type, product_group, brand, stock]
  text: name
  price: {{full_price_units: full_price, reduced_units: price}}
  stock: {{reduced_units: stock}}  # the units marked down; reduced sales cannot pass it
frequency: 30m
horizon: 24                    # open half-hours
calendar: {{timezone: Europe/London, opens: "07:00", closes: "22:00", country: GB-ENG}}
clusters: [store_type, product_group]
checks: {{ignore: [stale_data]}}   # the simulated records end on a fixed date
models: [pooled, mlp, mrt]
train:
  time_limit: 75               # seconds for all of the training
pricing:
  waste_cost: 0.25             # what a unit left at expiry costs, beyond its lost revenue
  max_changes: 3               # after the first reduction
  min_hours_between_changes: 2
  current_policy: [0.25, 0.5, 0.75]  # the ladder that a plan's gain is measured against
"""


def write_demo(folder: Path, seed: int = 0) -> Path:
    """Write four weeks of simulated markdowns and their config, and return the config's path."""
    folder.mkdir(parents=True, exist_ok=True)
    Trading.play(Market.draw(seed, stores=9), seed).records.write_csv(folder / _SALES, datetime_format="%Y-%m-%d %H:%M")
    config = folder / "shelfcast.yaml"
    config.write_text(DEMO_CONFIG, encoding="utf-8")
    return config
