"""Where a backtest cuts the data: what each fit may learn from, and the origins that it is scored on."""

import math
from dataclasses import dataclass

import numpy as np

from shelfcast.bounded import ranges
from shelfcast.data.panel import Panel
from shelfcast.data.panel.windows import Span, Windows
from shelfcast.data.time.timeline import Ints
from shelfcast.errors import ConfigError, DataError

_HELD_OUT_SHARE = 0.2
_MOST_ORIGINS, _CELLS_WANTED, _MOST_WINDOWS = 12, 60_000, 12_000
_MOST_EXPIRING_WINDOWS = 2500
"""These reach to expiry, and their quantiles under a stock cap are slow to work out."""
_FEWEST_PERIODS_TO_SPLIT_BY_TIME, _FEWEST_SERIES_TO_SPLIT = 10, 10
_SECONDS_FOR_ALL = 450
_PAPER_LONGEST_SHARE = 0.05


@dataclass(frozen=True)
class Fold:
    train: Span
    test: Windows

    @property
    def cutoff(self) -> int:
        return int(self.train.until.max())


def make_folds(panel: Panel, fits: int = 1) -> list[Fold]:
    """Up to `fits` folds, or one for each origin if the config refits. Folds and their origins are in time order."""
    config, ticks = panel.config, _ticks_with_sales(panel)
    if len(ticks) < 2:
        raise DataError(
            f"The sales hold {len(ticks)} open period(s) with a value of {', '.join(config.data.targets)}. "
            "Training and a backtest need at least 2: give more history."
        )
    if config.backtest.protocol == "paper" and not config.data.expires:
        raise ConfigError("`backtest.protocol: paper` splits by expiry date. Set `data.expires`, or remove it.")
    if config.data.expires and (folds := _by_expiry(panel)):
        return folds
    if len(ticks) < _FEWEST_PERIODS_TO_SPLIT_BY_TIME and panel.series.height >= _FEWEST_SERIES_TO_SPLIT:
        return [_by_series(panel, ticks)]
    return _by_time(panel, ticks, fits)


def _ticks_with_sales(panel: Panel) -> Ints:
    """The open periods from the first known target to the last."""
    ends = [panel.everyone[:0]]
    for block in panel.blocks(panel.offsets[:-1], panel.offsets[1:]):
        places = np.flatnonzero(block.has_sales(panel.config))
        edges = np.append(places.searchsorted(block.firsts), len(places))
        some = np.flatnonzero(np.diff(edges))
        ends += [
            panel.tick_of(block.series[some], block.rows[places[end]]) for end in (edges[some], edges[some + 1] - 1)
        ]
    known, ticks = np.concatenate(ends), panel.timeline.open_ticks()
    return ticks[(ticks >= known.min()) & (ticks <= known.max())] if len(known) else known


