"""What a training run knows of its winner, cut down to what a report shows. Later runs read it back."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal, Protocol, Self

import polars as pl
import polars.selectors as cs

from shelfcast.data.panel import Panel
from shelfcast.data.time.clock import wall_clock
from shelfcast.evaluation import BASELINE
from shelfcast.evaluation.metrics import interval_levels, pinball, quantile_column
from shelfcast.stored import read_manifest, write_manifest

from .blocks import numbers
from .words import clipped, moment, series_names

Rows = list[dict[str, Any]]

_MOST_GROUPS, _WORST, _LONGEST_TRACE = 15, 10, 120


class Scores(Protocol):
    """A leaderboard, as the core sees it."""

    @property
    def winner(self) -> str: ...
    @property
    def table(self) -> pl.DataFrame: ...
    @property
    def breakdown(self) -> pl.DataFrame: ...
    @property
    def winner_rows(self) -> pl.DataFrame: ...
    @property
    def baseline_rows(self) -> pl.DataFrame: ...
    @property
    def volatility(self) -> pl.DataFrame: ...
    @property
    def totals(self) -> pl.DataFrame: ...


@dataclass(frozen=True)
class View:
    """One explanation that a family offers."""

    family: str
    name: str
    kind: Literal["shares", "profile", "map", "matrix"]
    labels: list[str]
    values: list[Any]
    """For each label: a mean weight, a point [x, y] of a map, or a row of a matrix."""
    groups: list[str] = field(default_factory=list)
    """For a map: each point's category."""


@dataclass(frozen=True)
class Evidence:
    winner: str
    scope: dict[str, Any]
    """The backtest's `series`, and its `first` and `last` periods as text."""
    models: Rows
    groups: Rows
    """The winner's scores `by` lead, cluster and so on, with `naive_wql`, and the number of groups that it is `of`."""
    calibration: Rows
    """For each `level`, the share of actuals `below` that quantile, and `up_to` it."""
    volatility: Rows
    totals: Rows
    worst: Rows
    views: list[View]
    events: Rows = field(default_factory=list)
    """The event backtest, with its dates as ISO text."""

    @classmethod
    def of(cls, board: Scores, panel: Panel, views: Sequence[View] = (), events: pl.DataFrame | None = None) -> Self:
        rows = board.winner_rows.filter(pl.col("actual").is_finite())
        scope: dict[str, Any] = {"series": rows["series"].n_unique()}
        if rows.height:
            times = wall_clock(rows["time"].unique()).sort()
            scope |= {"first": moment(times[0], panel.config), "last": moment(times[-1], panel.config)}
        return cls(
            winner=board.winner,
            scope=scope,
            models=_listed(board.table),
            groups=_groups(board),
            calibration=_calibration(rows),
            volatility=_listed(board.volatility),
            totals=_listed(board.totals),
            worst=_worst(rows, board.baseline_rows, panel),
            views=list(views),
            events=[] if events is None else _listed(events.cast({pl.Date: pl.String})),
        )

    def scores(self, model: str) -> dict[str, Any]:
        return next(line for line in self.models if line["model"] == model)

    def save(self, path: Path) -> None:
        write_manifest(path, asdict(self))

    @classmethod
    def load(cls, path: Path) -> Self:
        stored = read_manifest(path)
        return cls(**stored | {"views": [View(**view) for view in stored["views"]]})


def _listed(table: pl.DataFrame) -> Rows:
    return table.with_columns(cs.float().fill_nan(None)).to_dicts()


def _levels(rows: pl.DataFrame) -> list[float]:
    """All that the backtest scored, which are more than those published."""
    return [float(name[1:]) for name in rows.select(cs.matches(r"^q\d")).columns]


def _groups(board: Scores) -> Rows:
    """Every lead, and the groups with the most rows. Intervals are scored whole, as on the leaderboard."""
    recorded = "intervals" if "intervals" in board.breakdown["scored_on"] else "periods"
    scores, by_lead = board.breakdown.filter(scored_on=recorded), pl.col("by") == "lead"
    naive = scores.filter(pl.col("model") == BASELINE).select("by", "group", naive_wql="wql")
    own = scores.filter(pl.col("model") == board.winner).select("by", "group", "wql", "bias", "rows")
    own = own.join(naive, on=["by", "group"], how="left", maintain_order="left").with_columns(of=pl.len().over("by"))
    kept = own.filter(by_lead | (pl.col("rows").rank("ordinal", descending=True).over("by") <= _MOST_GROUPS))
    return [line | {"group": clipped(line["group"])} for line in _listed(kept)]


def _calibration(rows: pl.DataFrame) -> Rows:
    """Where sales are whole numbers, quantiles are rounded, and many sales tie with them."""
    if rows.is_empty():
        return []
    whole = rows.select((pl.col("actual") == pl.col("actual").round()).all().over("target")).to_series()
    shares = []
    for level in _levels(rows):
        column = quantile_column(level)
        quantile = pl.when(whole).then(pl.col(column).round()).otherwise(column)
        below, up_to = rows.select(
            below=(pl.col("actual") < quantile).mean(), up_to=(pl.col("actual") <= quantile).mean()
        ).row(0)
        shares.append({"level": level, "below": below, "up_to": up_to})
    return shares


def _worst(rows: pl.DataFrame, naive: pl.DataFrame, panel: Panel) -> Rows:
    """Those with the most error beyond what is usual for their sales. Size alone, or a tiny series' luck, is not it."""
    config, identity = panel.config, ["series", "target"]
    loss = pinball(_levels(rows)).sum()
    sums = rows.group_by(identity).agg(loss=loss, sold=pl.col("actual").abs().sum(), forecast=pl.sum("mean"))
    usual = (pl.sum("loss") / pl.sum("sold")).over("target")
    worst = sums.with_columns(excess=pl.col("loss") - usual * pl.col("sold")).filter(pl.col("excess").fill_nan(0) > 0)
    worst = worst.sort("excess", *identity, descending=True).head(_WORST)
    rivals = naive.join(worst, on=identity, how="semi").group_by(identity).agg(naive_loss=loss)
    traces = rows.join(worst, on=identity, how="semi")
    found = []
    for line in worst.join(rivals, on=identity, how="left", maintain_order="left").to_dicts():
        series = panel.series[number := line.pop("series")]
        trace = _trace(traces.filter(series=number, target=line["target"]), panel)
        keys = list(series[list(config.data.keys)].row(0))
        found.append(line | {"keys": keys, "name": series_names(series, config)[0], "trace": trace})
    return found


def _trace(rows: pl.DataFrame, panel: Panel) -> dict[str, list[Any]]:
    """Each period's last backtest forecast, beside what sold."""
    newest = rows.sort("time", "origin").unique("time", keep="last", maintain_order=True).tail(_LONGEST_TRACE)
    columns = {"actual": "actual", "mean": "mean"}
    if pair := interval_levels(panel.config.quantiles):
        columns |= {"low": quantile_column(pair[0]), "high": quantile_column(pair[1])}
    times = [moment(time, panel.config) for time in wall_clock(newest["time"])]
    return {"times": times} | {name: numbers(newest[column]) for name, column in columns.items()}
