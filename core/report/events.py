"""The events in the horizon, and how each was forecast last time."""

from datetime import date
from typing import Any

from .blocks import Section, Table
from .evidence import Evidence
from .facts import Facts
from .words import amount, clipped, counted, days, figure, model_name

_LEAST_LIFT = 0.005


def events_section(evidence: Evidence, facts: Facts) -> Section | None:
    """Those that have passed since the model was trained are not shown."""
    today = facts.panel.clock.start(facts.panel.origin).date().isoformat()
    if not (lines := [line for line in evidence.events if line["to"] >= today]):
        return None
    several = len(facts.config.data.targets) > 1
    named = [(clipped(line["event"]) + f" ({clipped(line['target'])})" * several, line) for line in lines]
    ahead = [{"Event": name, "Dates": _days(line, ""), "Expected lift": _lift(line["lift"])} for name, line in named]
    note = "Against ordinary days, over the event and the days around it that it moves."
    note += "".join(
        f" {name} is not scored: {clipped(line['status'].removeprefix('skipped: ')).rstrip('.')}."
        for name, line in named
        if line["status"] != "ok"
    )
    blocks = [Table("This time", note, ahead, text_columns=2)]
    blocks += [_last_time(name, line) for name, line in named if line["status"] == "ok"]
    paragraph = (
        "The events that were in the horizon when the live model was trained. Each one's last occurrence was forecast "
        "from as far ahead, by a fit that had seen nothing later. That fit is of one family, with less history and "
        "as a rule less training than the live model, so take it as a cautious guide."
    )
    return Section("events", "Events", [paragraph], blocks)


def _last_time(name: str, line: dict[str, Any]) -> Table:
    rows = [
        {
            "Model": model_name(model),
            "Forecast": amount(line[f"{prefix}forecast"]),
            "Bias": figure(line[f"{prefix}bias"], "+.0%"),
            "Error": figure(line[f"{prefix}wql"], ".0%"),
            "Inside the 80% range": figure(line[f"{prefix}coverage"], ".0%"),
        }
        for model, prefix in {"seasonal_naive": "naive_", line["model"]: ""}.items()
    ]
    origin, seen = date.fromisoformat(line["last_origin"]), line["seen_before"]
    note = (
        f"{_days(line, 'last_')}: {counted(line['series'], 'series')} sold {amount(line['actual'])}. Forecast from "
        f"{days(origin, origin)}, having seen {counted(seen, 'earlier one') if seen else 'no earlier one'}."
    )
    return Table(f"Last time: {name}", note, rows[::-1])


def _days(line: dict[str, Any], prefix: str) -> str:
    return days(*(date.fromisoformat(line[prefix + end]) for end in ("from", "to")))


def _lift(factor: float | None) -> str:
    return "none found" if factor is None or abs(factor - 1) < _LEAST_LIFT else f"{factor - 1:+,.0%}"