def _by_time(panel: Panel, ticks: Ints, fits: int) -> list[Fold]:
    """Rolling origins over the newest periods. Where history is short they are closer, and horizons partial."""
    config, settings = panel.config, panel.config.backtest
    horizon, room = config.horizon, max(1, int(_HELD_OUT_SHARE * len(ticks)))
    wanted = math.ceil(_CELLS_WANTED / (horizon * max(1, int(panel.live.sum()))))
    count = settings.origins or min(
        max(wanted, 3), fits * _MOST_ORIGINS, max(room // (settings.step or horizon), 2), room
    )
    step = settings.step or max(1, min(horizon, room // count))
    held = (count - 1) * step + max(1, min(horizon, room - (count - 1) * step), step if step <= horizon else 0)
    if held >= len(ticks):
        raise ConfigError(
            f"`backtest`: {count} origins {step} periods apart need more than the {len(ticks)} periods of history. "
            "Lower `backtest.origins` or `backtest.step`."
        )
    origins = ticks[len(ticks) - held :: step][:count].tolist()
    everyone = _at_most(
        panel.everyone, _affordable(panel, _MOST_WINDOWS) // count + 1, config.train.seed, panel, origins[0]
    )
    tests = {origin: _scorable(panel, Windows(everyone, np.full(len(everyone), origin))) for origin in origins}
    runs = np.array_split(origins, len(origins) if settings.refit else min(fits, len(origins)))
    folds = [Fold(Span.before(panel, int(run[0])), Windows.concat([tests[origin] for origin in run])) for run in runs]
    return [fold for fold in folds if len(fold.test)] or folds[:1]


def _by_series(panel: Panel, ticks: Ints) -> Fold:
    """Too few periods to spare any: a fifth of the series is held out, from the middle of its history."""
    held = (
        np.random.default_rng(panel.config.train.seed).permutation(panel.series.height)
        < _HELD_OUT_SHARE * panel.series.height
    )
    series = np.flatnonzero(held)[: _affordable(panel, _MOST_WINDOWS)]
    origin = ticks[max(len(ticks) // 2, len(ticks) - panel.config.horizon)]
    return Fold(
        Span.before(panel, panel.origin).only(~held), _scorable(panel, Windows(series, np.full(len(series), origin)))
    )


def _by_expiry(panel: Panel) -> list[Fold]:
    """The series of the last fifth of the expiry dates are held out. Empty if too few have expired for that."""
    config, lengths = panel.config, np.diff(panel.offsets)
    paper = config.backtest.protocol == "paper"
    expired = (
        panel.timeline.slot_from(panel.schedule, panel.end_tick)
        <= panel.timeline.slot_from(panel.schedule, panel.origin)
    ) & (lengths > 0)
    if paper and expired.any():
        expired &= lengths >= np.quantile(lengths[expired], 1 - _PAPER_LONGEST_SHARE)
    dates = np.unique(panel.end_tick[expired])
    if len(dates) < 3:
        return []
    held = min(config.backtest.origins or math.ceil(_HELD_OUT_SHARE * len(dates)), len(dates) - 1)
    cutoffs = dates[-held - 1 : -1] if config.backtest.refit else dates[-held - 1 : -held]

    series = np.flatnonzero(expired & (panel.end_tick > cutoffs[0]))
    if paper:
        rows = np.maximum(panel.offsets[series + 1] - config.horizon, panel.offsets[series])
    else:
        rows, owners = ranges(panel.offsets[series], lengths[series]), np.repeat(series, lengths[series])
        chosen = panel.starts_interval[rows]
        if config.data.kind != "intervals":
            chosen &= (rows - panel.offsets[owners]) % (config.backtest.step or config.horizon) == 0
        series, rows = owners[chosen], rows[chosen]
    test = _scorable(panel, Windows(series, panel.tick_of(series, rows)))
    test = test[
        np.random.default_rng(config.train.seed).permutation(len(test))[: _affordable(panel, _MOST_EXPIRING_WINDOWS)]
    ]
    test = test[np.lexsort((test.series, test.tick))]
    fold_of = np.searchsorted(cutoffs, test.tick, side="right") - 1
    folds = [
        Fold(Span.before(panel, int(cutoff)).only(expired & (panel.end_tick <= cutoff)), test[fold_of == number])
        for number, cutoff in enumerate(cutoffs)
    ]
    return [fold for fold in folds if len(fold.test)]


def _affordable(panel: Panel, windows: int) -> int:
    """Under a short time limit, scoring must leave time for training."""
    train = panel.config.train
    return windows if train.steps else round(windows * float(np.clip(train.time_limit / _SECONDS_FOR_ALL, 0.2, 1)))


def _at_most(series: Ints, count: int, seed: int, panel: Panel, tick: int) -> Ints:
    """A seeded sample of the series that reach a tick."""
    series = series[panel.row_from(series, tick) < panel.offsets[series + 1]]
    return np.sort(np.random.default_rng(seed).permutation(series)[:count])


def _scorable(panel: Panel, windows: Windows) -> Windows:
    """Those with a known target in the horizon. A series that starts within it is scored as a planned launch is."""
    panel, series = panel.only(windows.series) if panel.is_large else panel, windows.series
    has_sales = ~np.isnan(panel.values[:, : len(panel.config.data.targets)]).all(axis=1)
    known_before = np.append(0, np.cumsum(has_sales, dtype=np.int32))
    age = panel.timeline.slot_from(panel.schedule[series], windows.tick) - panel.first_slot[series]
    start, end = panel.offsets[series], panel.offsets[series + 1]
    row, stop = (np.clip(start + age + ahead, start, end) for ahead in (0, panel.config.horizon))
    return windows[known_before[stop] > known_before[row]]
