"""The champion's forecast, for the newest data or for a date in the past, and how earlier ones turned out."""

from datetime import datetime

import numpy as np
import polars as pl

from shelfcast.assets.project import FORECASTS, ORIGINS_SCORED
from shelfcast.assets.runtime import sales_cache
from shelfcast.assets.runtime.display import as_text, forecast_plot, markdown_table
from shelfcast.assets.runtime.run import Run
from shelfcast.assets.runtime.step import StepResult, step
from shelfcast.data.panel import Panel
from shelfcast.data.time.clock import wall_clock
from shelfcast.data_checks import CHECKS, Check, CheckResult, check_accuracy, check_forecast
from shelfcast.evaluation.metrics import score
from shelfcast.storage import Archive, Edition

from .forecast_shards import forecast_rows, shards
from .ingestion import origin_text, panel, quantised_sales, raw_sales, remember_profile
from .omissions import LABELS_LEARNT, report_omissions
from .promotion import champion, serving

_UNSEEN = Check("model_predates_origin", "The model was trained on no sales from the origin on.")
_MOST_ROWS_SCORED = 3_000_000


@step(after=lambda config: [panel, champion, *shards(config)], checks=[*CHECKS["forecast"], _UNSEEN, LABELS_LEARNT])
def forecast(run: Run) -> StepResult[pl.DataFrame]:
    """The mean and quantiles for each series, target and future period, published once they pass their checks."""
    made = _publish(run, as_latest=True)
    if not run.as_of:
        remember_profile(run)
        sales_cache.update(run, run[raw_sales], run[quantised_sales], serving(run)[1].reach(run.config))
    return made


@step(after=[champion], dated=True)
def past_forecast(run: Run) -> StepResult[pl.DataFrame]:
    """The forecast from the start of a past day, on the sales before it. It never touches `latest.parquet`."""
    return _publish(run, as_latest=False)


def _publish(run: Run, as_latest: bool) -> StepResult[pl.DataFrame]:
    from shelfcast.models.prediction.predictor import as_forecast

    data, archive, (version, predictor) = run[panel], Archive(run.storage, FORECASTS), serving(run)
    rows = as_forecast(forecast_rows(run), data).with_columns(model_version=pl.lit(version, pl.Int64))
    stamp, latest = edition(run), archive.read()
    previous = latest[0] if latest and as_latest and stamp.replaces(latest[1]) else None
    seen = (
        f"Version {version} was trained on sales up to {predictor.trained_until:%Y-%m-%d %H:%M}, after the origin. "
        "The forecast is left out of accuracy monitoring. For a fair one, train with `shelfcast run --as-of`."
    )
    unseen = CheckResult(_UNSEEN.name, not stamp.in_sample, False, seen if stamp.in_sample else _UNSEEN.description)
    run.check([*check_forecast(rows, _expected(data), run.config, previous, data), unseen])
    plot = forecast_plot(rows, data)
    written = archive.publish(rows, stamp, as_latest)
    metadata = {"dagster/row_count": rows.height, "origin": origin_text(data), "model version": version}
    metadata |= {"path": written[-1], "by origin": written[0], "plot": plot} | report_omissions(run, stamp, as_latest)
    return StepResult(rows, f"{rows.height:,} rows from {origin_text(data)}", metadata)


def edition(run: Run) -> Edition:
    origin = run[panel].clock.start(run[panel].origin)
    return Edition(origin, run.started, bool(run.as_of), in_sample=serving(run)[1].trained_until > origin)


def _expected(data: Panel) -> pl.DataFrame:
    """The keys and time of each live series' open periods, up to the horizon or its expiry."""
    series, timeline = np.flatnonzero(data.live), data.timeline
    first, stop = (timeline.slot_from(data.schedule[series], tick) for tick in (data.origin, data.end_tick[series]))
    which, ahead = np.nonzero(np.arange(data.config.horizon) < (stop - first)[:, None])
    keys = data.series.select(data.config.data.keys)[series[which]]
    return keys.with_columns(data.clock.labels(timeline.ticks[first[which] + ahead]))


@step(after=[forecast, quantised_sales], checks=CHECKS["accuracy"])
def forecast_accuracy(run: Run) -> StepResult[pl.DataFrame]:
    """Recent forecasts, scored against the sales that have come in since."""
    config, grid = run.config, run[quantised_sales]
    rows = pl.DataFrame()
    if published := _recent_forecasts(run, grid.clock.start(grid.origin)):
        from shelfcast.evaluation.accuracy import score_forecasts

        rows = score_forecasts(pl.concat(published, how="diagonal_relaxed"), grid, config)
    version = serving(run)[0]
    own = rows if rows.is_empty() else rows.filter(pl.col("model_version") == version)
    run.check(check_accuracy(own, run.registry.version(version).scores.published_wql, config))
    if rows.is_empty():
        return StepResult(rows, "")
    scores = score(rows, config.quantiles, ["origin", "model_version"]).sort("origin")
    metadata = {"wql": score(rows, config.quantiles)["wql"][0]}
    if not run.as_of:
        run.storage.write_frame(name := "accuracy/latest.parquet", scores)
        metadata["path"] = run.storage.address(name)
    shown = scores.select("origin", "model_version", "wql", "wmape", "bias", "coverage", "rows")
    summary = f"{rows.height:,} rows of earlier forecasts scored"
    summary += "" if metadata["wql"] is None else f", WQL {metadata['wql']:.4f}"
    return StepResult(scores, summary, {**metadata, "scores": markdown_table(as_text(shown, 3))})


def _recent_forecasts(run: Run, before: datetime) -> list[pl.DataFrame]:
    archive, found = Archive(run.storage, FORECASTS), list[pl.DataFrame]()
    for origin in [origin for origin in archive.origins() if origin < before][: -ORIGINS_SCORED - 1 : -1]:
        if sum(map(len, found)) >= _MOST_ROWS_SCORED:
            break
        if (
            (kept := archive.read(origin))
            and not kept[1].in_sample
            and set(run.config.data.keys) <= set(kept[0].columns)
        ):
            found.append(kept[0].with_columns(wall_clock(kept[0]["time"]), wall_clock(kept[0]["origin"])))
    return found
