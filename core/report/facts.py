"""What a run hands to its report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from urllib.parse import quote

import polars as pl

from shelfcast.config import Config
from shelfcast.data.panel import Panel
from shelfcast.data.time.clock import wall_clock
from shelfcast.demand import Predicts
from shelfcast.evaluation.ranges import Correction
from shelfcast.pricing.trial import TrialResult
from shelfcast.run_lengths import run_starts

from .blocks import Cell
from .evidence import Evidence
from .words import series_names

_SERIES = "_series"
_ONE_OFF_COLUMNS = ("target", "kind", "from", "to", "sold", "usual")


@dataclass(frozen=True)
class Check:
    name: str
    passed: bool
    message: str


@dataclass(frozen=True)
class Verdict:
    """A registered version, and what the gate said of it."""

    version: int
    model: str
    """The family, or `ensemble`."""
    decision: str
    """`promote`, `refuse`, `await_approval` or `by_hand`."""
    reasons: Sequence[str]


@dataclass(frozen=True)
class Markdowns:
    plan: pl.DataFrame
    """As published."""
    remarks: Sequence[str]


@dataclass(frozen=True)
class Facts:
    run: str
    made: datetime
    panel: Panel
    checks: Sequence[Check]
    model: Predicts
    live: Verdict
    trained_until: datetime
    forecast: pl.DataFrame
    """As published."""
    previous: pl.DataFrame | None = None
    """The published forecast of the origin before this one."""
    challenger: Verdict | None = None
    """A version that this run trained, and that did not go live."""
    evidence: Evidence | None = None
    """From the run that trained the live model."""
    track_record: pl.DataFrame | None = None
    """Earlier forecasts' scores against the sales since: `origin`, `model_version` and the metrics."""
    markdowns: Markdowns | None = None
    trial: TrialResult | None = None
    one_offs: pl.DataFrame | None = None
    """As published."""
    correction: Correction = field(default_factory=Correction)
    """Of this forecast's ranges."""
    parts: pl.DataFrame | None = None
    """As published: the model's own `mean`, and the columns from `from_level` to `from_rest` that add up to it."""
    attention: pl.DataFrame | None = None
    override_results: pl.DataFrame | None = None
    """Both as published."""
    promotion_columns: Mapping[str, str | None] = field(default_factory=dict)
    event_columns: Mapping[str, str | None] = field(default_factory=dict)
    """The known columns that mark each, with the label that marks nothing. In a column of numbers 0 does."""

    @property
    def config(self) -> Config:
        return self.panel.config

    @property
    def simulated(self) -> bool:
        """Sales cannot show that they are made up, so a project declares it: its name holds `simulated`."""
        return "simulated" in self.config.name.lower()

    @cached_property
    def forecast_rows(self) -> pl.DataFrame:
        return self.numbered(self.forecast)

    @cached_property
    def previous_rows(self) -> pl.DataFrame | None:
        """None too if the keys have changed since."""
        if self.previous is None or self.previous.is_empty():
            return None
        if self.previous.columns[: self.previous.columns.index("target")] != list(self.config.data.keys):
            return None
        return self.numbered(self.previous)

    @cached_property
    def plan_rows(self) -> pl.DataFrame | None:
        return self.numbered(self.markdowns.plan) if self.markdowns else None

    @cached_property
    def one_off_rows(self) -> pl.DataFrame | None:
        """None too if there are none."""
        if self.one_offs is None or self.one_offs.is_empty():
            return None
        values = self.one_offs.drop(keys := list(self.config.data.keys))
        names = dict(zip(values.columns, _ONE_OFF_COLUMNS, strict=True))
        return values.rename(names).hstack(self.numbered(self.one_offs[keys]))

    @cached_property
    def worst_series(self) -> list[int | None]:
        """For each of `Evidence.worst`."""
        if not (self.evidence and self.evidence.worst):
            return []
        schema = dict.fromkeys(self.config.data.keys, pl.String)
        keys = pl.DataFrame([line["keys"] for line in self.evidence.worst], schema=schema, orient="row")
        return self.numbered(keys)["series"].to_list()

    def numbered(self, table: pl.DataFrame) -> pl.DataFrame:
        """A table with `series`, the row of `Panel.series`, in place of its keys. It is null for one that has gone."""
        keys = list(self.config.data.keys)
        starts, numbers = run_starts(table, keys), self.panel.series[keys].with_row_index(_SERIES)
        of_runs = table[keys].filter(starts).join(numbers, on=keys, how="left", maintain_order="left")[_SERIES]
        rows = pl.DataFrame([*table.drop(keys), of_runs.gather(starts.cum_sum() - 1)])
        times = (wall_clock(rows[name]) for name in ("time", "origin") if name in rows)
        return rows.with_columns(times).rename({_SERIES: "series"})

    def address(self, series: int) -> str:
        """Of a series on the page. It goes by the keys, so it holds in the reports of other runs too."""
        keys = self.panel.series[list(self.config.data.keys)].row(series, named=True)
        return "#" + "".join(f"/{quote(key, safe='')}={quote(value or '', safe='')}" for key, value in keys.items())

    def links(self, series: Sequence[int]) -> list[Cell]:
        """Cells that name series and open their charts."""
        names = series_names(self.panel.series[list(series)], self.config) if len(series) else []
        return [Cell(name, series=number) for name, number in zip(names, series, strict=True)]
