"""Checks on a forecast before it is published, and on how earlier ones turned out."""

from collections.abc import Iterator
from datetime import datetime
from itertools import pairwise

import polars as pl

from shelfcast.config import Config
from shelfcast.data.large.shards import Shards
from shelfcast.data.panel import Panel
from shelfcast.data.time.clock import wall_clock
from shelfcast.evaluation.forecast_total import compare_totals
from shelfcast.evaluation.metrics import factor, quantile_column, score
from shelfcast.evaluation.model_age import ModelAge

from .accepted import Accepted
from .catalogue import CheckResult
from .rows import RowRule, any_of, row_measures
from .suite import Measure, validate
from .wording import counted, with_examples

_RETRAIN = "Train again with `shelfcast run`, or go back with `shelfcast rollback`."
_FEWEST_SCORED_ROWS = 20


def check_forecast(
    forecast: pl.DataFrame,
    expected: pl.DataFrame,
    config: Config,
    previous: pl.DataFrame | None = None,
    panel: Panel | None = None,
    accepted: Accepted | None = None,
    trained_until: datetime | None = None,
) -> list[CheckResult]:
    """`expected` has the keys and `time` of each period to forecast.

    `previous` is the forecast now published, and `panel` what this one was made from, by a model `trained_until` then.
    """
    values = ["mean", *map(quantile_column, config.quantiles)]
    missing = [name for name in (*_identity(config), *values, "origin", "model_version") if name not in forecast]
    message = f"The forecast has no column {', '.join(missing)}. {_RETRAIN}"
    measures = [Measure("forecast_complete", "missing columns", len(missing), lambda: message)]
    if missing:
        return validate("forecast", measures, config, "It was not run, as the forecast lacks a column.")
    dates = forecast.schema["time"] == pl.Date
    forecast = _comparable(forecast, dates, config)
    measures += _completeness(forecast, _comparable(expected, dates, config), config)
    measures += row_measures(Shards(forecast), "The forecast", _value_rules(values), _identity(config))
    if panel is not None:
        measures += _totals(forecast, panel)
    if panel is not None and trained_until:
        age = ModelAge.of(trained_until, panel.clock.start(panel.origin), config)
        too_old = age.message("Train with `shelfcast run`, promote a newer version")
        measures.append(Measure("model_age", "age in days", age.days, lambda: too_old, age.limit))
    if previous is not None and all(name in previous for name in (*_identity(config), "mean")):
        measures += _shift(forecast, _comparable(previous, dates, config), config)
    return validate("forecast", measures, config, "There is nothing earlier to compare with.", accepted)


def _totals(forecast: pl.DataFrame, panel: Panel) -> list[Measure]:
    limit = panel.config.checks.max_total_factor
    return [
        _ratio("forecast_total", f"total of {it.target} over the usual", it.factor, it.message, limit)
        for it in compare_totals(forecast, panel)
    ]


def _ratio(check: str, name: str, value: float, message: str, limit: float) -> Measure:
    return Measure(check, name, value, lambda: message, limit, widened=value * limit)


def check_accuracy(
    recent: pl.DataFrame, backtest_wql: float | None, config: Config, accepted: Accepted | None = None
) -> list[CheckResult]:
    """Compare the scored rows of recently published forecasts with the WQL that their model had in its backtest."""
    measures = []
    if backtest_wql and recent.height >= _FEWEST_SCORED_ROWS:
        wql = score(recent, config.quantiles)["wql"][0]
        if wql is not None:
            message = (
                f"Recent forecasts have a WQL of {wql:.3f} on {counted(recent.height, 'row')}, against "
                f"{backtest_wql:.3f} in the backtest. Check the newest sales and the plan. {_RETRAIN}"
            )
            limit = config.checks.max_accuracy_decay
            measures = [_ratio("accuracy_decay", "WQL over the backtest's", wql / backtest_wql, message, limit)]
    return validate("accuracy", measures, config, "Too few forecasts have met their actual sales yet.", accepted)


def _identity(config: Config) -> list[str]:
    return [*config.data.keys, "target", "time"]


def _comparable(frame: pl.DataFrame, dates: bool, config: Config) -> pl.DataFrame:
    labels = [name for name in (*config.data.keys, "target") if name in frame]
    time = wall_clock(frame["time"])
    return frame.with_columns(pl.col(labels).cast(pl.String), time.dt.date() if dates else time)


def _completeness(forecast: pl.DataFrame, expected: pl.DataFrame, config: Config) -> Iterator[Measure]:
    identity = _identity(config)
    given = forecast.select(identity)
    wanted = expected.select(*config.data.keys, "time").join(pl.DataFrame({"target": config.data.targets}), how="cross")

    def measure(kind: str, rows: pl.DataFrame) -> Measure:
        fault = f"The forecast has {counted(rows.height, f'{kind} row')}."
        examples = rows.lazy().select(identity).sort(identity)
        return Measure("forecast_complete", f"{kind} rows", len(rows), lambda: with_examples(fault, examples, _RETRAIN))

    yield measure("missing", wanted.join(given, on=identity, how="anti"))
    yield measure("unexpected", given.join(wanted, on=identity, how="anti"))
    yield measure("repeated", given.filter(given.is_duplicated()))


def _value_rules(names: list[str]) -> list[RowRule]:
    values = [pl.col(name).cast(pl.Float64) for name in names]
    broken = any_of(~value.is_finite().fill_null(False) for value in values)
    negative = any_of(value < 0 for value in values)
    crossing = any_of(low > high for low, high in pairwise(values[1:])) & ~broken
    return [
        RowRule("forecast_finite", "a value that is empty or not finite", broken, _RETRAIN),
        RowRule("forecast_non_negative", "a negative value", negative, _RETRAIN),
        RowRule("forecast_ordered", "crossing quantiles", crossing, _RETRAIN),
    ]


def _shift(forecast: pl.DataFrame, previous: pl.DataFrame, config: Config) -> Iterator[Measure]:
    """Compare the periods that both forecasts hold. With none, only a change of level means anything."""
    identity, now, before = _identity(config), pl.col("mean"), pl.col("previous mean")
    ours = forecast.select(*identity, now).filter(now.is_finite())
    theirs = previous.select(*identity, now.alias("previous mean"))
    shared = ours.join(theirs, on=identity)
    if overlap := not shared.is_empty():
        moved = (now - before).abs().sum() / before.sum().clip(lower_bound=1)
        value = shared.group_by("target").agg(moved=moved).select(pl.col("moved").max()).item()
        fault = f"The forecast has moved by {value:.0%} of the previous one's volume."
    else:
        series = identity[:-1]
        shared = ours.group_by(series).agg(now.mean()).join(theirs.group_by(series).agg(before.mean()), on=series)
        if shared.is_empty():
            return
        value = max(factor(*totals) for _, *totals in shared.group_by("target").agg(before.sum(), now.sum()).rows())
        fault = f"The forecast's level differs from the previous one's by a factor of {value:,.1f}."
    setting = "max_forecast_shift" if overlap else "max_level_jump"
    remedy = f"Check the newest sales and the plan, or raise `checks.{setting}`."
    largest = shared.lazy().sort((now - before).abs(), descending=True)
    limit = getattr(config.checks, setting)
    yield Measure("forecast_shift", "shift", value, lambda: with_examples(fault, largest, remedy), limit)
