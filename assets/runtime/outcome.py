"""What came of a run, read from its Dagster events. The terminal, the alerts and the report all go by it."""

from dataclasses import dataclass, field
from typing import Any, Self

import dagster as dg

from shelfcast.data_checks import CheckResult
from shelfcast.redact import redact

_Event = dg.DagsterEventType
_TELLING = {_Event.ASSET_MATERIALIZATION, _Event.ASSET_CHECK_EVALUATION, _Event.STEP_FAILURE, _Event.RUN_FAILURE}


@dataclass(frozen=True)
class Failure:
    step: str | None
    message: str
    exit_code: int = 1
    traceback: str | None = None
    """Only for a failure that Shelfcast did not foresee."""


@dataclass
class Outcome:
    made: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The metadata of each step that succeeded."""
    checks: list[CheckResult] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)

    @classmethod
    def of(cls, instance: dg.DagsterInstance, run_id: str) -> Self:
        outcome = cls()
        for entry in instance.all_logs(run_id, of_type=_TELLING):
            outcome.add(entry.get_dagster_event())
        return outcome

    @classmethod
    def so_far(cls) -> Self:
        """From inside a step: what the earlier ones told Dagster. Unlike their results, it reaches every worker."""
        context = dg.AssetExecutionContext.get()
        return cls.of(context.instance, context.run.run_id)

    @property
    def warnings(self) -> list[CheckResult]:
        return [check for check in self.checks if not check.passed and not check.blocking]

    def add(self, event: dg.DagsterEvent) -> None:
        data: Any = event.event_specific_data
        if event.event_type == _Event.ASSET_MATERIALIZATION:
            self.made[data.materialization.asset_key.path[-1]] = _values(data.materialization.metadata)
        elif event.event_type == _Event.ASSET_CHECK_EVALUATION:
            blocking = data.severity == dg.AssetCheckSeverity.ERROR
            validations = tuple(_values(data.metadata).get("great_expectations", ()))
            self.checks.append(CheckResult(data.check_name, data.passed, blocking, data.description, validations))
        elif event.event_type == _Event.STEP_FAILURE and (ours := data.user_failure_data):
            self.failures.append(Failure(step_name(event), ours.description, **_values(ours.metadata)))
        elif event.event_type == _Event.STEP_FAILURE or (event.event_type == _Event.RUN_FAILURE and not self.failures):
            self.failures.append(Failure(step_name(event), _cause(event, data and data.error)))


def step_name(event: dg.DagsterEvent) -> str | None:
    """A step's key is the project's name and its own."""
    return event.step_key and event.step_key.rpartition("__")[2]


def _cause(event: dg.DagsterEvent, error: Any) -> str:
    while error and error.cause:
        error = error.cause
    return redact(error.message.strip() if error else event.message or "The run failed.")


def _values(metadata: Any) -> dict[str, Any]:
    return {name: value.value for name, value in metadata.items()}
