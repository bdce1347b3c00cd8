"""A simulated year through the real jobs, a fortnight at a time, with ordinary mishaps drawn at random.

After every job: `latest` is right or the last good one, each published forecast is still on record, a fault has raised
one alert and good data none, and good data has got through. It exits with 1 on a breach.
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
from year.auditor import Auditor
from year.events import ONCE, RECURRING, Event, fortnight
from year.jobs import serve_webhook
from year.shop import HISTORY, Shop, day

_EVENTS = {event.__name__: event for event in (*ONCE, *RECURRING)}
_STEPS, _TRAINS_EVERY = 26, 4


def draw(random: np.random.Generator) -> list[Event]:
    """Each event at least once."""
    again = random.integers(len(RECURRING), size=_STEPS - len(_EVENTS))
    events = [*_EVENTS.values(), *(RECURRING[place] for place in again)]
    return [events[place] for place in random.permutation(_STEPS)]


def live_through(events: list[Event], audit: Auditor, random: np.random.Generator) -> None:
    def report(name: str, known: int) -> int:
        print(f"{day(audit.shop.today)}  {name}", *audit.breaches[known:], sep="\n    BREACH ", flush=True)
        return len(audit.breaches)

    audit.shop.trade(HISTORY)
    audit.job("run")
    known = report("first training", 0)
    for step, event in enumerate(events if audit.published else [], 1):
        fortnight(event, audit, random)
        if step % _TRAINS_EVERY == 0:
            audit.job("run")
        known = report(event.__name__, known)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--weekly", action="store_true", help="sum the till lines into weeks, not days")
    parser.add_argument("--events", nargs="+", choices=_EVENTS, metavar="EVENT", help="these, in place of a year's")
    parser.add_argument("--folder", type=Path, help="a new folder in which to keep the project and `jobs.log`")
    options = parser.parse_args()
    for name in ("DAGSTER_HOME", "MLFLOW_TRACKING_URI", "SHELFCAST_CONFIG"):
        os.environ.pop(name, None)
    os.environ.update(MLFLOW_DISABLE_TELEMETRY="true", GX_ANALYTICS_ENABLED="false", no_proxy="127.0.0.1")
    random, alerts = np.random.default_rng(options.seed), list[str]()
    events = [_EVENTS[name] for name in options.events] if options.events else draw(random)
    with tempfile.TemporaryDirectory() as scratch:
        folder = (options.folder or Path(scratch)).absolute() / "shop"
        audit = Auditor(Shop(folder, options.seed, options.weekly, serve_webhook(alerts), len(events)), alerts)
        live_through(events, audit, random)
    counts = {**audit.counts, "forecasts published": len(audit.published), "breaches": len(audit.breaches)}
    print(", ".join(f"{count} {name}" for name, count in counts.items()))
    for when, errors in (("ordinarily", audit.errors), ("after the lasting rise", audit.errors_settling)):
        if errors:
            print(f"Error against the true demand, {when}: median {np.median(errors):.1%}, most {max(errors):.1%}")
    return int(bool(audit.breaches))


if __name__ == "__main__":
    sys.exit(main())
