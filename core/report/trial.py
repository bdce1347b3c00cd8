"""The section on the store trial."""

import polars as pl

from shelfcast.pricing.trial import TrialResult
from shelfcast.pricing.trial.arms import OPTIMISED, VARIED
from shelfcast.pricing.trial.wording import span

from .blocks import Cell, Chart, Section, Table, lines
from .facts import Facts
from .words import figure

_MEASURES = {
    "value": "Value",
    "revenue": "Markdown revenue",
    "other_revenue": "Other revenue",
    "waste": "Units wasted",
}
_TITLES = {OPTIMISED: "What the plans changed", VARIED: "What the varied prices changed"}


def trial_section(facts: Facts) -> Section | None:
    if (trial := facts.trial) is None:
        return None
    blocks: list[Table | Chart] = [
        _differences(title, own) for arm, title in _TITLES.items() if (own := trial.differences.filter(arm=arm)).height
    ]
    if trial.progress.height > 1:
        blocks.append(_progress(trial.progress))
    blocks.append(_arms(trial.arms))
    return Section("trial", "Store trial", [trial.headline, *trial.remarks], blocks, _figures(trial))


def _figures(trial: TrialResult) -> dict[str, str]:
    figures = {"Series counted": f"{trial.arms['counted'].sum():,}"}
    for value in trial.differences.filter(arm=OPTIMISED, measure="value").to_dicts():
        figures["Measured gain, a series"] = f"{value['difference']:+,.2f}"
        figures["90% interval"] = span(value["low"], value["high"])
        if value["days_needed"] is not None:
            figures["Days still needed"] = f"{value['days_needed']:,}"
    return figures


def _differences(title: str, differences: pl.DataFrame) -> Table:
    rows = [
        {
            "For the mean series": Cell(_MEASURES[line["measure"]], strong=line["measure"] == "value"),
            "Control": f"{line['control']:,.2f}",
            "Difference": f"{line['difference']:+,.2f}",
            "90% interval": span(line["low"], line["high"]),
        }
        for line in differences.to_dicts()
    ]
    note = "Value is both revenues, less the cost of waste. A fall in other revenue is what the markdowns displaced."
    return Table(title, note, rows)


def _progress(progress: pl.DataFrame) -> Chart:
    drawn = {"difference": progress["difference"], "high": progress["high"], "low": progress["low"]}
    data = lines([f"{day.day} {day:%b %Y}" for day in progress["expiry"]], drawn, "", "value, a series")
    note = "The plans' difference in value and its 90% interval, from the series that had expired by each date."
    return Chart("How the result has settled", note, "lines", data, wide=True)


def _arms(arms: pl.DataFrame) -> Table:
    rows = [
        {
            "Arm": line["arm"],
            "Enrolled": f"{line['enrolled']:,}",
            "Counted": f"{line['counted']:,}",
            "Time at planned price": figure(line["time_at_planned_price"], ".0%"),
            "Changes made": figure(line["changes_made"], ".0%"),
            "Planned discount": figure(line["planned_discount"], ".0%"),
            "Shown discount": figure(line["shown_discount"], ".0%"),
        }
        for line in arms.to_dicts()
    ]
    note = "A series counts in its arm whatever the store did. A change may be made up to an hour late."
    return Table("How far the stores followed the plans", note, rows, wide=True)
