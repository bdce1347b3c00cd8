"""Sales under a stock cap, when demand is a count.

Each period's demand is Poisson(rate x G), and one G ~ Gamma(shape, mean 1) holds for the whole window. Demand over
any span is then negative binomial with that shape. A fractional stock counts as the nearest whole one in quantiles.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

Doubles = NDArray[np.float64]

_TAIL = 1e-7
_MOST_TERMS = 48
_CELLS_AT_ONCE = 1 << 21


def capped_mean(demand: ArrayLike, shape: ArrayLike, stock: ArrayLike) -> Doubles:
    """E[min(D, stock)] for a negative binomial D with mean `demand`. The arguments broadcast."""
    demand, shape, stock = _broadcast(demand, shape, stock)
    sales = np.where(stock > 0, demand, 0.0)
    capped = np.isfinite(stock) & (sales > 0)
    mean, r, cap = demand[capped], shape[capped], stock[capped]
    whole = np.floor(cap)
    # k P(D = k) is the mean times the mass at k - 1 of a negative binomial with one more in its shape.
    share = mean / (mean + r)
    sales[capped] = mean * (1 - _exceeds(whole - 1, r + 1, share)) + cap * _exceeds(whole, r, share)
    return sales


def chance_in_stock(demand: ArrayLike, shape: ArrayLike, stock: ArrayLike) -> Doubles:
    """P(D < stock) for a negative binomial D with mean `demand`."""
    demand, shape, stock = _broadcast(demand, shape, stock)
    capped = np.isfinite(stock)
    return 1 - capped * _exceeds(np.ceil(np.where(capped, stock, 0)) - 1, shape, demand / (demand + shape))


def expected_sales(rate: ArrayLike, shape: ArrayLike, stock: ArrayLike) -> Doubles:
    """Expected units sold in each period, from `rate` [..., H], `shape` [...] and `stock` [...], which may be inf."""
    demand = np.cumsum(rate, axis=-1, dtype=np.float64)
    sold = capped_mean(demand, np.expand_dims(shape, -1), np.expand_dims(stock, -1))
    return np.diff(np.maximum.accumulate(sold, axis=-1), axis=-1, prepend=0)


def sales_quantiles(
    before: ArrayLike, during: ArrayLike, shape: ArrayLike, stock: ArrayLike, levels: Sequence[float]
) -> Doubles:
    """Quantiles [..., Q] of the units sold in a span with expected demand `during`.

    An expected demand of `before` has drawn on the same stock first.
    """
    arrays = _broadcast(before, during, shape, stock)
    before, during, shape, stock = (array.ravel() for array in arrays)
    stock = np.maximum(np.round(stock), 0)
    quantiles = np.minimum(_demand_quantiles(during, shape, levels), stock[:, None])

    # Earlier sales matter only where some quantile is above zero and the two spans together may empty the shelf.
    shared = np.flatnonzero(np.isfinite(stock) & (before > 0) & quantiles.any(axis=1))
    both = before[shared] + during[shared]
    shared = shared[_exceeds(stock[shared], shape[shared], both / (both + shape[shared])) > _TAIL]
    for rows in np.array_split(shared, 1 + len(shared) * _MOST_TERMS * len(levels) // _CELLS_AT_ONCE):
        quantiles[rows] = _shared_quantiles(
            before[rows], during[rows], shape[rows], stock[rows], quantiles[rows], levels
        )
    return quantiles.reshape(*arrays[0].shape, len(levels))


def _broadcast(*arrays: ArrayLike) -> tuple[Doubles, ...]:
    return np.broadcast_arrays(*(np.asarray(array, dtype=np.float64) for array in arrays))


def _exceeds(count: Doubles, shape: Doubles, share: Doubles) -> Doubles:
    """P(D > count) for a negative binomial whose `share` is mean / (mean + shape)."""
    return np.where(count < 0, 1.0, special.betainc(np.maximum(count, 0) + 1, shape, share))


def _demand_quantiles(mean: Doubles, shape: Doubles, levels: Sequence[float]) -> Doubles:
    """Add up the masses from zero, dropping each cell once it has passed the top level; bisect for the large rest."""
    wanted = np.asarray(levels) - 1e-12
    quantiles, rows = np.zeros((len(mean), len(levels))), np.arange(len(mean))
    share = mean / (mean + shape)
    mass = np.exp(-shape * np.log1p(mean / shape))
    below = mass
    for count in range(_MOST_TERMS):
        short = below < wanted.max()
        rows, mass, below = rows[short], mass[short], below[short]
        quantiles[rows] += below[:, None] < wanted
        mass = mass * share[rows] * (count + shape[rows]) / (count + 1)
        below = below + mass

    cell, level = np.nonzero(quantiles == _MOST_TERMS)
    spread = np.sqrt(mean[cell] * (1 + mean[cell] / shape[cell]))
    low = np.full(len(cell), float(_MOST_TERMS))
    high = np.ceil(mean[cell] + spread * np.sqrt(wanted[level] / (1 - wanted[level])))  # Cantelli's bound
    while (live := np.flatnonzero(low < high)).size:
        middle = (low[live] + high[live]) // 2
        reached = 1 - _exceeds(middle, shape[cell[live]], share[cell[live]]) >= wanted[level[live]]
        low[live], high[live] = np.where(reached, low[live], middle + 1), np.where(reached, middle, high[live])
    quantiles[cell, level] = low
    return quantiles


def _shared_quantiles(
    before: Doubles, during: Doubles, shape: Doubles, stock: Doubles, ceilings: Doubles, levels: Sequence[float]
) -> Doubles:
    """Bisect between zero and the quantiles that a full shelf would give. All levels of a cell share evaluations."""
    low, high, wanted = np.zeros_like(ceilings), ceilings.copy(), np.asarray(levels) - 1e-12
    while (live := np.flatnonzero((low < high).any(axis=1))).size:
        level = (low[live] < high[live]).argmax(axis=1)
        middle = (low[live, level] + high[live, level]) // 2
        reached = 1 - _sells_more(middle, before[live], during[live], shape[live], stock[live])[:, None] >= wanted
        high[live] = np.where(reached, np.minimum(high[live], middle[:, None]), high[live])
        low[live] = np.where(reached, low[live], np.maximum(low[live], middle[:, None] + 1))
    return low


def _sells_more(count: Doubles, before: Doubles, during: Doubles, shape: Doubles, stock: Doubles) -> Doubles:
    """P(sales > count): the earlier demand A leaves more than `count`, and the span's demand passes it.

    Given A = a, the span's demand is negative binomial with shape + a. The sum over a is exact for a small stock,
    and for a large one takes runs of values together, each at its middle.
    """
    first, last = _demand_range(before, shape, stock - count - 1)
    width = np.ceil((last - first + 1) / _MOST_TERMS)
    terms = np.ceil((last - first + 1) / width).astype(int)
    cell = np.repeat(np.arange(len(count)), terms)
    place = np.arange(len(cell)) - np.repeat(np.cumsum(terms) - terms, terms)
    start = first[cell] + place * width[cell]
    end = np.minimum(start + width[cell] - 1, last[cell])
    below = 1 - _exceeds(end, shape[cell], (before / (before + shape))[cell])
    mass = np.where(place == 0, below, np.diff(below, prepend=0))
    passes = _exceeds(count[cell], shape[cell] + (start + end) / 2, (during / (before + during + shape))[cell])
    return np.bincount(cell, weights=mass * passes, minlength=len(count)).astype(np.float64)


def _demand_range(mean: Doubles, shape: Doubles, most: Doubles) -> tuple[Doubles, Doubles]:
    """The values up to `most` that hold all but a negligible part of a negative binomial's mass."""
    spread = np.sqrt(mean * (1 + mean / shape))
    last = np.minimum(most, np.ceil(mean + 6 * spread + 12 * (1 + mean / shape)))
    return np.clip(np.floor(mean - 6 * spread), 0, last), last
