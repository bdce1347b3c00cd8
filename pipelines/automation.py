"""What Dagster's daemon does unasked: schedules, the watch for new files, and alerts."""

import json

import dagster as dg

from shelfcast.assets.project import Project
from shelfcast.assets.runtime.reading import files_digest
from shelfcast.errors import ConfigError

from .wrap_up import wrap_up_finished

_JOBS = {"nightly": "nightly_forecast", "weekly": "weekly_training"}
_FILES_SECONDS, _WRAP_UP_SECONDS = 30, 15


def schedules(project: Project) -> list[dg.ScheduleDefinition]:
    made = []
    for name, job in _JOBS.items():
        if cron := getattr(project.config.schedule, name):
            try:
                schedule = dg.ScheduleDefinition(
                    name,
                    job_name=job,
                    cron_schedule=cron,
                    execution_timezone=project.timezone,
                    default_status=dg.DefaultScheduleStatus.RUNNING,
                )
            except dg.DagsterInvalidDefinitionError:
                raise ConfigError(f"`schedule.{name}`: '{cron}' is not a valid cron expression. Correct it.") from None
            made.append(schedule)
    return made


def sensors(project: Project) -> list[dg.SensorDefinition]:
    running, stopped = dg.DefaultSensorStatus.RUNNING, dg.DefaultSensorStatus.STOPPED

    @dg.sensor(
        job_name=_JOBS["nightly"],
        minimum_interval_seconds=_FILES_SECONDS,
        default_status=running if project.config.schedule.on_new_files else stopped,
    )
    def new_files(context: dg.SensorEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        """Forecasts when the input files have changed, and have then stayed the same from one look to the next."""
        now = files_digest(project.config)
        handled, last_seen = json.loads(context.cursor) if context.cursor else (now, now)
        due = now != handled and now == last_seen
        context.update_cursor(json.dumps([now if due else handled, now]))
        if due:
            return dg.RunRequest()
        return dg.SkipReason("No file has changed." if now == handled else "Files are still changing.")

    @dg.sensor(minimum_interval_seconds=_WRAP_UP_SECONDS, default_status=running)
    def finished_runs(context: dg.SensorEvaluationContext) -> dg.SkipReason:
        """Fails dead runs, sends each finished run's alerts, writes its Data Docs and prunes old output."""
        problems = wrap_up_finished(context.instance, project)
        for problem in problems:
            context.log.warning(problem)
        return dg.SkipReason(" ".join(problems) or "Every finished run has been reported.")

    return [new_files, finished_runs]
