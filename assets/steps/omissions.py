"""What a forecast passes over: the series that it leaves out, and the plan's labels that its model never learnt."""

from shelfcast.assets.project import LEFT_OUT
from shelfcast.assets.runtime.run import Run
from shelfcast.data.panel.left_out import LeftOut
from shelfcast.data_checks import Check, CheckResult
from shelfcast.storage import Archive, Edition

from .ingestion import panel
from .promotion import serving

LABELS_LEARNT = Check("labels_learnt", "The model was trained on every label in the plan.")


def report_omissions(run: Run, edition: Edition, as_latest: bool) -> dict[str, str]:
    """Publish the list of series even if it is empty, so that an older one cannot pass for it. Returns metadata."""
    from shelfcast.models.prediction.plan_labels import unlearnt_labels

    faults = "\n".join(note.message for note in unlearnt_labels(run[panel], serving(run)[1].preprocessor))
    run.check([CheckResult(LABELS_LEARNT.name, not faults, False, faults or LABELS_LEARNT.description)])
    table = LeftOut(run[panel]).table()
    written = Archive(run.storage, LEFT_OUT).publish(table, edition, as_latest)
    return {"left out": written[-1]} if table.height and written else {}
