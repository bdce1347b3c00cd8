"""Handing exact summaries to Great Expectations, which decides each check.

Great Expectations reads only pandas, and slowly. So Polars reduces all the rows to a few numbers, and each number
becomes a column of a one-row batch, with an expectation on it.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any

from shelfcast.config import Config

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


def validate(
    stage: str, measures: Iterable[Measure], config: Config, otherwise: str = "It does not apply."
) -> list[CheckResult]:
    """A result for each check of a stage. One with no measure passes, with `otherwise` as its message."""
    off = ignored(config)
    checks = {check.name: check for check in CHECKS[stage]}
    wanted = {measure.name: measure for measure in measures if measure.check not in off}
    values = {name: measure.value for name, measure in wanted.items()}
    limits = [_limits(measure, checks[measure.check].blocks(config)) for measure in wanted.values()]
    verdicts = call(_run_suite, stage, values, limits) if wanted else {}
    results = []
    for name, check in checks.items():
        own = [measure for measure in wanted.values() if measure.check == name]
        faults = [measure.explain() for measure in own if not verdicts[measure.name]["success"]]
        unchecked = "It is switched off by `checks.ignore`." if name in off else otherwise
        message = "\n".join(faults) or (check.description if own else unchecked)
        validations = tuple(verdicts[measure.name] for measure in own)
        results.append(CheckResult(name, not faults, check.blocks(config), message, validations))
    return results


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
