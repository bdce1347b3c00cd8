"""The champion's pass over the live series, in shards that workers can share."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from shelfcast.assets.runtime.run import Run
from shelfcast.assets.runtime.step import Step, StepResult
from shelfcast.config import Config
from shelfcast.evaluation.ranges import ANCHORS

from .ingestion import panel
from .promotion import champion, serving

if TYPE_CHECKING:
    from shelfcast.models.inputs.dataset import WindowDataset
    from shelfcast.models.prediction.attribution import Answer
    from shelfcast.models.prediction.predictor import Predictor

FAULT = "fault"
_TABLES = ("rows", "one_offs", "parts")

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Shard:
    rows: pl.DataFrame
    one_offs: pl.DataFrame
    parts: pl.DataFrame
    """Those of each row's mean or, if they could not be made, the column `FAULT`."""

    def save(self, folder: Path) -> None:
        for name in _TABLES:
            getattr(self, name).write_parquet(folder / f"{name}.parquet")

    @classmethod
    def load(cls, folder: Path, run: Run) -> "Shard":
        return cls(*(pl.read_parquet(folder / f"{name}.parquet", glob=False) for name in _TABLES))


def shards(config: Config) -> list[Step[Any]]:
    """The steps that are assets. A lone shard is not: it is made inside the step that first needs it."""
    count = config.forecast_shards
    return [_shard(number, count) for number in range(count)] if count > 1 else []


def forecast_rows(run: Run) -> pl.DataFrame:
    """`Predictor.rows` of all the live series."""
    return pl.concat(shard.rows for shard in forecast_shards(run))


def forecast_shards(run: Run) -> list[Shard]:
    """Those that have any series."""
    made = (run[step] for step in shards(run.config) or [_shard(0, 1)])
    return [shard for shard in made if shard.rows.width]


def _needs_deciles(config: Config) -> bool:
    return bool(config.totals) or (config.corrects_ranges and not set(ANCHORS) <= set(config.quantiles))


def _parts(predictor: "Predictor", dataset: "WindowDataset", answers: "Sequence[Answer]") -> pl.DataFrame:
    """Made here, where the model's answers are at hand. A failure is for the step that publishes them to report."""
    try:
        return pl.concat(map(predictor.attribution(dataset), answers))
    except Exception as error:
        logger.debug("The forecast was not split into parts", exc_info=error)
        return pl.DataFrame({FAULT: [f"{type(error).__name__}: {error}"]})


@cache
def _shard(number: int, count: int) -> Step[Shard]:
    def make(run: Run) -> StepResult[Shard]:
        """The forecast of an even share of the live series. Nothing is published until all shards are checked."""
        from shelfcast.models.prediction.one_offs import OneOffs
        from shelfcast.models.prediction.predictor import live_origins

        series = np.array_split(live_origins(run[panel]).series, count)[number]
        predictor, rows, one_offs, parts = serving(run)[1], [], [], []
        for part in predictor.parts(run[panel], series) if len(series) else ():
            answers = list(predictor.answers(*part, _needs_deciles(run.config)))
            rows += [answer.rows for answer in answers]
            parts.append(_parts(predictor, part[0], answers))
            one_offs.append(OneOffs.find(predictor, *part))
        forecast, split = (pl.concat(each or [pl.DataFrame()], how="diagonal") for each in (rows, parts))
        shard = Shard(forecast, OneOffs.concat(one_offs).rows, split)
        return StepResult(shard, f"{len(series):,} series", {"series": len(series)})

    return Step(f"forecast_shard_{number + 1}", make, [panel, champion], load=Shard.load)
