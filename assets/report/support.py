"""What the two steps share: the run's record so far, files on an MLflow run, and failing softly."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, Self

import dagster as dg

from shelfcast.data_checks import Check, CheckResult
from shelfcast.redact import redact

from ..run import Run
from ..step import Made

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Record:
    """What earlier steps told Dagster. Unlike their results, it reaches every worker."""

    made: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Each step's metadata."""
    checks: list[CheckResult] = field(default_factory=list)

    @classmethod
    def so_far(cls) -> Self:
        context, record = dg.AssetExecutionContext.get(), cls()
        kinds = {dg.DagsterEventType.ASSET_MATERIALIZATION, dg.DagsterEventType.ASSET_CHECK_EVALUATION}
        for entry in context.instance.all_logs(context.run.run_id, of_type=kinds):
            data: Any = entry.get_dagster_event().event_specific_data
            if made := entry.asset_materialization:
                record.made[made.asset_key.path[-1]] = {name: value.value for name, value in made.metadata.items()}
            else:
                blocking = data.severity == dg.AssetCheckSeverity.ERROR
                record.checks.append(CheckResult(data.check_name, data.passed, blocking, data.description))
        return record


def failing_softly(check: Check) -> Callable[[Callable[[Run], Made[None]]], Callable[[Run], Made[None]]]:
    """Make any error in a step the failure of a check that does not block."""

    def decorate(make: Callable[[Run], Made[None]]) -> Callable[[Run], Made[None]]:
        @wraps(make)
        def attempt(run: Run) -> Made[None]:
            try:
                made, problem = make(run), None
            except Exception as error:
                logger.debug("%s failed", make.__name__, exc_info=error)
                made, problem = Made(None, ""), f"The forecast is not affected. {type(error).__name__}: {error}"
            run.check([CheckResult(check.name, not problem, False, redact(problem or check.description))])
            return made

        return attempt

    return decorate
