"""What follows every run, once, whoever started it: alerts, Data Docs and pruning."""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta

import dagster as dg
from filelock import FileLock

from shelfcast.alerts import Alert, send
from shelfcast.assets.project import Project, run_name
from shelfcast.assets.runtime.outcome import Outcome
from shelfcast.assets.to_dagster import PROJECT_TAG, identifier
from shelfcast.data_checks import write_data_docs
from shelfcast.errors import ShelfcastError

from .dead_runs import command_has_died, end_dead_runs, is_command
from .retention import DATA_DOCS, drop_handed_on, prune, rotate_ui_log

_DONE_TAG = "shelfcast/reported"
_LOOK_BACK, _MOST_RUNS = timedelta(days=8), 200


def wrap_up_finished(instance: dg.DagsterInstance, project: Project, commands_only: bool = False) -> list[str]:
    """Wrap up the runs that have not been, but for those whose command is still there to do it. Returns problems."""
    recent = dg.RunsFilter(tags={PROJECT_TAG: identifier(project)}, updated_after=datetime.now(UTC) - _LOOK_BACK)
    rotate_ui_log(project)
    ended, problems = end_dead_runs(instance, project, commands_only), []
    for record in reversed(instance.get_run_records(recent, limit=_MOST_RUNS)):
        run = record.dagster_run
        if not run.is_finished or run.tags.get(_DONE_TAG) == run.run_id:
            continue
        if run.run_id in ended or (command_has_died(record) if is_command(run) else not commands_only):
            problems += wrap_up(instance, project, run.run_id)
    return problems


def wrap_up(instance: dg.DagsterInstance, project: Project, run_id: str) -> list[str]:
    """Nothing here can fail a run: what goes wrong is returned, to be reported."""
    with FileLock(project.local / ".alerts.lock"):
        record = instance.get_run_record_by_id(run_id)
        if record is None or record.dagster_run.tags.get(_DONE_TAG) == run_id:
            return []
        run, outcome = record.dagster_run, Outcome.of(instance, run_id)
        problems = (
            [] if run.status == dg.DagsterRunStatus.CANCELED else deliver(_alerts(project, run, outcome), project)
        )
        instance.add_run_tags(run_id, {_DONE_TAG: run_id})
    for problem in problems:
        instance.report_engine_event(problem, run)
    try:
        name = run_name(record.create_timestamp.timestamp(), run_id)
        _publish_data_docs(project, name, outcome)
        if project.config.executor == "celery":
            drop_handed_on(project, name)
        prune(project, instance, record)
    except (ShelfcastError, OSError) as error:
        problems.append(f"The Data Docs or the pruning were not finished. {error}")
    return problems


def deliver(alerts: Iterable[Alert], project: Project) -> list[str]:
    """Send alerts, and return a sentence for each channel that failed."""
    deliveries = [delivery for alert in alerts for delivery in send(alert, project.config.alerts)]
    return list(dict.fromkeys(delivery.error for delivery in deliveries if not delivery.ok))


def _alerts(project: Project, run: dg.DagsterRun, outcome: Outcome) -> Iterator[Alert]:
    """A failed run's warnings go in the same alert as its failure."""
    name, reference = project.config.name, f"Dagster run {run.run_id[:8]}"
    warnings = [f"Warning, {check.name}: {check.message}" for check in outcome.warnings]
    if not run.is_success:
        blocked = ", ".join(check.name for check in outcome.checks if check.blocking and not check.passed)
        failures = [f"{failure.step or 'The run'} failed: {failure.message}" for failure in outcome.failures]
        title = f"{name}: {run.job_name} " + (f"was stopped by the check {blocked}" if blocked else "failed")
        yield Alert("failure", title, [*failures, *warnings, reference])
    elif warnings:
        yield Alert("warning", f"{name}: {run.job_name} finished with warnings", [*warnings, reference])
    if (gate := outcome.made.get("registered_model")) and "champion" in outcome.made:
        champion = outcome.made["champion"]["version"]
        news = f"version {champion} is the new champion" if champion == gate["version"] else gate["summary"]
        yield Alert(
            "promotion", f"{name}: {news}", [*gate["reasons"], f"The champion is version {champion}.", reference]
        )


def _publish_data_docs(project: Project, name: str, outcome: Outcome) -> None:
    """Each run has a site of its own. `index.html` leads to the newest that is whole."""
    if any(check.validations for check in outcome.checks):
        with project.storage.writing(f"{DATA_DOCS}/{name}") as folder:
            write_data_docs(outcome.checks, folder, name)
        link = f"{name}/index.html"
        page = f'<!doctype html><meta http-equiv="refresh" content="0; url={link}"><a href="{link}">Data Docs</a>'
        project.storage.write_if(f"{DATA_DOCS}/index.html", page.encode(), lambda current: current < page.encode())
