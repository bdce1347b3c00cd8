"""How the ranges of this forecast were corrected."""

from .blocks import Table
from .facts import Facts
from .words import clipped, figure, period_name


def correction_table(facts: Facts) -> Table | None:
    if facts.correction.changes.is_empty():
        return None
    several, ahead = len(facts.config.data.targets) > 1, f"{period_name(facts.config).capitalize()}s ahead"
    rows = [
        ({"Target": clipped(line["target"])} if several else {})
        | {
            ahead: " to ".join(dict.fromkeys(str(line[end]) for end in ("first_lead", "last_lead"))),
            "Dates": str(line["dates"]),
            "Held before": figure(line["uncorrected_coverage"], ".0%"),
            "Width below": f"{line['lower_factor']:.0%}",
            "Width above": f"{line['upper_factor']:.0%}",
        }
        for line in facts.correction.table.to_dicts()
    ]
    note = (
        "The model's own 80% range held this share of recent sales. Each side of the median is now as wide as it "
        "should have been: 100% is no change. Expected sales are not affected."
    )
    return Table("How the ranges were corrected", note, rows, text_columns=1 + several)
