"""What the accuracy benchmarks share: reading a task, and scoring a config on it.

A task is a folder with `sales.parquet` and a `task.yaml` that holds `config` (Shelfcast settings) and `exam`
(`origins`, and optionally `score_where`, an SQL condition on the rows to score). A folder of markdown records
with a `shelfcast.yaml` is a task with no origins, which can only be backtested.
"""

import time
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import polars as pl
import yaml

from shelfcast import Forecaster
from shelfcast.config import parse_config
from shelfcast.data.grid.quantise import quantise
from shelfcast.data.ingest import sales_from_frame
from shelfcast.data.panel import Panel
from shelfcast.data.panel.build import build_panel
from shelfcast.evaluation.metrics import pinball

LEVELS = [round(0.1 * step, 1) for step in range(1, 10)]


@dataclass(frozen=True)
class Task:
    name: str
    settings: dict[str, Any]
    sales: pl.DataFrame
    """Only the series that have a value before the first origin."""
    origins: list[Any]
    scored: pl.Expr

    @property
    def data(self) -> dict[str, Any]:
        return self.settings["data"]

    @property
    def history(self) -> pl.DataFrame:
        """The sales before the first origin."""
        return self.before(self.origins[0]) if self.origins else self.sales

    def before(self, origin: Any) -> pl.DataFrame:
        return self.sales.filter(pl.col(self.data["time"]) < origin)

    def after(self, origin: Any) -> pl.DataFrame:
        when = pl.col(self.data["time"])
        return self.sales.filter(when >= origin).filter(when.rank("dense") <= self.settings["horizon"])

    def plan(self, origin: Any) -> pl.DataFrame:
        return self.after(origin).select(*self.data["keys"], self.data["time"], *self.data.get("known", []))

    def beside_actuals(self, forecast: pl.DataFrame, origin: Any) -> pl.DataFrame:
        """The forecast's rows that are scored, with an `actual` column."""
        keys, when = self.data["keys"], self.data["time"]
        actuals = (
            self.after(origin)
            .filter(self.scored)
            .unpivot(self.data["targets"], index=[*keys, when], variable_name="target", value_name="actual")
            .select(pl.col(keys).cast(pl.String), "target", "actual", time=when)
            .drop_nulls("actual")
        )
        rows = actuals.join(forecast, on=[*keys, "target", "time"])
        if rows.height < actuals.height:
            raise SystemExit(f"{self.name}: {actuals.height - rows.height} periods from {origin} have no forecast")
        return rows


def load_task(folder: str | Path) -> Task:
    folder = Path(folder)
    if not (folder / "task.yaml").exists():
        settings = yaml.safe_load((folder / "shelfcast.yaml").read_text(encoding="utf-8"))
        records = pl.read_csv(folder / settings["data"]["sales"], infer_schema=False)
        return Task(folder.name, settings, records, [], pl.lit(True))
    spec = yaml.safe_load((folder / "task.yaml").read_text(encoding="utf-8"))
    sales, data = pl.read_parquet(folder / "sales.parquet"), spec["config"]["data"]
    origins = pl.Series(spec["exam"]["origins"]).str.to_datetime().cast(sales.schema[data["time"]]).to_list()
    has_history = (pl.col(data["time"]) < origins[0]) & pl.col(data["targets"][0]).is_not_null()
    sales = sales.filter(has_history.any().over(data["keys"]))
    return Task(folder.name, spec["config"], sales, origins, pl.sql_expr(spec["exam"].get("score_where", "true")))


def panel_of(task: Task, settings: dict[str, Any]) -> Panel:
    """Everything before the task's first origin. `settings` go over the task's."""
    config = parse_config({"name": task.name, **task.settings, **settings, "data": {"sales": "", **task.data}})
    sales = sales_from_frame(task.history, config)
    return build_panel(quantise(sales.shards, config), None, config)


def fit(task: Task, settings: dict[str, Any]) -> Forecaster:
    """Train on everything before the first origin. `settings` go over the task's."""
    warnings.simplefilter("ignore", UserWarning)
    return Forecaster({**task.settings, "quantiles": LEVELS, **settings}).fit(task.history)


def scores(rows: pl.DataFrame) -> dict[str, float]:
    actual = pl.col("actual")
    return rows.select(
        wql=pinball(LEVELS).sum() / actual.abs().sum(),
        coverage=actual.is_between("q0.1", "q0.9").mean(),
        bias=(pl.col("mean") - actual).sum() / actual.abs().sum(),
    ).row(0, named=True)


def score_origins(task: Task, forecaster: Forecaster) -> dict[str, float]:
    """WQL, the coverage of the 10% to 90% range and the mean's bias, averaged over the task's origins."""
    forecasts = {origin: forecaster.predict(task.before(origin), task.plan(origin)) for origin in task.origins}
    by_origin = [scores(task.beside_actuals(forecast, origin)) for origin, forecast in forecasts.items()]
    return pl.DataFrame(by_origin).mean().row(0, named=True)


def evaluate(task: Task, settings: dict[str, Any], refit: bool = False) -> dict[str, float]:
    """Train once or at every origin, forecast them all, and return the scores with the CPU time of a training."""
    if refit:
        by_origin = [evaluate(replace(task, origins=[origin]), settings) for origin in task.origins]
        return pl.DataFrame(by_origin).mean().row(0, named=True)
    started = time.process_time()
    forecaster = fit(task, settings)
    seconds = time.process_time() - started
    return score_origins(task, forecaster) | {"cpu seconds": round(seconds)}


def print_table(rows: list[dict[str, Any]]) -> None:
    style = {"tbl_formatting": "MARKDOWN", "tbl_hide_column_data_types": True, "tbl_hide_dataframe_shape": True}
    with pl.Config(**style, tbl_rows=-1, tbl_cols=-1, tbl_width_chars=200, fmt_str_lengths=80, float_precision=4):
        print(pl.DataFrame(rows), flush=True)
