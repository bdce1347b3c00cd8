"""The champion's pass over the live series, in shards that workers can share."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from shelfcast.assets.runtime.run import Run
from shelfcast.assets.runtime.step import Step, StepResult
from shelfcast.config import Config
from shelfcast.evaluation.ranges import ANCHORS

from .ingestion import panel
from .promotion import champion, serving


@dataclass(frozen=True)
class Shard:
    rows: pl.DataFrame
    one_offs: pl.DataFrame

    def save(self, folder: Path) -> None:
        self.rows.write_parquet(folder / "rows.parquet")
        self.one_offs.write_parquet(folder / "one_offs.parquet")

    @classmethod
    def load(cls, folder: Path, run: Run) -> "Shard":
        return cls(*(pl.read_parquet(folder / f"{name}.parquet", glob=False) for name in ("rows", "one_offs")))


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


@cache
def _shard(number: int, count: int) -> Step[Shard]:
    def make(run: Run) -> StepResult[Shard]:
        """The forecast of an even share of the live series. Nothing is published until all shards are checked."""
        from shelfcast.models.prediction.one_offs import OneOffs
        from shelfcast.models.prediction.predictor import live_origins

        series = np.array_split(live_origins(run[panel]).series, count)[number]
        predictor, rows, one_offs = serving(run)[1], [], []
        for part in predictor.parts(run[panel], series) if len(series) else ():
            rows.append(predictor.rows_of(*part, _needs_deciles(run.config)))
            one_offs.append(OneOffs.find(predictor, *part))
        shard = Shard(pl.concat(rows or [pl.DataFrame()]), OneOffs.concat(one_offs).rows)
        return StepResult(shard, f"{len(series):,} series", {"series": len(series)})

    return Step(f"forecast_shard_{number + 1}", make, [panel, champion], load=Shard.load)
