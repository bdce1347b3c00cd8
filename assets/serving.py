"""What a registered model does with a request. Every stored version calls this, so its interface cannot change."""

from pathlib import Path
from typing import Any

import polars as pl

from shelfcast.data.ingest import plan_from_frame
from shelfcast.errors import DataError
from shelfcast.models.forecaster import Forecaster
from shelfcast.models.prediction.predictor import Predictor
from shelfcast.reading.restored_labels import restore_labels

IS_PLAN = "is_plan"


class Service:
    def __init__(self, folder: str) -> None:
        self._forecaster = Forecaster.load(folder)
        predictor = Predictor.load(Path(folder))
        self._config = predictor.config
        self._labels = predictor.preprocessor.labels | predictor.preprocessor.vocabularies

    def answer(self, rows: Any, as_of: str | None) -> Any:
        """The forecast, as pandas, for one table of sales rows and future plan rows."""
        frame = _as_polars(rows)
        frame = frame.with_columns(
            restore_labels(frame[name], known, key=name in self._config.data.keys)
            for name, known in self._labels.items()
            if name in frame
        )
        planned = self._planned(frame)
        frame = frame.drop(IS_PLAN, strict=False)
        plan = frame.filter(planned) if planned.any() else None
        return self._forecaster.predict(frame.filter(~planned), plan, as_of=as_of).to_pandas()

    def _planned(self, frame: pl.DataFrame) -> pl.Series:
        """The rows that `is_plan` marks. Without that column, those after the newest row that has a target."""
        data = self._config.data
        if IS_PLAN in frame:
            return frame[IS_PLAN].cast(pl.String).str.to_lowercase().is_in(["true", "1", "1.0"]).fill_null(False)
        if data.kind == "intervals" or not {*data.targets} <= {*frame.columns}:
            return pl.repeat(False, frame.height, eager=True)
        sold = frame.select(pl.any_horizontal(pl.col(data.targets).is_not_null())).to_series()
        times = plan_from_frame(frame, self._config).frame["time"]
        if len(times) != frame.height:
            raise DataError(f"Cannot tell the plan's rows from the sales. Mark them in a column `{IS_PLAN}`.")
        return (times > times.filter(sold).max()).fill_null(False) if sold.any() else sold


def _as_polars(rows: Any) -> pl.DataFrame:
    if isinstance(rows, pl.DataFrame):
        return rows
    if isinstance(rows, dict | list):
        return pl.DataFrame(rows, infer_schema_length=None)
    return pl.from_pandas(rows)
