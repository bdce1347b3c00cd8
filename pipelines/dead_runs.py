"""Runs whose process has gone. Dagster leaves them in progress, where they keep a place in its queue."""

import os
import socket
import time

import dagster as dg
import psutil
from dagster._core.launcher import DefaultRunLauncher
from dagster._core.storage.runs import SqliteRunStorage

from shelfcast.assets.project import Project
from shelfcast.assets.to_dagster import PROJECT_TAG, identifier

PROCESS_TAG = "shelfcast/process"
"""The machine and process of a command-line run."""
_Status = dg.DagsterRunStatus
_KILLED = "Its process was killed, ran out of memory, or went down with the machine."
_LONGEST_LAUNCH, _LONGEST_SILENCE, _CLOCK_SLACK = 15 * 60, 24 * 3600, 30


def this_process() -> str:
    return f"{socket.gethostname()}:{os.getpid()}"


def is_command(run: dg.DagsterRun) -> bool:
    """A run that the UI repeats inherits the tags of the first."""
    return PROCESS_TAG in run.tags and not run.remote_job_origin


def command_has_died(record: dg.RunRecord) -> bool:
    """Only its own machine can tell."""
    host, _, pid = record.dagster_run.tags[PROCESS_TAG].rpartition(":")
    return host == socket.gethostname() and _is_gone(int(pid), record.create_timestamp.timestamp())


def end_dead_runs(instance: dg.DagsterInstance, project: Project, commands_only: bool) -> list[str]:
    """Mark them as failed, however old they are, and return their ids."""
    statuses = [_Status.NOT_STARTED, _Status.STARTING, _Status.STARTED, _Status.CANCELING]
    ended = []
    for record in instance.get_run_records(dg.RunsFilter(tags={PROJECT_TAG: identifier(project)}, statuses=statuses)):
        if commands_only and not is_command(record.dagster_run):
            continue
        cause = _cause_of_death(instance, record, project)
        run = instance.get_run_by_id(record.dagster_run.run_id)  # it may have ended well in the meantime
        if cause and run and not run.is_finished:
            if run.status == _Status.CANCELING:
                instance.report_run_canceled(run, cause)
            else:
                instance.report_run_failed(run, cause)
            ended.append(run.run_id)
    return ended


def _cause_of_death(instance: dg.DagsterInstance, record: dg.RunRecord, project: Project) -> str | None:
    run = record.dagster_run
    if is_command(run):
        if run.tags[PROCESS_TAG].rpartition(":")[0] == socket.gethostname():
            return _KILLED if command_has_died(record) else None
    elif run.status == _Status.NOT_STARTED:
        return None
    elif _runs_here(instance, run):
        if not (starts := instance.all_logs(run.run_id, of_type=dg.DagsterEventType.RUN_START)):
            return "It was launched, and never started." if _silence(instance, record) > _LONGEST_LAUNCH else None
        if pid := starts[-1].get_dagster_event().pid:
            return _KILLED if _is_gone(pid, starts[-1].timestamp) else None
    if (silence := _silence(instance, record)) > _LONGEST_SILENCE + project.config.train.time_limit:
        return f"It ran on another machine, which has not been heard from for {silence / 3600:.0f} hours."
    return None


def _runs_here(instance: dg.DagsterInstance, run: dg.DagsterRun) -> bool:
    """The default launcher starts runs beside the sensors, and SQLite serves one machine."""
    if run.remote_job_origin:
        return isinstance(instance.run_launcher, DefaultRunLauncher)
    return isinstance(instance.run_storage, SqliteRunStorage)


def _silence(instance: dg.DagsterInstance, record: dg.RunRecord) -> float:
    newest = instance.get_records_for_run(record.dagster_run.run_id, limit=1, ascending=False).records
    return time.time() - (newest[0].timestamp if newest else record.update_timestamp.timestamp())


def _is_gone(pid: int, seen: float) -> bool:
    """After a restart, its number may belong to a process that began since it was seen."""
    try:
        process = psutil.Process(pid)
        return process.status() == psutil.STATUS_ZOMBIE or process.create_time() > seen + _CLOCK_SLACK
    except psutil.NoSuchProcess:
        return True
    except psutil.AccessDenied:
        return False
