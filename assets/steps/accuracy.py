"""How earlier forecasts turned out."""

from typing import Any

import polars as pl

from shelfcast.assets.project import FORECASTS, ORIGINS_SCORED
from shelfcast.assets.runtime.acceptance import monitor
from shelfcast.assets.runtime.display import as_text, markdown_table
from shelfcast.assets.runtime.run import Run
from shelfcast.assets.runtime.step import StepResult, step
from shelfcast.data.grid import Grid
from shelfcast.data.time.clock import wall_clock
from shelfcast.data_checks import CHECKS, check_accuracy
from shelfcast.evaluation.metrics import score
from shelfcast.overrides import model_forecast
from shelfcast.storage import Archive

from .editions import edition, is_comparable
from .ingestion import panel, quantised_sales
from .promotion import champion, serving

_MOST_ROWS_SCORED = 3_000_000
_LATEST, _BACKFILLS = "accuracy/latest.parquet", "accuracy/backfills.parquet"


@step(after=[champion, quantised_sales, panel], checks=CHECKS["accuracy"])
def forecast_accuracy(run: Run) -> StepResult[pl.DataFrame]:
    """Recent forecasts, scored against the sales that have come in since. Backfills are scored apart."""
    config, grid, version = run.config, run[quantised_sales], serving(run)[0]
    rows, backfilled = (_scored(forecasts, grid, run) for forecasts in _recent_forecasts(run, grid))
    scores, backfill_scores = (_by_origin(each, run) for each in (rows, backfilled))
    metadata: dict[str, Any] = {}
    if not run.as_of and Archive(run.storage, FORECASTS).accepts(edition(run)):
        metadata = {"path": _store(run, _LATEST, scores), "backfills": _store(run, _BACKFILLS, backfill_scores)}
        metadata = {label: address for label, address in metadata.items() if address}
    own = rows if rows.is_empty() else rows.filter(pl.col("model_version") == version)
    expected = run.registry.version(version).scores.published_wql
    monitor(run, grid, lambda accepted: check_accuracy(own, expected, config, accepted))
    if rows.is_empty():
        return StepResult(rows, "", metadata)
    metadata["wql"] = score(rows, config.quantiles)["wql"][0]
    shown = scores.select("origin", "model_version", "wql", "wmape", "bias", "coverage", "rows")
    summary = f"{rows.height:,} rows of earlier forecasts scored"
    summary += "" if metadata["wql"] is None else f", WQL {metadata['wql']:.4f}"
    return StepResult(scores, summary, {**metadata, "scores": markdown_table(as_text(shown, 3))})


def _recent_forecasts(run: Run, grid: Grid) -> tuple[list[pl.DataFrame], list[pl.DataFrame]]:
    """Those that were really published, and the backfills."""
    archive, before = Archive(run.storage, FORECASTS), grid.clock.start(grid.origin)
    published, backfills = list[pl.DataFrame](), list[pl.DataFrame]()
    for origin in [origin for origin in archive.origins() if origin < before][: -ORIGINS_SCORED - 1 : -1]:
        if sum(map(len, published)) >= _MOST_ROWS_SCORED:
            break
        if (kept := archive.read(origin)) and not kept[1].in_sample and is_comparable(*kept, grid.clock, run.config):
            rows, found = model_forecast(kept[0]), backfills if kept[1].backfill else published
            if sum(map(len, found)) < _MOST_ROWS_SCORED:
                found.append(rows.with_columns(wall_clock(rows["time"]), wall_clock(rows["origin"])))
    return published, backfills


def _scored(forecasts: list[pl.DataFrame], grid: Grid, run: Run) -> pl.DataFrame:
    if not forecasts:
        return pl.DataFrame()
    from shelfcast.evaluation.accuracy import score_forecasts

    return score_forecasts(pl.concat(forecasts, how="diagonal_relaxed"), grid, run.config)


def _by_origin(rows: pl.DataFrame, run: Run) -> pl.DataFrame:
    return rows if rows.is_empty() else score(rows, run.config.quantiles, ["origin", "model_version"]).sort("origin")


def _store(run: Run, name: str, scores: pl.DataFrame) -> str | None:
    """With nothing to score, the file is left as it is."""
    if scores.is_empty():
        return None
    run.storage.write_frame(name, scores)
    return run.storage.address(name)
