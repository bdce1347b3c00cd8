"""When staff scan a series, and what its record shows once it has sold out.

An interval in which the stock ran out may have been closed in one of three ways, whose shares are learnt:

- at the moment of the last sale;
- at the next scan, so that the stock ran out at any time before;
- never, so that it runs to expiry. The stock then ran out before staff would have come, which for a long interval
  is much earlier than its end. Read as an ordinary interval, it would say that shallow prices sell well late.
"""

from dataclasses import dataclass, field

import numpy as np

from shelfcast.data.time.timeline import Ints

from .axes import Doubles
from .records import Records, depths

_BINS = np.array([1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 18, 22, 26, 30, 35, 40, 50, 70, 100])
_MOST_SCANS, _DISCOUNTS, _STOCKS = 5, 20, 8
_SPANS = len(_BINS) + 1
_TABLES = (*[_MOST_SCANS * _SPANS] * 2, _MOST_SCANS * _DISCOUNTS, _SPANS * _SPANS, _SPANS * _DISCOUNTS, _STOCKS**2, 48)
_ITERATIONS, _SWEEPS = 4, 2
_PRIOR_SCANS, _SUREST, _RAREST_WAY = 0.5, 0.98, 1e-3


@dataclass(frozen=True)
class ScanModel:
    rate: float = 0.05
    factors: list[list[float]] = field(default_factory=lambda: [[1.0] * size for size in _TABLES])
    """The chance of a scan at the end of a period is `rate` times one factor from each table: see `situations`."""
    ways: list[float] = field(default_factory=lambda: [1 / 3] * 3)
    """The shares of sell-outs that are recorded at once, at the next scan, and never."""

    def record_chances(self, records: Records, situations: Ints) -> Doubles:
        """[3, sell-out rows]: by way, the chance of the interval's end, had the stock run out in this row."""
        rows = records.sell_out_rows
        if records.panel.config.data.kind != "intervals":
            return np.ones((3, len(rows))) * np.array(self.ways)[:, None]
        hazard = np.minimum(self._hazard(situations), _SUREST)
        passed = np.log1p(-hazard)
        unscanned = np.exp(records.so_far(passed) - passed)
        last = (records.firsts + records.lengths - 1)[records.interval[rows]]
        expires = records.periods_left[last] <= 1
        at_once, at_scan = unscanned[last] * (rows == last), unscanned[last] * np.where(expires, 1, hazard[last])
        return np.stack([at_once, at_scan, unscanned[rows] * expires]) * np.array(self.ways)[:, None]

    def fitted(self, records: Records, situations: Ints, runs_out: Doubles) -> tuple["ScanModel", Doubles]:
        """By expectation-maximisation, with its `record_chances`. `runs_out` is `Evidence.runs_out`."""
        model, chances = self, self.record_chances(records, situations)
        for _ in range(_ITERATIONS):
            model = model._updated(records, situations, _posterior(records, runs_out, chances))
            chances = model.record_chances(records, situations)
        return model, chances

    def _updated(self, records: Records, situations: Ints, sell_outs: Doubles) -> "ScanModel":
        gone = _by_row(records, sell_outs)
        counted = records.known[records.interval, records.stocked] & ~(records.periods_left <= 1)
        at_risk = (1 - records.so_far(gone)).clip(0, 1) * counted
        scans = at_risk * records.is_last
        rate, factors = (scans.sum() + _PRIOR_SCANS) / (at_risk.sum() + 1), [np.array(each) for each in self.factors]
        expected = rate / self.rate * self._hazard(situations) * at_risk
        for _ in range(_SWEEPS):
            for table, places in zip(factors, situations, strict=True):
                seen, due = (np.bincount(places, each, len(table)) for each in (scans, expected))
                change = (seen + _PRIOR_SCANS) / (due + _PRIOR_SCANS * table)
                table *= change
                expected *= change[places]
        ways = (sell_outs.sum(axis=1) + 1 / 3) / (sell_outs.sum() + 1)
        return ScanModel(float(rate), [table.tolist() for table in factors], np.maximum(ways, _RAREST_WAY).tolist())

    def _hazard(self, situations: Ints) -> Doubles:
        return self.rate * np.prod([np.take(*each) for each in zip(self.factors, situations, strict=True)], axis=0)


def on_shelf(records: Records, runs_out: Doubles, chances: Doubles) -> Doubles:
    """[R]: the share of each period for which there was stock, by the posterior."""
    gone = _by_row(records, _posterior(records, runs_out, chances))
    share: Doubles = (1 - records.so_far(gone) + gone / 2).clip(0, 1) * records.in_stock
    return share


def _posterior(records: Records, runs_out: Doubles, chances: Doubles) -> Doubles:
    """[3, sell-out rows]: of the way in which a sell-out was recorded, and of its row."""
    joint, interval = runs_out * chances, records.interval[records.sell_out_rows]
    return joint / (np.bincount(interval, joint.sum(axis=0))[interval] + 1e-300)


def _by_row(records: Records, sell_outs: Doubles) -> Doubles:
    return np.bincount(records.sell_out_rows, sell_outs.sum(axis=0), len(records.rows)).astype(np.float64)


def situations(records: Records, packs: Doubles) -> Ints:
    """[tables, R]: what a scan may depend on, as places in the tables. All of it is known from the last scan.

    Whatever is left out here that staff do go by, such as a discount so deep that no cut will follow, biases demand.
    """
    number = np.minimum(np.arange(len(records.firsts)) - records.series_first, _MOST_SCANS - 1)[records.interval]
    since = _BINS.searchsorted(np.arange(len(records.rows)) - records.firsts[records.interval] + 1)
    to_expiry = _BINS.searchsorted(records.periods_left)
    depth = depths(records.panel, records.rows, records.panel.offsets[records.cells.series])[:, records.stocked].numpy()
    discount = _binned(_DISCOUNTS * (1 - np.exp(-depth)) + 0.5, _DISCOUNTS)
    left = np.nan_to_num((records.stock / packs[records.stocked]).round(3).clip(min=1))
    stock = _binned(np.log2(left), _STOCKS) * _STOCKS + _binned(left / left[records.series_first] * _STOCKS, _STOCKS)
    by_scans = number * _SPANS + since, number * _SPANS + to_expiry, number * _DISCOUNTS + discount
    by_time_left = since * _SPANS + to_expiry, discount * _SPANS + to_expiry
    return np.stack([*by_scans, *by_time_left, stock[records.interval], _binned(2 * records.cells.along("hour"), 48)])


def _binned(values: Doubles, bins: int) -> Ints:
    return values.clip(0, bins - 1).astype(np.int64)
