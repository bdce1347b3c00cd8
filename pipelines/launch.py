"""Running a job from the command line, as a run of the same Dagster instance that the UI shows."""

import time
from collections.abc import Iterator
from typing import Any

import dagster as dg
from dagster._core.definitions.job_base import IJob, InMemoryJob
from dagster._core.execution.api import execute_run_iterator

from shelfcast.alerts import Alert
from shelfcast.assets.graph import is_distributed
from shelfcast.assets.project import Project
from shelfcast.assets.runtime.outcome import Outcome, step_name
from shelfcast.assets.to_dagster import STARTUP_TAG, identifier
from shelfcast.errors import ShelfcastError
from shelfcast.redact import redact

from .configs import LOCATION
from .dead_runs import PROCESS_TAG, this_process
from .definitions import job_of, repository
from .instance import open_instance, quick_records
from .terminal import Terminal
from .wrap_up import deliver, wrap_up, wrap_up_finished


class RunFailed(ShelfcastError):
    def __init__(self, outcome: Outcome) -> None:
        super().__init__("\n".join(dict.fromkeys(failure.message for failure in outcome.failures)))
        self.exit_code = min(failure.exit_code for failure in outcome.failures)
        self.traceback = "".join(failure.traceback or "" for failure in outcome.failures)


def launch(project: Project, job: str, terminal: Terminal, started: float, **settings: str | None) -> Outcome:
    """Run a job to its end, showing each step. `settings` configure the `run` resource."""
    definition = repository(project).get_job(job)
    run_config = {"resources": {"run": {"config": {name: value for name, value in settings.items() if value}}}}
    outcome = Outcome()
    try:
        with quick_records(project), open_instance(project) as instance:
            problems = wrap_up_finished(instance, project, commands_only=True)
            run = instance.create_run_for_job(definition, run_config=run_config, tags=_tags(project, started))
            events: Any = execute_run_iterator(_executable(project, definition), run, instance)
            try:
                _follow(events, outcome, terminal)
            except (KeyboardInterrupt, dg.DagsterExecutionInterruptedError):
                instance.report_run_canceling(run)
                events.close()
                instance.report_run_canceled(run, "Stopped from the command line.")
                raise KeyboardInterrupt from None
            problems += wrap_up(instance, project, run.run_id)
    except ShelfcastError:
        raise
    except Exception as error:
        raise _unrecorded(project, job, outcome, error, terminal) from error
    for problem in problems:
        terminal.warn(problem)
    if outcome.failures:
        raise RunFailed(outcome)
    return outcome


def _tags(project: Project, started: float) -> dict[str, str]:
    """The last one makes the UI list the run on its job's page."""
    return {
        STARTUP_TAG: f"{time.time() - started:.1f}",
        PROCESS_TAG: this_process(),
        ".dagster/repository": f"{identifier(project)}@{LOCATION}",
    }


def _executable(project: Project, definition: dg.JobDefinition) -> IJob:
    if not is_distributed(project.config, definition.name):
        return InMemoryJob(definition)
    arguments: Any = (str(project.path), definition.name)
    job: IJob = dg.build_reconstructable_job(job_of.__module__, job_of.__name__, arguments)
    return job


def _follow(events: Iterator[dg.DagsterEvent], outcome: Outcome, terminal: Terminal) -> None:
    shown = 0
    for event in events:
        outcome.add(event)
        if _was_interrupted(event):
            raise KeyboardInterrupt
        if (step := step_name(event)) and event.event_type == dg.DagsterEventType.STEP_START:
            terminal.begin(step)
        elif step and (event.is_step_success or event.is_step_failure):
            made = outcome.made.get(step, {})
            seconds = event.step_success_data.duration_ms / 1000 if event.is_step_success else None
            terminal.end(step, made.get("summary", ""), seconds)
            for note in made.get("notes", ()):
                terminal.note(note)
            for check in outcome.warnings[shown:]:
                terminal.warn(f"{check.name}: {check.message}")
            shown = len(outcome.warnings)


def _was_interrupted(event: dg.DagsterEvent) -> bool:
    error: Any = getattr(event.event_specific_data, "error", None)
    return bool(error) and error.cls_name in ("KeyboardInterrupt", dg.DagsterExecutionInterruptedError.__name__)


def _unrecorded(project: Project, job: str, outcome: Outcome, error: Exception, terminal: Terminal) -> ShelfcastError:
    """Dagster itself failed, most often on a full disk. No record is left to alert from, so the alert goes now."""
    cause = redact(str(error)).partition("\n")[0].rstrip(".")
    lines = [failure.message for failure in outcome.failures]
    lines.append(f"Dagster could not record the run: {cause}. Check that its home can be reached and has room.")
    for problem in deliver([Alert("failure", f"{project.config.name}: {job} failed", lines)], project):
        terminal.warn(problem)
    return ShelfcastError("\n".join(lines))
