"""The list of what a model takes as no guide to the future: spikes, closures, and gaps before a launch."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.special import betaln

from shelfcast.bounded import rows_at_once
from shelfcast.config.frequency import WEEK
from shelfcast.data.grid.summary import examples
from shelfcast.data.large.compacted import CELLS
from shelfcast.data.panel import Panel
from shelfcast.data.time.timeline import Ints
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.inputs.history import History
from shelfcast.models.inputs.one_offs import Gaps, periods_compared
from shelfcast.models.inputs.one_offs.gaps import Kind

from .predictor import Predictor

_SCHEMA = pl.Schema(
    {"series": pl.Int64, "target": pl.String, "kind": pl.String, "from": pl.Int64, "to": pl.Int64}
    | {"sold": pl.Float64, "usual": pl.Float64}
)
_MOST_ROWS = 100_000
_PERIODS_AFTER, _UNLIKELY = 56, 1e-4
_RECENT_WEEKS, _FEWEST_RECENT = 2, 2


@dataclass(frozen=True)
class OneOffs:
    rows: pl.DataFrame
    """`table`, with series as numbers and times as ticks."""

    @classmethod
    def find(cls, predictor: Predictor, dataset: WindowDataset, series: Ints) -> "OneOffs":
        """For one of `Predictor.parts`, whose dataset has found them already."""
        history, panel, ordinary = dataset.history, dataset.panel, dataset.history.ordinary
        if not predictor.sees_ordinary_sales:
            return cls.concat([])
        first = _first_judged(panel, series)
        found = [_spikes(history, channel, first) for channel in range(len(ordinary.spikes))]
        found += _gaps(history, ordinary.gaps, first) if ordinary.gaps else []
        return cls.concat(map(cls, found))

    @classmethod
    def concat(cls, parts: "Iterable[OneOffs]") -> "OneOffs":
        """The newest, in an order that does not depend on the parts."""
        rows = pl.concat([pl.DataFrame(schema=_SCHEMA), *(part.rows for part in parts)])
        return cls(rows.sort("to", "series", "target", descending=[True, False, False]).head(_MOST_ROWS))

    def table(self, panel: Panel) -> pl.DataFrame:
        """Keys, `target`, `kind`, the periods `from` and `to`, what was `sold` in them, and what is `usual`."""
        keys, times = panel.config.data.keys, ("from", "to")
        rows = self.rows.with_columns(panel.clock.labels(self.rows[name].to_numpy()).alias(name) for name in times)
        named = rows.drop("series").rename(lambda name: f"one_off_{name}" if name in keys else name)
        return panel.series.select(keys)[rows["series"]].hstack(named)

    def news(self, panel: Panel, since: int) -> str | None:
        """A line on those that ended from a tick on, or lately, which names the largest."""
        config = panel.config
        since = min(since, panel.origin - max(_RECENT_WEEKS * WEEK // config.period.minutes, _FEWEST_RECENT))
        rows = self.rows.filter(pl.col("to") >= since)
        rows = rows.sort((pl.col("sold") - pl.col("usual")).abs(), descending=True, maintain_order=True)
        if rows.is_empty():
            return None
        counts = rows.unique(["series", "kind", "from"])["kind"].value_counts().sort("kind").rows()
        largest = rows.row(0, named=True)
        dates = dict.fromkeys(f"{panel.clock.start(largest[end]):%Y-%m-%d}" for end in ("from", "to"))
        return (
            f"One-offs since {panel.clock.start(since):%Y-%m-%d}, which the forecast does not repeat: "
            f"{', '.join(f'{kind} ({count:,})' for kind, count in counts)}. The largest: "
            f"{examples(panel.series[largest['series']], config)} sold {largest['sold']:,.0f} against a usual "
            f"{largest['usual']:,.0f}, {' to '.join(dates)}."
        )


def _first_judged(panel: Panel, series: Ints) -> Ints:
    """By series, the first row to list. Those that follow compacted history lack the periods that would judge them."""
    first = panel.offsets[1:].copy()
    first[series] = panel.offsets[series]
    if panel.compacted:
        has_older = panel.compacted.of_series(panel.series)[CELLS].fill_null(0).to_numpy() > 0
        first += has_older * periods_compared(panel.config.period)
    return first


def _spikes(history: History, channel: int, first: Ints) -> pl.DataFrame:
    panel, spikes, factors = history.panel, history.ordinary.spikes[channel], history.ordinary.factors
    listed = spikes.rows >= first[panel.series_of(spikes.rows)]
    rows, usual = spikes.rows[listed], spikes.usual[listed]
    if factors:
        series = panel.series_of(rows)
        usual = usual * factors(series, panel.tick_of(series, rows), rows)[:, channel]
    return _rows(panel, channel, np.full(len(rows), "spike"), rows, rows, history.recorded(rows)[:, channel], usual)


def _gaps(history: History, gaps: Gaps, first: Ints) -> list[pl.DataFrame]:
    """Not stock-outs, nor the silences that a slow seller's later sales would explain."""
    panel, found = history.panel, []
    wanted = np.flatnonzero((gaps.kind != Kind.STOCK_OUT) & (gaps.start >= first[panel.series_of(gaps.start)]))
    for some in np.array_split(wanted, 1 + len(wanted) * _PERIODS_AFTER // rows_at_once()):
        start, stop, is_closure = gaps.start[some], gaps.stop[some], gaps.kind[some] == Kind.CLOSURE
        series, after = panel.series_of(start), stop[:, None] + np.arange(_PERIODS_AFTER)
        later = history.with_gaps(after * (after < panel.offsets[series + 1, None]))
        known, sells = ~np.isnan(later), (later[:, 1:] > 0).any(axis=-1)
        periods = np.subtract(*history.ordinary.hidden.searchsorted([stop, start]))
        chance = _chance_of_none(periods, sells.sum(axis=1), known[:, 1:].any(axis=-1).sum(axis=1))
        listed = is_closure | (chance < _UNLIKELY)
        usual = periods[:, None] * np.nansum(later, axis=1) / known.sum(axis=1).clip(min=1)
        kind = np.select([is_closure, start == panel.offsets[series]], ["closure", "before launch"], "long gap")
        found += [
            _rows(panel, channel, kind, start, stop - 1, np.zeros(len(start)), own).filter(listed)
            for channel, own in enumerate(usual.T)
        ]
    return found


def _chance_of_none(periods: Ints, selling: Ints, known: Ints) -> NDArray[np.float64]:
    """In so many periods, where `selling` of `known` others had a sale. Few of those leave the rate in doubt."""
    sales, idle = selling + 1e-9, known - selling + 1
    return np.asarray(np.exp(betaln(sales, idle + periods) - betaln(sales, idle)))


def _rows(
    panel: Panel,
    channel: int,
    kind: NDArray[np.str_],
    first: Ints,
    last: Ints,
    sold: NDArray[np.floating],
    usual: NDArray[np.floating],
) -> pl.DataFrame:
    series, target = panel.series_of(first), np.full(len(first), panel.config.data.targets[channel])
    columns = (series, target, kind, panel.tick_of(series, first), panel.tick_of(series, last), sold, usual)
    rows = pl.DataFrame(dict(zip(_SCHEMA, columns, strict=True))).cast(_SCHEMA)
    return rows.with_columns(pl.col("sold", "usual").round(3))
