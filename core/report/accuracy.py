"""The backtest: every model's error, and where the winner's lies."""

from typing import Any

import numpy as np

from shelfcast.config import Config
from shelfcast.evaluation import BASELINE

from .blocks import Cell, Chart, Section, Table, bars, lines, numbers
from .evidence import Evidence
from .words import clipped, counted, figure, model_name, period_name

_MOST_LINES = 6
_OCCASIONS = {
    ("promotion", "true"): "On promotion",
    ("promotion", "false"): "Not on promotion",
    ("holiday", "true"): "On holidays and events",
    ("holiday", "false"): "On other days",
    ("launch", "true"): "Series with no sales yet",
    ("launch", "false"): "Series with a history",
}


def accuracy_section(evidence: Evidence, config: Config) -> Section:
    scope = evidence.scope
    if not scope["series"]:
        return Section("accuracy", "Accuracy", ["The history was too short for a backtest."])
    paragraphs = [
        f"Each model forecast {counted(scope['series'], 'series')} from {scope['first']} to {scope['last']}, without "
        "having seen those sales. Error is the weighted quantile loss (WQL): it judges the whole range of a forecast, "
        "as a share of what sold, and lower is better. Bias is positive where too much was forecast."
    ]
    if not evidence.volatility:
        paragraphs.append("Forecast volatility is not shown: it needs the same single period forecast several times.")
    blocks = [
        _leaderboard(evidence),
        _by_group(evidence, "Error by cluster", ["cluster"]),
        _by_lead(evidence, config),
        _calibration(evidence),
        _by_group(evidence, "Error by target and occasion", ["target", "promotion", "holiday", "launch"]),
        _volatility(evidence, config),
        _totals(evidence) if config.totals else None,
        _worst(evidence, config),
    ]
    return Section("accuracy", "Accuracy", paragraphs, [block for block in blocks if block])


def _leaderboard(evidence: Evidence) -> Table:
    scored = [line for line in evidence.models if line["status"] == "ok"]
    rows = [
        {
            "Model": Cell(model_name(line["model"]), strong=line["model"] == evidence.winner),
            "Error": error,
            "Error saved": "" if line["model"] == BASELINE else figure(line["skill"], ".1%"),
            "Bias": figure(line["bias"], "+.1%"),
            "Inside the 80% range": figure(line["coverage"], ".0%"),
            "Share of live model": figure(line["weight"], ".0%"),
        }
        for line, error in zip(scored, bars([line["wql"] for line in scored], ".1%"), strict=True)
    ]
    absent = [
        f" {line['model']} {clipped(line['status']).rstrip('.')}." for line in evidence.models if line not in scored
    ]
    note = "Best first, on the same sales. The saving is against seasonal naive. The live model is in bold."
    return Table("All models", note + "".join(absent), rows, wide=True)


def _by_lead(evidence: Evidence, config: Config) -> Chart | None:
    leads = [line for line in evidence.groups if line["by"] == "lead"]
    if len(leads) < 2:
        return None
    errors = {
        model_name(model): np.array([line[column] for line in leads], dtype=float)
        for model, column in ((BASELINE, "naive_wql"), (evidence.winner, "wql"))
    }
    note = "How the error changes as the forecast looks further ahead."
    if config.data.kind == "intervals":
        note += " The sales under one price count at the lead where it starts."
    ahead, x_title = [int(line["group"]) for line in leads], f"{period_name(config)}s ahead"
    data = lines(ahead, errors, x_title, "error", y_format=".0%", muted=model_name(BASELINE))
    return Chart("Error by lead time", note, "lines", data)


def _calibration(evidence: Evidence) -> Chart:
    shares = {name: numbers([line[name] for line in evidence.calibration]) for name in ("level", "below", "up_to")}
    note = (
        "Sales should stay under the 90% quantile 90% of the time, and so on, which puts the marks on the diagonal. "
        "Where sales equal the quantile, as zeros do, a mark is a bar, and should touch it."
    )
    return Chart("Can the ranges be trusted?", note, "calibration", shares)


def _by_group(evidence: Evidence, title: str, kinds: list[str]) -> Table | None:
    groups = [line for line in evidence.groups if line["by"] in kinds and line["of"] > 1 and line["wql"] is not None]
    if not groups:
        return None
    groups.sort(key=lambda line: (kinds.index(line["by"]), -line["wql"]))
    rows = [
        {
            "Sales": _OCCASIONS.get((line["by"], line["group"]), line["group"]),
            "Error": error,
            "Naive": figure(line["naive_wql"], ".1%"),
            "Bias": figure(line["bias"], "+.1%"),
        }
        for line, error in zip(groups, bars([line["wql"] for line in groups], ".1%"), strict=True)
    ]
    note = "The live model against seasonal naive. Slow sellers tend to have more error."
    if (total := groups[0]["of"]) > (shown := sum(line["by"] == groups[0]["by"] for line in groups)):
        note += f" These are the {shown} largest of {total:,}."
    return Table(title, note, rows)


def _volatility(evidence: Evidence, config: Config) -> Chart | None:
    if not evidence.volatility:
        return None
    level = min(line["level"] for line in evidence.volatility)
    excess = {(line["model"], line["lead"]): line["excess"] for line in evidence.volatility if line["level"] == level}
    measured, leads = {model for model, _ in excess}, sorted({lead for _, lead in excess})
    ranked = [line["model"] for line in evidence.models if line["model"] in measured]
    models = sorted(ranked, key=lambda name: name != evidence.winner)[:_MOST_LINES]
    paths = {model_name(name): np.array([excess.get((name, lead)) for lead in leads], dtype=float) for name in models}
    note = (
        f"The {level:.0%} quantile of a period, as that period draws near. Near zero, forecasts change only with news. "
        "Above it they jitter, and below it they react late."
    )
    x_title = f"{period_name(config)}s to go"
    data = lines(leads, paths, x_title, "excess volatility", reversed=True, muted=model_name(BASELINE))
    return Chart("Do forecasts jump about?", note, "lines", data)


def _totals(evidence: Evidence) -> Table | None:
    rows = [
        {
            "Total by": line["level"],
            "Over": f"the {line['over']}",
            "Sales within range": figure(line["coverage"], ".0%"),
        }
        for line in evidence.totals
    ]
    return Table("Ranges of totals", "An 80% range should hold about 80% of totals.", rows, 2) if rows else None


def _worst(evidence: Evidence, config: Config) -> Chart | None:
    series = [
        line["trace"]
        | {"name": line["name"], "target": clipped(line["target"]), "detail": _miss(line, config)}
        | {"address": line.get("address")}
        for line in evidence.worst
    ]
    note = "The series with the most error beyond what is usual for their sales. Pick one to see its backtest."
    if config.data.kind == "intervals":
        note += " Each point is the total while one price was on display."
    return Chart("Where it did worst", note, "backtests", {"series": series}, wide=True) if series else None


def _miss(line: dict[str, Any], config: Config) -> str:
    target = f"{clipped(line['target'])}: " if len(config.data.targets) > 1 else ""
    if not (sold := line["sold"]):
        return f"{target}nothing sold"
    error, naive, bias = line["loss"] / sold, line["naive_loss"] / sold, line["forecast"] / sold - 1
    return f"{target}error {error:.0%}, naive {naive:.0%}, bias {bias:+.0%}"
