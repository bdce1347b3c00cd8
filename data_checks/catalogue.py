"""Every check by name, and the shape of a result."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from shelfcast.config import Config
from shelfcast.errors import ConfigError, DataError, suggestion

from .accepted import MONITORS, Change


@dataclass(frozen=True)
class Check:
    name: str
    description: str
    error: bool = False
    """It blocks whatever `checks.block` says."""

    def blocks(self, config: Config) -> bool:
        if self.name == "sales_duplicates":
            return config.data.kind == "periods" and config.data.duplicates == "error"
        return self.error or self.name in config.checks.block

    def warning(self, faults: Iterable[str]) -> "CheckResult":
        """A result that does not block, and passes if there is no fault."""
        message = "\n".join(faults)
        return CheckResult(self.name, not message, False, message or self.description)


@dataclass(frozen=True)
class CheckResult:
    name: str
    passed: bool
    blocking: bool
    """Whether a failure stops the run. If not, it is a warning."""
    message: str
    validations: tuple[dict[str, Any], ...] = field(default=(), repr=False, compare=False)
    """Great Expectations' own results, as JSON, for the Data Docs."""
    accepted: Mapping[str, Change] = field(default_factory=dict, repr=False, compare=False)
    """By measure: the lasting changes that this run has accepted."""


CHECKS: dict[str, tuple[Check, ...]] = {
    "sales": (
        Check("sales_columns", "The sales can be read and have every configured column.", error=True),
        Check("sales_types", "Times are times, and numbers are finite numbers.", error=True),
        Check("sales_rows", "There is at least one row.", error=True),
        Check("sales_keys", "Every row has its keys and its time.", error=True),
        Check("sales_duplicates", "No two rows share their keys and time."),
        Check("sales_negative_prices", "No price is negative.", error=True),
        Check("sales_zero_prices", "No price is zero or empty."),
        Check("sales_returns", "No sales are negative."),
        Check("sales_notes", "No row was set aside or changed in reading."),
    ),
    "plan": (
        Check("plan_columns", "The plan can be read and has the keys, the time and the known columns.", error=True),
        Check("plan_types", "Times are times, and numbers are finite numbers.", error=True),
        Check("plan_keys", "Every row has its keys and its time.", error=True),
        Check("plan_duplicates", "No two rows share their keys and time.", error=True),
        Check("plan_negative_prices", "No price is negative.", error=True),
        Check("plan_covers_horizon", "Every open period of the horizon has a row.", error=True),
        Check("plan_gaps", "Every trading series has a row for each period of the horizon."),
        Check("plan_values", "No known value is empty, and no price is zero."),
        Check("plan_notes", "No row was set aside or changed in reading."),
    ),
    "grid": (
        Check("grid_targets", "Every target has a value in some open period.", error=True),
        Check("grid_gaps", "No open period inside a series is missing."),
        Check("grid_notes", "No row was dropped or changed in gridding."),
        Check("stale_data", "The sales are up to date."),
        Check("row_drop", "There are about as many rows as before."),
        Check("missing_groups", "No store, product or other key has gone missing."),
        Check("level_jump", "Targets and prices are at about their usual level."),
        Check("new_categories", "No category is new since the previous run."),
    ),
    "forecast": (
        Check("forecast_complete", "There is exactly one row for each series, target and period.", error=True),
        Check("forecast_finite", "The mean and every quantile are finite.", error=True),
        Check("forecast_non_negative", "No value is negative.", error=True),
        Check("forecast_ordered", "Quantiles do not cross.", error=True),
        Check("forecast_total", "The forecast's total is near what such a stretch has sold."),
        Check("forecast_shift", "The forecast is near the previous one."),
        Check("model_age", "The model has been trained on recent sales."),
    ),
    "accuracy": (Check("accuracy_decay", "Recent forecasts were about as accurate as the backtest."),),
}


def ignored(config: Config) -> tuple[str, ...]:
    """The names in `checks.ignore`, which must all be warnings."""
    checks = {check.name: check for stage in CHECKS.values() for check in stage}
    for name in config.checks.ignore:
        if name not in checks:
            raise ConfigError(f"`checks.ignore`: there is no check '{name}'. {suggestion(name, checks)}")
        if checks[name].blocks(config):
            raise ConfigError(f"`checks.ignore`: '{name}' blocks, so it cannot be switched off. Remove it.")
    return config.checks.ignore


def raise_if_blocked(results: Iterable[CheckResult]) -> None:
    failures = [result for result in results if result.blocking and not result.passed]
    lines = [result.message for result in failures]
    if monitors := " ".join(result.name for result in failures if result.name in MONITORS):
        lines.append(f"If the change is real, accept it: `shelfcast forecast --accept {monitors}`, or so with `run`.")
    if lines:
        raise DataError("\n".join(lines))
