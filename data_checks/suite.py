"""Handing exact summaries to Great Expectations, which decides each check.

Great Expectations reads only pandas, and slowly. So Polars reduces all the rows to a few numbers, and each number
becomes a column of a one-row batch, with an expectation on it.
"""

import os
import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any

from shelfcast.config import Config

from .catalogue import CHECKS, Check, CheckResult, ignored

CONTEXT_LOCK = threading.RLock()
"""Great Expectations keeps the current batch in the context that all threads share."""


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
    verdicts = _run_suite(stage, wanted, checks, config) if wanted else {}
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
def context() -> Any:
    """This process's one in-memory context, which sends nothing anywhere and draws no progress bars."""
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    from great_expectations.data_context import EphemeralDataContext, set_context
    from great_expectations.data_context.types import base

    settings = base.DataContextConfig(
        store_backend_defaults=base.InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
        progress_bars=base.ProgressBarsConfig(globally=False),
        analytics_enabled=False,
    )
    made = EphemeralDataContext(settings)
    set_context(made)
    return made


@cache
def _summaries() -> Any:
    asset = context().data_sources.add_pandas("shelfcast").add_dataframe_asset("summaries")
    return asset.add_batch_definition_whole_dataframe("all")


def _run_suite(
    stage: str, measures: dict[str, Measure], checks: dict[str, Check], config: Config
) -> dict[str, dict[str, Any]]:
    """Great Expectations' result for each measure."""
    with CONTEXT_LOCK:
        summaries = _summaries()
        import pandas as pd
        from great_expectations import ExpectationSuite
        from great_expectations.expectations import ExpectColumnMaxToBeBetween
        from great_expectations.expectations.metadata_types import FailureSeverity

        expectations = [
            ExpectColumnMaxToBeBetween(
                column=name,
                min_value=measure.at_least,
                max_value=measure.at_most,
                severity=FailureSeverity("critical" if checks[measure.check].blocks(config) else "warning"),
            )
            for name, measure in measures.items()
        ]
        frame = pd.DataFrame({name: [measure.value] for name, measure in measures.items()})
        outcome = summaries.get_batch({"dataframe": frame}).validate(ExpectationSuite(stage, expectations))
    return {result.expectation_config.kwargs["column"]: result.to_json_dict() for result in outcome.results}
