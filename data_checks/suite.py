"""Handing exact summaries to Great Expectations, which decides each check.

Great Expectations reads only pandas, and slowly. So Polars reduces all the rows to a few numbers, and each number
becomes a column of a one-row batch, with an expectation on it.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from shelfcast.config import Config

from .accepted import Accepted, Change
from .catalogue import CHECKS, CheckResult, ignored
from .engine import call, context


@dataclass(frozen=True)
class Measure:
    """One number that a check rests on, and the range in which it passes."""

    check: str
    name: str
    value: float
    explain: Callable[[], str]
    """What is wrong, with examples and the remedy. It is called only on failure, as it may scan the data again."""
    at_most: float | None = 0
    at_least: float | None = None
    widened: float | None = None
    """For a measure that a lasting change fails for weeks on end: the limit once its value is accepted as usual."""
    subjects: Sequence[str] = ()
    """The things that the value counts, if those can be accepted one by one."""


def validate(
    stage: str,
    measures: Iterable[Measure],
    config: Config,
    otherwise: str = "It does not apply.",
    accepted: Accepted | None = None,
) -> list[CheckResult]:
    """A result for each check of a stage. One with no measure passes, with `otherwise` as its message."""
    off, accepted = ignored(config), accepted or Accepted()
    checks = {check.name: check for check in CHECKS[stage]}
    wanted = {measure.name: _allowing(measure, accepted) for measure in measures if measure.check not in off}
    values = {name: measure.value for name, measure in wanted.items()}
    limits = [_limits(measure, checks[measure.check].blocks(config)) for measure in wanted.values()]
    verdicts = call(_run_suite, stage, values, limits) if wanted else {}
    results = []
    for name, check in checks.items():
        own = [measure for measure in wanted.values() if measure.check == name]
        failed = [measure for measure in own if not verdicts[measure.name]["success"]]
        faults, blocks, changes = [measure.explain() for measure in failed], check.blocks(config), {}
        if failed and name in accepted.now:
            lasting = (measure for measure in failed if measure.widened is not None)
            changes = {measure.name: Change(measure.widened or 0, list(measure.subjects)) for measure in lasting}
            faults, blocks = [*faults, "This is accepted."], False
        unchecked = "It is switched off by `checks.ignore`." if name in off else otherwise
        message = "\n".join(faults) or (check.description if own else unchecked)
        validations = tuple(verdicts[measure.name] for measure in own)
        results.append(CheckResult(name, not faults, blocks, message, validations, changes))
    return results


def _allowing(measure: Measure, accepted: Accepted) -> Measure:
    if measure.widened is None or (change := accepted.earlier.get(measure.name)) is None:
        return measure
    if measure.subjects:
        return replace(measure, value=len({*measure.subjects} - {*change.subjects}))
    return replace(measure, at_most=max(change.limit, measure.at_most or 0))


@cache
def _summaries() -> Any:
    asset = context().data_sources.add_pandas("shelfcast").add_dataframe_asset("summaries")
    return asset.add_batch_definition_whole_dataframe("all")


def _run_suite(stage: str, values: dict[str, float], limits: list[dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """Great Expectations' result for each measure."""
    summaries = _summaries()
    import pandas as pd
    from great_expectations import ExpectationSuite
    from great_expectations.expectations import ExpectColumnMaxToBeBetween

    suite = ExpectationSuite(stage, [ExpectColumnMaxToBeBetween(**limit) for limit in limits])
    frame = pd.DataFrame({name: [value] for name, value in values.items()})
    outcome = summaries.get_batch({"dataframe": frame}).validate(suite)
    return {result.expectation_config.kwargs["column"]: result.to_json_dict() for result in outcome.results}


def _limits(measure: Measure, blocking: bool) -> dict[str, Any]:
    severity = "critical" if blocking else "warning"
    return {"column": measure.name, "min_value": measure.at_least, "max_value": measure.at_most, "severity": severity}
