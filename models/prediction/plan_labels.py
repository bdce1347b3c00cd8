"""The labels and columns of a plan that a model has not learnt."""

import numpy as np
from numpy.typing import NDArray

from shelfcast.bounded import ranges
from shelfcast.data.panel import Panel
from shelfcast.data.panel.labels import unknown_labels
from shelfcast.models.inputs.preprocessor import Preprocessor
from shelfcast.notes import Note

_ROWS_SAMPLED = 100_000


def unlearnt_labels(panel: Panel, preprocessor: Preprocessor) -> tuple[Note, ...]:
    """They began after its training, or are too rare. The panel's own notes tell of those that the sales never had."""
    notes = []
    for column in (name for name in panel.config.data.known if name in panel.labels):
        learnt = preprocessor.labels.get(column, [])
        terms = preprocessor.effects.terms if preprocessor.effects else []
        learnt = [*learnt, *(term.label for term in terms if term.column == column and term.label)]
        if doubtful := set(panel.labels[column]) - {*learnt, *panel.new_labels.get(column, ())}:
            planned = {panel.labels[column][int(code)] for code in _planned(panel, column)}
            if labels := sorted(planned & doubtful):
                notes.append(unknown_labels(column, labels, learnt, "the model was not trained on"))
    return tuple(notes)


def muted_columns(panel: Panel, preprocessor: Preprocessor) -> tuple[Note, ...]:
    """Known columns that have no effect, and that the plan varies or takes from their usual value."""
    data, notes = panel.config.data, []
    terms = {term.column for term in preprocessor.effects.terms} if preprocessor.effects else set()
    for column in data.known:
        if column not in preprocessor.muted or column in (*terms, *data.price_columns, *data.follows_price):
            continue
        values, counts = np.unique(_recorded(panel, column), return_counts=True)
        if f"known:{column}" in preprocessor.inputs.pooled and len(values) > 1:  # that model has learnt it since
            continue
        usual = values[counts.argmax()] if len(values) else np.nan
        if (_planned(panel, column) != (usual if column in panel.labels else np.nan_to_num(usual))).any():
            message = (
                f"The plan varies '{column}', which has no effect on the forecast: it varied too little, or too "
                "lately, in the sales that the model was trained on. Train again once the sales show its effect."
            )
            notes.append(Note("muted_column", message, column=column))
    return tuple(notes)


def _planned(panel: Panel, column: str) -> NDArray[np.float32]:
    """Its distinct values from the origin on."""
    first = panel.row_from(panel.everyone, panel.origin)
    values = np.unique(panel.column(column)[ranges(first, panel.offsets[1:] - first)])
    return values[~np.isnan(values)]


def _recorded(panel: Panel, column: str) -> NDArray[np.float32]:
    """Its values before the origin, in a seeded sample of whole series."""
    series = np.random.default_rng(0).permutation(panel.everyone)
    lengths = panel.row_from(series, panel.origin) - panel.offsets[series]
    lengths *= np.cumsum(lengths) - lengths < _ROWS_SAMPLED
    return panel.column(column)[ranges(panel.offsets[series], lengths)]
