"""Gathering a run's facts, and publishing its report."""

import re
from datetime import datetime
from typing import TYPE_CHECKING, Any
from zoneinfo import ZoneInfo

import dagster as dg
import polars as pl

from shelfcast.assets.project import ATTENTION, FORECAST_PARTS, FORECASTS, ONE_OFFS, REPORT_ARTIFACTS
from shelfcast.assets.runtime.non_blocking import non_blocking
from shelfcast.assets.runtime.outcome import Outcome
from shelfcast.assets.runtime.run import Run
from shelfcast.assets.runtime.step import Step, StepResult, step
from shelfcast.assets.steps.accuracy import forecast_accuracy
from shelfcast.assets.steps.attention import attention
from shelfcast.assets.steps.editions import edition, is_comparable, published_with
from shelfcast.assets.steps.forecasting import forecast
from shelfcast.assets.steps.ingestion import panel
from shelfcast.assets.steps.override_results import override_results, published_results
from shelfcast.assets.steps.parts import forecast_parts
from shelfcast.assets.steps.pricing import MARKDOWN_PLANS, markdown_plan
from shelfcast.assets.steps.promotion import registered_model, serving
from shelfcast.assets.steps.ranges import applied_correction
from shelfcast.assets.steps.trial import store_trial
from shelfcast.config import Config
from shelfcast.data_checks import Check
from shelfcast.errors import ShelfcastError
from shelfcast.pricing import why_not_optimisable
from shelfcast.redact import redact
from shelfcast.storage import Archive, Edition

from .evidence import model_evidence, stored_evidence

if TYPE_CHECKING:
    from shelfcast.report import Facts, Markdowns, Verdict

REPORTS = "reports"
_WRITTEN = Check("report_written", "The report was written.")


def _earlier(config: Config) -> list[Step[Any]]:
    markdowns: list[Step[Any]] = [markdown_plan, store_trial] if config.pricing.trial else [markdown_plan]
    return [
        forecast,
        forecast_parts,
        forecast_accuracy,
        attention,
        *[override_results] * bool(config.overrides),
        model_evidence,
        *([] if why_not_optimisable(config) else markdowns),
    ]


@step(after=_earlier, checks=[_WRITTEN])
@non_blocking(_WRITTEN)
def report(run: Run) -> StepResult[None]:
    """A page for planners: every forecast and why, the checks, the live model and its backtest, and what changed."""
    from shelfcast.report import render

    facts = gather(run, Outcome.so_far())
    # The pieces go first, so that no page is seen without them.
    page = render(facts, lambda name, piece: run.storage.write(f"{REPORTS}/{name}", piece))
    content, names = page.encode(), [f"{REPORTS}/{run.name}.html"]
    stamp, latest = edition(run), Archive(run.storage, FORECASTS).latest_edition()
    if latest and latest.origin == stamp.origin and stamp.replaces(latest):
        names.append(f"{REPORTS}/latest.html")
    for name in names:
        run.storage.write(name, content)
    own, newest = (run.storage.address(name) for name in (names[0], names[-1]))
    if tracked := run.registry.version(facts.live.version).run_id:
        run.registry.client.log_text(tracked, page, f"{REPORT_ARTIFACTS}/report.html")
        run.registry.client.set_tag(tracked, "report", own)
    metadata = {"path": dg.MetadataValue.path(newest), "by run": dg.MetadataValue.path(own)}
    return StepResult(None, f"{len(content) / 1e6:.1f} MB", metadata)


def gather(run: Run, outcome: Outcome) -> "Facts":
    """Tables are read as they were published, so that no step is run again to describe it."""
    from shelfcast import report
    from shelfcast.models.prediction.attribution.causes import Cause, marking_columns

    (version, predictor), stamp, archive = serving(run), edition(run), Archive(run.storage, FORECASTS)
    if (published := archive.read_own(stamp)) is None:
        raise ShelfcastError("There is no forecast for these sales yet. Materialise `forecast` first.")
    before = [earlier for earlier in archive.origins() if earlier < stamp.origin]
    previous = archive.read(before[-1]) if before else None
    trained = outcome.made.get(registered_model.name, {}).get("version", version)
    checks = {result.name: result for result in (*run.checked, *outcome.checks)}
    one_offs = Archive(run.storage, ONE_OFFS).read_own(stamp)
    return report.Facts(
        run=run.name,
        made=datetime.now(ZoneInfo(run.project.timezone)),
        panel=run[panel],
        checks=[report.Check(name, result.passed, redact(result.message)) for name, result in checks.items()],
        model=predictor,
        live=_verdict(run, version),
        trained_until=predictor.trained_until,
        forecast=published[0],
        previous=previous[0] if previous and is_comparable(*previous, run[panel].clock, run.config) else None,
        challenger=None if trained == version else _verdict(run, trained),
        evidence=stored_evidence(run, version),
        track_record=_track_record(run, outcome),
        correction=applied_correction(run),
        markdowns=_markdowns(run, outcome, stamp),
        trial=store_trial.result_if_included(run),
        one_offs=one_offs[0] if one_offs else None,
        parts=published_with(run, FORECAST_PARTS, published[1]),
        attention=published_with(run, ATTENTION, published[1]),
        override_results=published_results(run),
        promotion_columns=marking_columns(Cause.PROMOTIONS, run.config, predictor.preprocessor),
        event_columns=marking_columns(Cause.EVENTS, run.config, predictor.preprocessor),
    )


def _verdict(run: Run, number: int) -> "Verdict":
    from shelfcast.report import Verdict

    version = run.registry.version(number)
    reasons = re.split(r"(?<=\.) (?=[A-Z`])", version.tags.get("gate.reasons", ""))
    return Verdict(number, version.scores.model, version.gate, list(filter(None, reasons)))


def _track_record(run: Run, outcome: Outcome) -> pl.DataFrame | None:
    address = outcome.made.get(forecast_accuracy.name, {}).get("path")
    content = run.storage.read(address.removeprefix(run.storage.address(""))) if address else None
    return pl.read_parquet(content) if content else None


def _markdowns(run: Run, outcome: Outcome, stamp: Edition) -> "Markdowns | None":
    from shelfcast.report import Markdowns

    if why_not_optimisable(run.config) or not (plan := Archive(run.storage, MARKDOWN_PLANS).read_own(stamp)):
        return None
    made = outcome.made.get(markdown_plan.name)
    return Markdowns(plan[0], [made["summary"], *made["notes"]] if made else [])
