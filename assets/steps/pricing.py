"""What the champion says about prices: the best markdown plan, and how demand responds."""

from typing import Any

import polars as pl

from shelfcast.assets.runtime.display import as_text, markdown_table
from shelfcast.assets.runtime.run import Run
from shelfcast.assets.runtime.step import StepResult, step
from shelfcast.data_checks import Check, CheckResult
from shelfcast.pricing import MarkdownPlan, implied_elasticity, optimise
from shelfcast.pricing.optimiser import KEPT_POLICY
from shelfcast.pricing.tables import response_in_doubt
from shelfcast.pricing.trial import Enrolment, TrialRecord
from shelfcast.storage import Archive

from .editions import edition
from .forecasting import forecast
from .ingestion import panel, quantised_sales
from .promotion import champion, serving

MARKDOWN_PLANS = "markdown_plans"
_ROWS_SHOWN = 50
_CAN_PLAN = Check("model_can_plan", "The model's response to price is sound enough to set prices.")


@step(after=[forecast, champion, quantised_sales], checks=[_CAN_PLAN])
def markdown_plan(run: Run) -> StepResult[MarkdownPlan]:
    """For each live series, the prices that earn the most, less waste and displaced sales, within the team's rules."""
    version, predictor = serving(run)
    trial_record = TrialRecord(run.storage, run.config.data.keys)
    trial = Enrolment(run[panel], trial_record, read_only=bool(run.as_of)) if run.config.pricing.trial else None
    best = optimise(predictor, run[quantised_sales], run[panel], trial)
    best = trial.labelled(best) if trial else best
    kept = [note.message for note in best.notes if note.code == KEPT_POLICY]
    run.check([CheckResult(_CAN_PLAN.name, not kept, False, kept[0] if kept else _CAN_PLAN.description)])
    versioned = pl.lit(version, pl.Int64).alias("model_version")
    rows = best.plan.clone().insert_column(best.plan.get_column_index("origin") + 1, versioned)
    written = Archive(run.storage, MARKDOWN_PLANS).publish(rows, edition(run))
    if trial and len(written) > 1:
        trial.record(best.plan, run.started)
    gains = best.summary.sort("gain", descending=True).head(_ROWS_SHOWN)
    metadata = {"dagster/row_count": rows.height, "path": written[-1], "by origin": written[0]}
    metadata |= {
        "notes": [note.message for note in best.notes if note.code != KEPT_POLICY],
        "largest gains": markdown_table(as_text(gains)),
    }
    return StepResult(best, best.headline(), metadata)


@step(after=[forecast, champion])
def price_elasticity(run: Run) -> StepResult[pl.DataFrame]:
    """By cluster: the % change in demand that the champion expects for each % change in price."""
    version, predictor = serving(run)
    table = implied_elasticity(predictor, run[panel])
    if (median := table["elasticity"].median()) is None:
        return StepResult(table, "")
    shown = table.sort("series", descending=True, maintain_order=True).head(_ROWS_SHOWN)
    metadata: dict[str, Any] = {"by cluster": markdown_table(as_text(shown))}
    if version == run.registry.champion():
        run.storage.write_frame(name := "elasticity/latest.parquet", table)
        metadata["path"] = run.storage.address(name)
    doubts = [note.message for note in response_in_doubt(predictor)]
    headline = f"{median:.2f} in the median cluster" + ", but in doubt: see the report" * bool(doubts)  # type: ignore[str-bytes-safe]
    return StepResult(table, headline, metadata | {"notes": doubts})
