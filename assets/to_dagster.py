"""Steps as Dagster assets with their checks, and the run as their resource."""

import inspect
import re
import traceback
from collections.abc import Iterator
from typing import Any

import dagster as dg
from dagster._core.definitions.utils import DISALLOWED_NAMES

from shelfcast.data.grid.as_of import parse_as_of
from shelfcast.data_checks import CheckResult, parse_accept
from shelfcast.errors import ShelfcastError
from shelfcast.redact import redact

from .graph import NIGHTLY, is_distributed
from .project import Project, run_name
from .runtime.broker import acknowledge_step
from .runtime.run import Run
from .runtime.step import MarkdownText, Step, StepResult

STARTUP_TAG = "shelfcast/startup_seconds"
"""How long the command had run before Dagster's run began. The time limit covers that too."""
PROJECT_TAG = "shelfcast/project"
TRAINING_QUEUE = "training"
_NO_VALUE: Any = dg.Nothing
"""Results pass through the run, so Dagster has nothing to store."""
_RUN_SETTINGS = {
    "as_of": "Forecast from this date or time, and use no later sales.",
    "grid_out": "Also write the gridded sales to this CSV, Parquet or xlsx file.",
    "accept": "Monitors whose failure shows a real change, such as level_jump, with commas between them.",
}


def identifier(project: Project) -> str:
    """The config's name as Dagster allows it. It prefixes the assets, so that projects can share a deployment."""
    name = re.sub(r"[^A-Za-z0-9_]", lambda odd: "_" if odd[0].isascii() else f"u{ord(odd[0]):x}", project.config.name)
    return f"{name}_" if name in DISALLOWED_NAMES else name


def asset_key(project: Project, step: Step[Any]) -> dg.AssetKey:
    return dg.AssetKey([identifier(project), step.name])


def run_resource(project: Project) -> dg.ResourceDefinition:
    settings = {name: dg.Field(str, is_required=False, description=text) for name, text in _RUN_SETTINGS.items()}

    @dg.resource(config_schema=settings, description="The project, and the results that steps hand on.")
    def run(context: dg.InitResourceContext) -> Iterator[Run]:
        acknowledge_step()
        assert context.instance and context.run
        record = context.instance.get_run_record_by_id(context.run.run_id)
        assert record
        if PROJECT_TAG not in context.run.tags:  # assets that were picked in the UI run outside the named jobs
            context.instance.add_run_tags(context.run.run_id, {PROJECT_TAG: identifier(project)})
        created = record.create_timestamp.timestamp()
        made = Run(
            project,
            name=run_name(created, context.run.run_id),
            started=(record.start_time or created) - float(context.run.tags.get(STARTUP_TAG, 0)),
            as_of=parse_as_of(context.resource_config.get("as_of"), project.config),
            grid_out=context.resource_config.get("grid_out"),
            accept=parse_accept(context.resource_config.get("accept")),
            nightly=context.run.job_name == NIGHTLY,
            distributed=is_distributed(project.config, context.run.job_name),
        )
        try:
            yield made
        finally:
            made.close()

    return run


def as_asset(step: Step[Any], project: Project) -> dg.AssetsDefinition:
    config, key = project.config, asset_key(project, step)
    checks = step.checks(config) if callable(step.checks) else step.checks
    days = dg.DailyPartitionsDefinition(str(config.schedule.backfill_from), timezone=project.timezone, end_offset=1)

    @dg.asset(
        key=key,
        deps=[asset_key(project, earlier) for earlier in (step.after(config) if callable(step.after) else step.after)],
        description=inspect.getdoc(step.make),
        group_name=identifier(project),  # Dagster draws a graph of several groups folded up
        check_specs=[
            dg.AssetCheckSpec(check.name, asset=key, description=check.description, blocking=check.blocks(config))
            for check in checks
        ],
        partitions_def=days if step.dated else None,
        op_tags={"dagster-celery/queue": TRAINING_QUEUE} if step.trains else None,
        required_resource_keys={"run"},
        dagster_type=_NO_VALUE,
    )
    def asset(context: dg.AssetExecutionContext) -> Iterator[Any]:
        run: Run = context.resources.run
        if step.dated:
            run = Run(project, run.name, run.started, parse_as_of(context.partition_key, config), accept=run.accept)
        run.checked.clear()
        made = _attempt(step, run)
        own = {check.name for check in checks}
        for result in run.checked:
            if result.name not in own and not result.passed:
                context.log.warning(f"{result.name}: {redact(result.message)}")
        results = [_as_check_result(result, key) for result in run.checked if result.name in own]
        if isinstance(made, dg.Failure):
            yield from results
            raise made
        metadata = {name: _as_metadata(value) for name, value in made.metadata.items()}
        yield dg.MaterializeResult(metadata={"summary": made.summary, **metadata}, check_results=results)

    return asset


def _attempt(step: Step[Any], run: Run) -> StepResult[Any] | dg.Failure:
    """A failure is returned, not raised, so that Dagster records no error behind it: those may hold secrets."""
    try:
        made = step.make(run)
        step.record(run, made.result)
    except ShelfcastError as error:
        return dg.Failure(redact(str(error)), {"exit_code": error.exit_code})
    except Exception as error:
        trace = dg.MetadataValue.text(redact(traceback.format_exc()))
        return dg.Failure(redact(f"{type(error).__name__}: {error}"), {"exit_code": 1, "traceback": trace})
    return made


def _as_check_result(result: CheckResult, key: dg.AssetKey) -> dg.AssetCheckResult:
    validations = {"great_expectations": dg.MetadataValue.json(result.validations)} if result.validations else {}
    return dg.AssetCheckResult(
        asset_key=key,
        check_name=result.name,
        passed=result.passed,
        severity=dg.AssetCheckSeverity.ERROR if result.blocking else dg.AssetCheckSeverity.WARN,
        description=redact(result.message),
        metadata=validations,
    )


def _as_metadata(value: Any) -> Any:
    return dg.MetadataValue.md(value.text) if isinstance(value, MarkdownText) else value
