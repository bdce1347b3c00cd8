"""The champion's forecast, for the newest data or for a date in the past."""

from functools import partial
from typing import Any

import numpy as np
import polars as pl

from shelfcast.assets.project import FORECASTS
from shelfcast.assets.runtime import sales_cache
from shelfcast.assets.runtime.acceptance import monitor
from shelfcast.assets.runtime.display import forecast_plot
from shelfcast.assets.runtime.run import Run
from shelfcast.assets.runtime.step import Step, StepResult, step
from shelfcast.config import Config
from shelfcast.data.panel import Panel
from shelfcast.data_checks import CHECKS, Check, CheckResult, check_forecast
from shelfcast.overrides import model_forecast
from shelfcast.storage import Archive

from .accuracy import forecast_accuracy
from .editions import edition, is_comparable
from .forecast_shards import forecast_rows, shards
from .ingestion import origin_text, panel, quantised_sales, raw_sales, remember_profile
from .omissions import OMISSION_CHECKS, report_omissions
from .overrides import OVERRIDES_APPLIED, overrides, with_overrides
from .parts_file import PARTS_WRITTEN, publish_parts
from .promotion import champion, serving
from .ranges import RANGES_CORRECTED, NightlyCorrection

_UNSEEN = Check("model_predates_origin", "The model was trained on no sales from the origin on.")
_CHECKS = (*CHECKS["forecast"], _UNSEEN, RANGES_CORRECTED, *OMISSION_CHECKS)
_OVERTAKEN = "`latest` stays as it is: another run has published from files that it read later."


def _guards(config: Config) -> list[Step[Any]]:
    """Scoring holds the forecast up only where its check may stop the run."""
    return [forecast_accuracy] if "accuracy_decay" in config.checks.block else []


@step(
    after=lambda config: [panel, champion, *shards(config), *_guards(config), *[overrides] * bool(config.overrides)],
    checks=lambda config: [*_CHECKS, *[OVERRIDES_APPLIED] * bool(config.overrides)],
)
def forecast(run: Run) -> StepResult[pl.DataFrame]:
    """The mean and quantiles for each series, target and future period, published once they pass their checks."""
    for guard in _guards(run.config):
        _ = run[guard]
    made = _publish(run, as_latest=True)
    if not run.as_of and made.metadata["path"] != made.metadata["by origin"]:
        remember_profile(run, run[quantised_sales])
        sales_cache.update(run, run[raw_sales], run[quantised_sales], serving(run)[1].reach(run.config))
    return made


@step(after=[champion], checks=[PARTS_WRITTEN], dated=True)
def past_forecast(run: Run) -> StepResult[pl.DataFrame]:
    """The forecast from the start of a past day, on the sales before it. It never touches `latest.parquet`."""
    made = _publish(run, as_latest=False)
    publish_parts(run, as_latest=False)
    return made


def _publish(run: Run, as_latest: bool) -> StepResult[pl.DataFrame]:
    from shelfcast.models.prediction.predictor import as_forecast

    data, archive, (version, predictor) = run[panel], Archive(run.storage, FORECASTS), serving(run)
    ranges = NightlyCorrection(run)
    rows = as_forecast(ranges.apply(forecast_rows(run)), data).with_columns(model_version=pl.lit(version, pl.Int64))
    stamp, latest = edition(run), archive.read()
    previous = None
    if latest and as_latest and stamp.replaces(latest[1]) and is_comparable(*latest, data.clock, run.config):
        # One from beyond this horizon had its origin moved by a wrong date.
        is_near = latest[1].origin < data.clock.start(data.origin + run.config.horizon)
        previous = model_forecast(latest[0]) if is_near else None
    seen = (
        f"Version {version} was trained on sales up to {predictor.trained_until:%Y-%m-%d %H:%M}, after the origin. "
        "The forecast is left out of accuracy monitoring. For a fair one, train with `shelfcast run --as-of`."
    )
    unseen = CheckResult(_UNSEEN.name, not stamp.in_sample, False, seen if stamp.in_sample else _UNSEEN.description)
    checks = partial(check_forecast, rows, _expected(data), run.config, previous, data)
    monitor(run, data, lambda accepted: [*checks(accepted, predictor.trained_until), unseen])
    rows, notes = with_overrides(run, rows)
    plot = forecast_plot(rows, data)
    written = archive.publish(rows, stamp, as_latest)
    metadata: dict[str, Any] = {"dagster/row_count": rows.height, "origin": origin_text(data), "model version": version}
    metadata |= {"path": written[-1], "by origin": written[0], "plot": plot} | report_omissions(run, stamp, as_latest)
    if notes := notes + [_OVERTAKEN] * (len(written) == 1 and not run.as_of):
        metadata["notes"] = [*metadata.get("notes", ()), *notes]
    ranges.record(stamp, as_latest and len(written) > 1, metadata)
    return StepResult(rows, f"{rows.height:,} rows from {origin_text(data)}", metadata)


def _expected(data: Panel) -> pl.DataFrame:
    """The keys and time of each live series' open periods, up to the horizon or its expiry."""
    series, timeline = np.flatnonzero(data.live), data.timeline
    first, stop = (timeline.slot_from(data.schedule[series], tick) for tick in (data.origin, data.end_tick[series]))
    which, ahead = np.nonzero(np.arange(data.config.horizon) < (stop - first)[:, None])
    keys = data.series.select(data.config.data.keys)[series[which]]
    return keys.with_columns(data.clock.labels(timeline.ticks[first[which] + ahead]))
