"""Labels of a plan that the sales have had, and a model has not learnt."""

import numpy as np

from shelfcast.bounded import ranges
from shelfcast.data.panel import Panel
from shelfcast.data.panel.labels import unknown_labels
from shelfcast.models.inputs.preprocessor import Preprocessor
from shelfcast.notes import Note


def unlearnt_labels(panel: Panel, preprocessor: Preprocessor) -> tuple[Note, ...]:
    """They began after its training, or are too rare. The panel's own notes tell of those that the sales never had."""
    notes = []
    for column in (name for name in panel.config.data.known if name in panel.labels):
        learnt = preprocessor.labels.get(column, [])
        terms = preprocessor.effects.terms if preprocessor.effects else []
        learnt = [*learnt, *(term.label for term in terms if term.column == column and term.label)]
        if doubtful := set(panel.labels[column]) - {*learnt, *panel.new_labels.get(column, ())}:
            first = panel.row_from(panel.everyone, panel.origin)
            codes = np.unique(panel.column(column)[ranges(first, panel.offsets[1:] - first)])
            planned = {panel.labels[column][int(code)] for code in codes[~np.isnan(codes)]}
            if labels := sorted(planned & doubtful):
                notes.append(unknown_labels(column, labels, learnt, "the model was not trained on"))
    return tuple(notes)
