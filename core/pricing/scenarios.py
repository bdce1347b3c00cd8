"""What named plans would sell. Plans that differ only in price share one pass through the model."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from shelfcast.bounded import ranges
from shelfcast.config import Config
from shelfcast.data.grid import FILLED, SERIES, Grid
from shelfcast.data.grid.quantise.naming import rows_count
from shelfcast.data.ingest import PLAN, respell_keys
from shelfcast.data.large.shards import Shards
from shelfcast.data.panel.build import build_panel
from shelfcast.data.time.clock import wall_clock
from shelfcast.demand import Floats, Future, HasCaveats, PooledCurves, Predicts
from shelfcast.errors import DataError
from shelfcast.notes import Note

from .outcomes import Outcomes
from .tables import outside_training, refuse_keys_named, response_in_doubt

UNNAMED = "plan"
_CELLS_AT_ONCE = 1 << 22


@dataclass(frozen=True)
class WhatIf:
    forecast: pl.DataFrame
    """`plan`, then the columns of the published forecast."""
    summary: pl.DataFrame
    """By `plan`, keys and `target`: `units`, `revenue` and `waste`, each with its quantiles, as in `units_q0.9`.

    It runs to expiry for series that have one, and over the horizon for the others.
    """
    notes: tuple[Note, ...]

    def totals(self) -> pl.DataFrame:
        """Expected units, revenue and waste by plan and target."""
        sums = (pl.when(pl.col(name).count() > 0).then(pl.col(name).sum()) for name in ("units", "revenue", "waste"))
        return self.summary.group_by(PLAN, "target", maintain_order=True).agg(pl.len().alias("series"), *sums)


def what_if(model: Predicts, grid: Grid, plan: pl.DataFrame, config: Config) -> WhatIf:
    """Forecast under each plan in a table of keys, `time` and known columns. Its `plan` column, if any, names them."""
    refuse_keys_named([PLAN], config)
    plan, respelled = respell_keys(plan, grid.series, config)
    plans = _by_name(plan)
    forecasts, summaries, notes = {}, {}, [*respelled, *_unmatched(plan, grid, config)]
    notes += response_in_doubt(model)
    for batch in _batches(model, grid, plans, config):
        names = list(batch)
        panel = build_panel(grid, plans[names[0]], config)
        outcomes = Outcomes(model, panel)
        curves, future = outcomes.curves, outcomes.curves.future
        notes += [*panel.notes, *(model.caveats(panel) if isinstance(model, HasCaveats) else ())]
        step = max(_CELLS_AT_ONCE // future.prices.size, 1)
        for start in range(0, len(names), step):
            paths = np.stack([batch[name].paths(future) for name in names[start : start + step]], axis=1)
            demand = curves.forecast_mean(paths) if isinstance(curves, PooledCurves) else curves.mean(paths)
            for place, name in enumerate(names[start : start + step]):
                forecasts[name] = outcomes.forecast(demand[:, place])
                summaries[name] = outcomes.summary(demand[:, place], paths[:, place], forecasts[name])
                notes += outside_training(model, config, future, paths[:, place], f"Plan '{name}'")

    def stacked(tables: dict[str, pl.DataFrame]) -> pl.DataFrame:
        return pl.concat(tables[name].select(pl.lit(name).alias(PLAN), pl.all()) for name in plans)

    return WhatIf(stacked(forecasts), stacked(summaries), tuple(dict.fromkeys(notes)))


def _by_name(plan: pl.DataFrame) -> dict[str, pl.DataFrame]:
    if plan.is_empty():
        raise DataError("The plan has no rows. Give the keys, the time and the prices to try.")
    if PLAN not in plan.columns:
        return {UNNAMED: plan}
    if count := plan[PLAN].null_count():
        raise DataError(f"Column '{PLAN}' is empty in {rows_count(count)}. Name the plan that each belongs to.")
    return {str(name): rows for (name,), rows in plan.group_by(PLAN, maintain_order=True)}


@dataclass(frozen=True)
class _Prices:
    """The prices that one plan gives each series from the origin on."""

    values: Floats
    """[row, target], series after series."""
    first_row: NDArray[np.int64]

    def paths(self, future: Future) -> Floats:
        """[N, T, C]. A series' last price holds to the end."""
        first, stop = self.first_row[future.series], self.first_row[future.series + 1]
        return self.values[np.minimum(first[:, None] + np.arange(future.ticks.shape[1]), stop[:, None] - 1)]


def _batches(
    model: Predicts, grid: Grid, plans: dict[str, pl.DataFrame], config: Config
) -> Iterator[dict[str, _Prices]]:
    """The plans in groups that a model cannot tell apart, since only prices that bypass its network differ."""
    data, brief = config.data, _condensed(grid, config)
    bypass = {*data.prices.values(), *data.follows_price} - {data.reference_price} if model.monotone else set()
    groups: dict[bytes, dict[str, _Prices]] = defaultdict(dict)
    for name, rows in plans.items():
        panel = build_panel(brief, rows, config)
        first = panel.row_from(panel.everyone, panel.origin)
        lengths = panel.offsets[1:] - first
        values = dict(zip(panel.columns, panel.values[ranges(first, lengths)].T, strict=True))
        digest = hashlib.sha256(f"{panel.series[grid.series.height :].write_csv()}{panel.labels}".encode())
        for array in (lengths, *(values[column] for column in data.known_columns if column not in bypass)):
            digest.update(array.tobytes())
        no_price = np.full(lengths.sum(), np.nan, dtype=np.float32)
        prices = [values[data.prices[target]] if target in data.prices else no_price for target in data.targets]
        groups[digest.digest()][name] = _Prices(np.stack(prices, axis=1), np.append(0, np.cumsum(lengths)))
    yield from groups.values()


def _condensed(grid: Grid, config: Config) -> Grid:
    """Each series' last recorded cell, holding its total sales: enough to lay a plan out, and quick."""
    targets = pl.col(config.data.targets)

    def last_cells(cells: pl.DataFrame) -> pl.DataFrame:
        recorded = cells.filter(~pl.col(FILLED)).group_by(SERIES, maintain_order=True)
        return recorded.agg(targets.sum(), pl.exclude(SERIES, *config.data.targets).last())

    return replace(grid, shards=Shards(grid.shards.gather(last_cells)))


def _unmatched(plan: pl.DataFrame, grid: Grid, config: Config) -> list[Note]:
    """A mistyped key or an old date would otherwise pass for a price that changes nothing."""
    keys, origin, notes = list(config.data.keys), grid.clock.start(grid.origin), []
    new = plan.select(keys).unique(maintain_order=True).join(grid.series, on=keys, how="anti", maintain_order="left")
    if new.height:
        message = f"{new.height:,} series of the plan are not in the sales, such as {new.row(0, named=True)}."
        notes.append(Note("new_series", f"{message} They are taken to be new.", new.height))
    if count := int((wall_clock(plan["time"]) < origin).sum()):
        intervals = config.data.kind == "intervals"
        fate = "take effect at it, unless the sales show a later change" if intervals else "are left out"
        message = f"The plan has {rows_count(count)} before the origin, {origin:%Y-%m-%d %H:%M}. Such rows {fate}."
        notes.append(Note("plan_before_origin", message, count))
    return notes
