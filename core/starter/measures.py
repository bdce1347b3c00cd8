"""Guessing which numbers are the units sold and their price, by name and by quantity times price making a total."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
import polars as pl

from . import words
from .choices import Ranking
from .kinds import blank_share, is_whole
from .systems import System, present
from .words import is_all_known, is_units_at_a_price, says, says_only, words_of

_PROBE, _MOST_COLUMNS = 2_000, 30
_FEWEST_SERIALS = 20
_MOST_NEGATIVE = 0.02
_NEVER_A_PRODUCT = "cost profit tax discount promo promotion holiday temperature temp humidity weekday is"
_ANOTHER_STRETCH = "ytd mtd wtd cumulative cum running ly py lastyear lastweek prior previous prev vorjahr kumuliert"
_STEADY = 0.25
"""The most that the logarithm of a price worked out from totals may vary within a product."""


@dataclass(frozen=True)
class Pricing:
    price: str | None = None
    revenue: str | None = None
    """The line's total, where no column holds the price of one unit."""
    runner_up: str | None = None
    remark: str | None = None


class Measures:
    def __init__(self, frame: pl.DataFrame, system: System) -> None:
        self.frame, self.system = frame, system
        self.names = [
            column.name
            for column in frame
            if column.dtype.is_numeric()
            and column.count()
            and not says(column.name, words.INDEX)
            and not _is_serial(column)
            if column.name != "time" and not says_only(column.name, words.CALENDAR, words.ID, "of is line position")
            if words_of(column.name) != ("order", "line")
        ]

    @cached_property
    def products(self) -> list[tuple[str, str, str]]:
        """Each quantity, price and total that multiply out on most rows."""
        names = self.names[:_MOST_COLUMNS]
        if len(names) < 3:
            return []
        values = self.frame.select(names).gather_every(self.frame.height // _PROBE + 1).cast(pl.Float64).to_numpy()
        found = []
        for one, other in combinations(range(len(names)), 2):
            product = values[:, one] * values[:, other]
            telling = np.isfinite(product) & (product != 0) & (values[:, [one, other]] != 1).all(axis=1)
            made = product[telling, None]
            fits = (np.abs(values[telling] - made) <= 0.005 * np.abs(made) + 0.011).sum(axis=0)
            for total in np.flatnonzero((fits >= 5) & (fits >= 0.6 * telling.sum())):
                if total not in (one, other) and not says(names[total], words.UNITS):
                    units, price = sorted((names[one], names[other]), key=self._unlike_units)
                    if is_whole(self.frame[units]) or says(price, words.PRICE):
                        found.append((units, price, names[total]))
        return found

    def _unlike_units(self, name: str) -> tuple[bool, bool, bool, float]:
        column = self.frame[name]
        priced = says(name, words.PRICE, words.MAYBE_PRICE, words.NOT_DEMAND)
        return priced, not says(name, words.UNITS), not is_whole(column), column.drop_nulls().to_numpy().mean()

    def targets(self, taken: tuple[str, ...], intervals: bool) -> Ranking:
        """Units before sales before money; with no telling name, the numbers that vary most."""
        known = present(self.system.units, self.names)[:1]
        merits = {name: self._as_target(name, intervals) + 20 * (name in known) for name in self.names}
        return Ranking({name: merit for name, merit in merits.items() if name not in taken})

    def _as_target(self, name: str, intervals: bool) -> float:
        column, distinct = self.frame[name], self.frame[name].drop_nulls().n_unique()
        named = {words.UNITS: 7, words.SALES: 4, words.COUNT: 3.5, words.BULK: 3, words.MONEY: 1}
        merit = max((points for said, points in named.items() if says(name, said)), default=0)
        merit += says(name, "sold demand") + 0.4 * says(name, words.TOTAL) + 0.5 * is_whole(column)
        if says(name, words.UNITS, words.SALES, words.COUNT) and says(name, "value amount revenue dollars usd eur gbp"):
            merit -= 1
        priced = words.OTHER_PRICE if intervals and says(name, words.UNITS) else words.PRICE
        priced = "" if not intervals and is_units_at_a_price(name) else priced
        merit -= 12 * says(name, priced, words.NOT_DEMAND, words.STOCKOUT) + 2 * says(name, words.PROMOTION)
        merit += 1.5 * _is_mostly_ones(column) - 6 * says(name, _ANOTHER_STRETCH)
        merit += 5 * any(name == units for units, _, _ in self.products)
        merit -= 3 * any(name in others for _, *others in self.products)
        if distinct == 1 and self.frame.height > 1 and not (says(name, words.UNITS) and column.max() == 1):
            merit -= 12
        return merit - 3 * blank_share(column) * (not intervals) + 0.2 * distinct / self.frame.height

    def says_quantity(self, name: str) -> bool:
        counted = says(name, words.UNITS, words.COUNT, words.BULK, "sold demand") or _is_mostly_ones(self.frame[name])
        other = says(name, words.PRICE, words.NOT_DEMAND) and not is_units_at_a_price(name)
        return (counted and not other) or name in self._factors

    @property
    def _factors(self) -> list[str]:
        return [*(units for units, _, _ in self.products), *present(self.system.units, self.names)]

    def product_columns(self) -> list[str]:
        """Those that may each be one product's sales: several named alike, or else the ones with no telling name."""
        names = [name for name in self.names if not _is_no_product(name) and not self.products]
        for said in (f"{words.UNITS} q", words.SALES, words.MONEY):
            named = [name for name in names if says(name, said)]
            if 3 * len(named) > len(names) or any(map(is_all_known, named)):
                general = (said, words.UNITS, words.SALES, words.MONEY, words.SALE_TIME, words.BULK, words.OTHER_PRICE)
                own = [name for name in named if not says_only(name, *general) or any(map(str.isdigit, name))]
                return own if len(own) == len(named) > 1 else []
        names = [name for name in names if not is_all_known(name)]
        names = [name for name in names if self.frame[name].drop_nulls().n_unique() > 2 or self.frame[name].has_nulls()]
        for total in self.names[-_MOST_COLUMNS:] + self.names[:1]:
            before = set(self.names[: self.names.index(total)])
            for parts in ([name for name in names if name != total], [name for name in names if name in before]):
                if len(parts) > 1 and self._is_sum(total, parts):
                    return parts
        others = [name for name in self.names if name not in names]
        has_total = any(says(name, words.SALES, words.UNITS, words.MONEY) for name in others)
        return names if len(names) > 1 + has_total else []

    def _is_sum(self, total: str, parts: list[str]) -> bool:
        rows = self.frame.head(_PROBE).select(total, *parts).cast(pl.Float64).fill_null(0)
        return bool(np.allclose(rows[total], rows.select(parts).sum_horizontal(), rtol=1e-3))

    def pricing(self, target: str, series: pl.Series, taken: tuple[str, ...], chosen: str | None) -> Pricing:
        """What one unit cost the customer. `series` numbers the products; counted lines have no column."""
        units = self.frame[target] if target in self.frame else pl.repeat(1.0, self.frame.height, eager=True)
        names = [name for name in self.names if name not in (*taken, target)]
        known_totals = present(self.system.revenue, names)

        def is_total(name: str) -> bool:
            return target in self.frame and (name in known_totals or self._is_total(name, target, units, series))

        if chosen:
            return Pricing(revenue=chosen) if is_total(chosen) else Pricing(chosen)
        known = present(self.system.price, names)[:1]
        merits = {name: self._as_price(name, target) + 20 * (name in known) for name in names}
        if target not in self.frame:
            merits |= {name: 1 for name in names if not merits[name] and is_money(name)}
        prices = Ranking({name: merit for name, merit in merits.items() if merit > 0 and not is_total(name)})
        remark = None
        for name in prices.names:
            if (negative := int((self.frame[name] < 0).sum())) <= max(1, _MOST_NEGATIVE * self.frame.height):
                return Pricing(name, runner_up=prices.runner_up if name == prices.best else None, remark=remark)
            remark = remark or f"{name} is not used as the price, as it is negative in {negative:,} rows."
        if target in self.frame and not self.says_quantity(target):
            return Pricing(remark=remark)
        totals = [name for name in names if is_money(name) and blank_share(self.frame[name]) < 0.2]
        spreads = {name: _spread(self.frame[name] / units, series) for name in totals if is_total(name)}
        steady = sorted((name for name in spreads if spreads[name] < _STEADY), key=lambda name: round(spreads[name], 3))
        return Pricing(revenue=next(iter([*known_totals, *steady]), None), remark=remark)

    def _as_price(self, name: str, target: str) -> float:
        column = self.frame[name]
        if says(name, words.NOT_OUR_PRICE, "profit margin") or blank_share(column) > 0.9 or not (column > 0).any():
            return 0
        totals = [total for units, price, total in self.products if (units, price) == (target, name)]
        multiplies = any(not says(total, words.NOT_DEMAND) for total in totals)
        merit = 5.0 * says(name, words.PRICE) + 3 * multiplies
        if not merit or is_units_at_a_price(name):
            return 0
        merit += says(name, "unit each selling sale") - 2.5 * says(name, words.OTHER_PRICE)
        return merit - blank_share(column)

    def _is_total(self, name: str, target: str, units: pl.Series, series: pl.Series) -> bool:
        """A total rises in step with the units; a price does not."""
        roles = {
            name == total for quantity, price, total in self.products if quantity == target and name in (price, total)
        }
        if roles:
            return all(roles)
        rows = _logarithms(series, units=units, money=self.frame[name])
        x, y = (rows[column].to_numpy() for column in ("units", "money"))
        if (x != 0).sum() < 6 or np.allclose(x, 0):
            return says(name, words.TOTAL, "subtotal revenue amount") or not says(name, words.PRICE)
        slope = (x @ y) / (x @ x)
        error = np.sqrt(np.mean((y - slope * x) ** 2) / (x @ x))
        return bool(slope > max(0.5, 3 * error))

    def sets_price(self, column: pl.Series) -> bool:
        """Whether a column's value all but fixes what a unit costs, as a product's does."""
        prices = [self.frame[price] for _, price, _ in self.products[:1]]
        prices += [self.frame[name] for name in self.names if says(name, words.PRICE) or is_money(name)]
        for price in prices[:3] or [self.frame[name] for name in self.names[:3]]:
            overall = _spread(price, pl.zeros(len(price), eager=True))
            if 0.01 < overall < np.inf and _spread(price, column) < 0.35 * overall:
                return True
        return False


def _is_serial(column: pl.Series) -> bool:
    """Whether it holds the numbers of receipts or rows: many, and all close together or one after the other."""
    if column.n_unique() < _FEWEST_SERIALS or not is_whole(column) or says(column.name, words.UNITS):
        return False
    values = column.drop_nulls().to_numpy()
    in_turn = np.isin(np.diff(values), (0, 1)).all() and not says(column.name, words.SALES, words.MONEY)
    return bool(in_turn or np.ptp(values) < 0.01 * values.min())


def _is_mostly_ones(column: pl.Series) -> bool:
    """As the quantities of till lines are: more ones than twos, more twos than fours, and hardly a zero."""
    zeros, ones, twos, fours = ((column == value).sum() for value in (0, 1, 2, 4))
    return ones > 0.35 * len(column) and ones > twos > fours and 20 * zeros < ones and is_whole(column)


def _is_no_product(name: str) -> bool:
    """`Stock` and `Day` are none, but `Chicken stock` and `Day pass` are."""
    if says(name, words.PRICE, words.TOTAL, words.STOCKOUT, _NEVER_A_PRODUCT):
        return True
    return is_all_known(name) and says(name, words.NOT_DEMAND, words.PROMOTION, words.CALENDAR)


def is_money(name: str) -> bool:
    money = says(name, words.MONEY, words.PRICE, "sales sale")
    return money and not says(name, words.NOT_DEMAND, words.NOT_OUR_PRICE, words.UNITS, words.BULK)


def _logarithms(groups: pl.Series, **columns: pl.Series) -> pl.DataFrame:
    """Of the rows in which all are positive, less the mean of their group. A row that is alone in it is left out."""
    rows = pl.DataFrame({"group": groups, **columns}).filter(pl.all_horizontal(pl.col(*columns).is_between(1e-9, 1e15)))
    logs = pl.col(*columns).cast(pl.Float64).log()
    return rows.filter(pl.len().over("group") > 1).select(logs - logs.mean().over("group"))


def _spread(values: pl.Series, groups: pl.Series) -> float:
    deviations = _logarithms(groups, value=values)["value"].to_numpy()
    return float(deviations.std()) if len(deviations) > 4 else np.inf
