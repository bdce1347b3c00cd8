"""Correcting the forecast's ranges, and keeping the record that later corrections are learnt from."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from shelfcast.assets.project import FORECASTS, RANGES, UNCORRECTED
from shelfcast.assets.runtime.run import Run
from shelfcast.data.panel import Panel
from shelfcast.data_checks import Check, CheckResult
from shelfcast.errors import ShelfcastError
from shelfcast.evaluation import ranges
from shelfcast.overrides import model_forecast
from shelfcast.redact import redact
from shelfcast.storage import Archive, Edition, Storage

from .editions import edition, is_comparable
from .ingestion import panel, quantised_sales
from .promotion import serving

RANGES_CORRECTED = Check("ranges_corrected", "The ranges were set against the errors of published forecasts.")
_MOST_ORIGINS, _MOST_UNSAMPLED_ROWS = 100, 3_000_000

logger = logging.getLogger(__name__)


@dataclass
class NightlyCorrection:
    """Whatever goes wrong here is a warning, and the forecast is published all the same."""

    run: Run
    correction: ranges.Correction = field(default_factory=ranges.Correction)
    sample: pl.DataFrame | None = None
    faults: list[str] = field(default_factory=list)

    def apply(self, rows: pl.DataFrame) -> pl.DataFrame:
        """To `Predictor.rows`."""
        run = self.run
        if not run.config.corrects_ranges:
            return rows
        with self._excused("The ranges are the model's own"):
            data, (version, predictor) = run[panel], serving(run)
            own = rows.select("target", "time", *ranges.VALUES, "origin", model_version=pl.lit(version, pl.Int64))
            keyed = data.series.select(run.config.data.keys)[rows["series"]].hstack(own)
            self.sample = ranges.sample(keyed, run.config, predictor.trained_until)
            if earlier := list(published_samples(run.storage, data)):
                scored = ranges.beside_sales(earlier, data, run[quantised_sales].estimates)
                correction = ranges.fit_correction(scored, self.sample, data)
                rows, self.correction = correction(rows), correction
        return rows

    def record(self, stamp: Edition, as_latest: bool, metadata: dict[str, Any]) -> None:
        """Once the forecast is published. It adds to the step's `metadata`."""
        if self.run.config.corrects_ranges:
            with self._excused("The correction is not on record, so totals and later forecasts go without it"):
                written = Archive(self.run.storage, RANGES).publish(self.correction.table, stamp, as_latest)
                if self.sample is not None:
                    Archive(self.run.storage, UNCORRECTED).publish(self.sample, stamp, as_latest)
                metadata["range correction"] = written[-1]
        if note := self.correction.describe():
            metadata["notes"] = [*metadata.get("notes", ()), note]
        done = RANGES_CORRECTED.description if self.run.config.corrects_ranges else "Ranges are not corrected."
        self.run.check([CheckResult(RANGES_CORRECTED.name, not self.faults, False, "\n".join(self.faults) or done)])

    @contextmanager
    def _excused(self, consequence: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            logger.debug(consequence, exc_info=error)
            self.faults.append(redact(f"{consequence}. {type(error).__name__}: {error}"))


def applied_correction(run: Run) -> ranges.Correction:
    """The one that this run's forecast was published with. If it cannot be read, `record` has warned."""
    stamp, kept = edition(run), None
    with suppress(ShelfcastError, pl.exceptions.PolarsError):
        kept = Archive(run.storage, RANGES).read_own(stamp) if run.config.corrects_ranges else None
    return ranges.Correction(kept[0]) if kept and kept[1].model_version == stamp.model_version else ranges.Correction()


def published_samples(storage: Storage, data: Panel) -> Iterator[pl.DataFrame]:
    """Of the forecasts that were really published before the origin, newest first.

    Those from before the first sample was kept had no correction, so they are sampled now.
    """
    config, clock = data.config, data.clock
    forecasts, samples = Archive(storage, FORECASTS), Archive(storage, UNCORRECTED)
    # Twice the horizon allows for the closed periods in it.
    since, until = (clock.start(data.origin - ago) for ago in (ranges.ticks_remembered(config) + 2 * config.horizon, 0))
    origins = [origin for origin in reversed(forecasts.origins()) if since <= origin < until]
    first_sampled, rows_left = min(samples.origins(), default=until), _MOST_UNSAMPLED_ROWS
    for origin in origins[:: math.ceil(len(origins) / _MOST_ORIGINS) or 1]:
        kept = samples.read(origin)
        if whole := kept is None and origin < first_sampled and rows_left > 0:
            kept = forecasts.read(origin)
            rows_left -= kept[0].height if kept else 0
        if not kept or kept[1].backfill or kept[1].in_sample or not is_comparable(*kept, clock, config):
            continue
        if set(ranges.VALUES) <= set(kept[0].columns):
            yield ranges.sample(model_forecast(kept[0]), config, None) if whole else kept[0]
