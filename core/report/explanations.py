"""What each family paid attention to."""

from .blocks import Chart, Section, Table, bars, lines
from .evidence import Evidence, View
from .words import clipped

_MOST_SHARES = 8
_NOTES = {
    "share of the forecast": (
        "How far each part moves the forecast from an average one. The shortcut is the direct path from recent and "
        "seasonal sales that these families share. The rest is the paper's network and what was added to it, such as "
        "regressions on the long past or on names. The family's other views explain only the rest."
    ),
    "attention by token group": "How attention divides between past sales, attributes, known values and peers.",
    "static variable weights": "The weight given to each fixed attribute of a series.",
    "past variable weights": "The weight given to each column of the history.",
    "future variable weights": "The weight given to each column that it sees ahead. Planned prices usually act apart.",
    "weight of the regression": (
        "The regression on product names also carries what all products share, and the series' own level, so a large "
        "weight alone does not show that names matter. The variable weights and attention explain only the rest."
    ),
    "attention by period from the origin": "The periods that it looks at. 0 is the first that it forecasts.",
    "attention by periods back": "The past periods that it looks at. 1 is the newest.",
    "attention to forecasts by origins back": "How much it consults its own earlier forecasts of the same period.",
    "product embedding": "Products that it treats alike lie close together. The axes have no units.",
    "attention between series": "For some series of one group: how much each row looks at each column. Darker is more.",
    "attention by volume": "Whether a series looks at itself, or at peers that sell more or less.",
    "source of the forecast's level": "How far a forecast is moved to what like periods sold in the series' own past.",
    "share of series that a related product leads": (
        "Beyond chance, and after the weekdays and the known columns that they share are taken out."
    ),
    "share of short ranges with a partner": "A weekday shape that two series share is enough to pass this test.",
    "influence by part": "How far each part of the network moves the forecast.",
}


def explanations_section(evidence: Evidence) -> Section | None:
    if not evidence.views:
        return None
    paragraph = (
        "Averages over a sample of backtest forecasts, from each family that can explain itself. "
        "They show where a network looks, which is not proof of what drives sales."
    )
    live = {line["model"] for line in evidence.models if line["weight"]}
    views = sorted(evidence.views, key=lambda view: view.family not in live)
    return Section(
        "explanations", "What the models look at", [paragraph], [_block(view, view.family in live) for view in views]
    )


def _block(view: View, live: bool) -> Table | Chart:
    title = f"{view.family}: {view.name}"
    note = _NOTES.get(view.name, "") + ("" if live else " This family is not part of the live model.")
    labels = [clipped(label) for label in view.labels]
    if view.kind == "shares":
        return _shares(title, note, labels, view.values)
    if view.kind == "profile":
        data = lines(
            [int(label) for label in labels], {"attention": view.values}, "periods", "attention", y_format=".1%"
        )
        return Chart(title, note, "lines", data)
    return Chart(title, note, view.kind, {"labels": labels, "values": view.values, "groups": view.groups})


def _shares(title: str, note: str, labels: list[str], values: list[float | None]) -> Table:
    ranked = sorted(zip((value or 0.0 for value in values), labels, strict=True), reverse=True)
    shown, rest = ranked[:_MOST_SHARES], ranked[_MOST_SHARES:]
    shown += [(sum(value for value, _ in rest), f"{len(rest)} more")] if rest else []
    cells = bars([value for value, _ in shown], ".0%")
    return Table(title, note, [{"Input": label, "Share": cell} for (_, label), cell in zip(shown, cells, strict=True)])
