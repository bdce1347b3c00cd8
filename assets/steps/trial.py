"""What the store trial has measured so far."""

from typing import Any

import numpy as np
import polars as pl

from shelfcast.assets.runtime.display import as_text, markdown_table
from shelfcast.assets.runtime.non_blocking import non_blocking
from shelfcast.assets.runtime.reading import reading
from shelfcast.assets.runtime.run import Run
from shelfcast.assets.runtime.step import StepResult, step
from shelfcast.data_checks import Check
from shelfcast.pricing.trial import TRIAL, TrialRecord, TrialResult, merged, tally
from shelfcast.storage import Archive, Edition

from .ingestion import panel
from .pricing import markdown_plan

_MEASURED = Check("trial_measured", "The store trial was measured.")


@step(after=[markdown_plan], checks=[_MEASURED], load=lambda folder, run: TrialResult.load(folder))
@non_blocking(_MEASURED)
def store_trial(run: Run) -> StepResult[TrialResult | None]:
    """The difference that the markdown plans have made in the stores, against the series kept on the current policy."""
    data, trial_record = run[panel], TrialRecord(run.storage, run.config.data.keys)
    if (assignments := trial_record.assignments()) is None:
        return StepResult(None, "No series is enrolled yet.")
    origin = data.clock.start(data.origin)
    # The stored tallies may hold sales from after a named origin.
    tallies = merged(None if run.as_of else trial_record.tallies(), tally(data, assignments, trial_record))
    result = TrialResult.of(assignments, tallies, origin, run.config)
    metadata: dict[str, Any] = {"notes": result.remarks, "differences": markdown_table(as_text(result.differences))}
    if not run.as_of:
        metadata["path"] = _publish(run, result, Edition(origin, run[reading].started))
        if tallies is not None:
            trial_record.keep_tallies(tallies)
    return StepResult(result, result.headline, metadata)


def _publish(run: Run, result: TrialResult, edition: Edition) -> str:
    origin = run[panel].clock.labels(np.array([run[panel].origin]))
    rows = result.differences.with_columns(origin=pl.lit(origin).first())
    written = Archive(run.storage, f"{TRIAL}/results").publish(rows, edition)
    if len(written) > 1:
        run.storage.write_frame(f"{TRIAL}/arms.parquet", result.arms)
        run.storage.write_frame(f"{TRIAL}/outcomes.parquet", result.outcomes)
    return written[-1]
