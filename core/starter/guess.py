"""Guessing each column's role from its name and its values."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import polars as pl

from shelfcast.config.calendar import WEEKDAYS
from shelfcast.config.frequency import DAY, WEEK, Frequency
from shelfcast.errors import DataError
from shelfcast.reading.labels import as_text
from shelfcast.reading.moments import naive
from shelfcast.reading.row_filter import EMPTY

from . import words
from .attributes import Attributes, guess_attributes
from .choices import Choices
from .gaps import closed_weekdays, filled_share, only_sales_have_rows
from .keys import KeyFinder
from .kinds import blank_share
from .lines import Lines, free_name, sale_lines
from .measures import Measures, Pricing
from .sample import Sample
from .timing import Timing
from .words import says

_STRAY_REPEATS = 0.02
"""Up to this share of repeated rows are mistakes in a table of periods. More make it a list of till lines."""
_SPARSE = 0.5
_MOST_BLANK_KEYS = 0.05
_ALTERNATIVES = 2
_DASHES = ("-", "--", "\u2013", "\u2014")


@dataclass(frozen=True)
class Guess:
    lines: Lines
    kind: str
    keys: list[str]
    target: str
    frequency: str
    horizon: int
    pricing: Pricing
    attributes: Attributes
    exclude: dict[str, list[str]]
    store: str | None = None
    missing_rows: str | None = None
    duplicates: str | None = None
    repeats: int = 0
    hours: tuple[str, str] | None = None
    closed: list[str] = field(default_factory=list)
    week_starts: str | None = None
    runners_up: dict[str, str] = field(default_factory=dict)
    """By flag: the second choice, where it was a close call."""
    alternatives: list[Choices] = field(default_factory=list)
    """What to try if this does not work."""

    @property
    def timing(self) -> Timing:
        return self.lines.timing

    @property
    def counts_lines(self) -> bool:
        return self.target not in self.lines.frame

    @property
    def price(self) -> str | None:
        """The price's column, or a name for the price that `revenue` gives."""
        return free_name("unit_price", self.lines.frame) if self.pricing.revenue else self.pricing.price

    @property
    def used(self) -> list[str]:
        roles = (self.target, self.pricing.price, self.pricing.revenue, self.timing.end, self.timing.expires)
        return [*self.keys, *self.timing.columns, *filter(None, roles), *self.attributes.columns, *self.exclude]

    @property
    def fill_down(self) -> dict[str, list[str]]:
        needed = {order: [name for name in names if name in self.used] for order, names in self.lines.filled.items()}
        return {order: names for order, names in needed.items() if names}

    @property
    def unused(self) -> list[str]:
        return [name for name in self.lines.frame.columns if name not in (*self.used, *self.fill_down)]

    def bare(self) -> "Guess":
        """With only the columns that a forecast cannot do without."""
        return replace(self, pricing=Pricing(), attributes=Attributes(text=self.attributes.text))


def guesses(sample: Sample) -> Iterator[Guess]:
    """The best guess, and then those that differ from it in one role. What the user chose is the same in all."""
    yield (best := _guess(sample, sample.choices))
    if not sample.choices.price:
        yield best.bare()
    if best.timing.end:
        yield _guess(sample, sample.choices, intervals=False)
    for choices in best.alternatives:
        yield _guess(sample, choices)


def _guess(sample: Sample, choices: Choices, intervals: bool = True) -> Guess:
    lines = sale_lines(sample, choices, intervals)
    frame, timing, measures = lines.frame, lines.timing, lines.measures
    targets = measures.targets(choices.columns, bool(timing.end))
    target = choices.target or lines.cells or targets.best
    taken = (*timing.columns, *filter(None, (timing.end, lines.order, choices.price)))
    finder = KeyFinder(frame, timing.moments, [name for name in frame.columns if name not in (*taken, target)])
    store, products = finder.store(lines), finder.products(lines)
    kind, keys = _kind_and_keys(lines, finder, choices, store, products.best)

    series = finder.numbers(keys)
    if not (choices.target or lines.cells) and _has_no_quantity(lines, finder, kind, keys, target):
        kind, target = "transactions", free_name("units", frame)
    if target is None:
        raise DataError(f"No column of {sample.address} holds numbers to forecast. Add one, such as the units sold.")
    pricing = Pricing() if lines.cells else measures.pricing(target, series, (*taken, *keys), choices.price)
    if kind == "intervals" and pricing.revenue:
        pricing = Pricing()
    blank = [key for key in keys if _is_often_blank(frame[key], choices)]
    exclude = lines.exclude | {key: [*lines.exclude.get(key, []), EMPTY] for key in blank}
    roles = (*taken, *keys, target, *exclude, *filter(None, (pricing.price, pricing.revenue, timing.expires)))
    attributes = guess_attributes(lines, finder, keys, [name for name in frame.columns if name not in roles], kind)

    plausible = [name for name in targets.names if targets.merits[name] > 0]
    others = {
        "time": [] if choices.time else lines.other_times,
        "keys": [] if choices.keys is not None or products.best not in keys else products.names[1:],
        "target": [] if choices.target or lines.cells else [name for name in plausible if name != target],
    }
    rival = products.runner_up
    runners_up = {
        "time": lines.time_runner_up,
        "keys": rival if others["keys"] and rival and not _is_alike(rival, products.best, keys, finder) else None,
        "target": (targets.runner_up if target in frame else targets.best) if others["target"] else None,
        "price": pricing.runner_up,
    }
    alternatives = [
        *(replace(choices, keys=_swapped(keys, products.best, name)) for name in others["keys"][:_ALTERNATIVES]),
        *(replace(choices, time=(name,)) for name in others["time"][:_ALTERNATIVES]),
        *(replace(choices, target=name) for name in others["target"][:1] if measures.says_quantity(name)),
    ]
    guess = Guess(lines, kind, keys, target, "1d", 1, pricing, attributes, exclude, alternatives=alternatives)
    guess = replace(guess, runners_up={flag: name for flag, name in runners_up.items() if name})
    return _with_periods(guess, finder, store, sample)


def _is_alike(name: str, product: str | None, keys: list[str], finder: KeyFinder) -> bool:
    """Whether it would make the same series as the product does."""
    return name in keys or finder.series(list(_swapped(keys, product, name))) == finder.series(keys)


def _swapped(keys: list[str], old: str | None, new: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys(new if key == old else key for key in keys))


def _is_often_blank(key: pl.Series, choices: Choices) -> bool:
    """Lines that name no product, such as shipping and tips, are then no mistake."""
    return _MOST_BLANK_KEYS < blank_share(key) < (1 if choices.keys else 0.5) and key.null_count() > 2


def _kind_and_keys(
    lines: Lines, finder: KeyFinder, choices: Choices, store: str | None, product: str | None
) -> tuple[str, list[str]]:
    timing, stray = lines.timing, _STRAY_REPEATS * lines.frame.height
    events = bool(lines.order or timing.irregular)
    if choices.keys is not None:
        keys = [*choices.keys, *filter(None, [lines.product])]
        events = events or finder.repeats(keys) > stray
        return "intervals" if timing.end else "transactions" if events else "periods", keys
    sure = lines.product or (product if product and finder.names_product(product, lines) else None)
    named = [*filter(None, (store, sure)), *finder.variation(sure, lines)]
    if timing.end:
        keys, expires = named or finder.texts[:1], [timing.expires] if timing.expires else []
        return "intervals", finder.without_overlaps([*keys, *expires], timing.moments, naive(lines.frame[timing.end]))
    keys = named if events else finder.completed(named)
    if not events and finder.repeats(keys) <= stray:
        period = Frequency.parse(timing.frequency())
        if keys == named or filled_share(finder.numbers(keys), timing.moments, period) >= _SPARSE:
            return "periods", keys
    return "transactions", named if sure else [*named, *filter(None, [product])]


def _has_no_quantity(lines: Lines, finder: KeyFinder, kind: str, keys: list[str], target: str | None) -> bool:
    """Whether each line is one unit: there is no amount at all, or the amount is the product's price."""
    measures, frame = lines.measures, lines.frame
    if kind == "intervals" or (target and measures.says_quantity(target)):
        return False
    if kind == "periods":
        filled = filled_share(finder.numbers(keys), lines.timing.moments, Frequency.parse(lines.timing.frequency()))
        return filled < _SPARSE and (target is None or says(target, words.PRICE))
    if target is None or says(target, words.PRICE, words.NOT_DEMAND) or frame[target].n_unique() == 1:
        return True
    alone = Measures(frame.select(target), lines.system)
    return bool(keys) and says(target, words.MONEY, words.SALES) and alone.sets_price(finder.numbers(keys))


def _with_periods(guess: Guess, finder: KeyFinder, store: str | None, sample: Sample) -> Guess:
    """The frequency, the opening hours, and what repeated and missing rows mean."""
    timing, kind, frame = guess.timing, guess.kind, guess.lines.frame
    frequency = sample.parts.frequency if sample.parts else _frequency(kind, timing)
    period, series = Frequency.parse(frequency), finder.numbers(guess.keys)
    guess = replace(guess, frequency=frequency, horizon=_horizon(period, timing))
    if period.sub_daily:
        guess = replace(guess, hours=timing.hours(60 if timing.end else period.minutes))
    if kind == "intervals":
        return guess
    if period.minutes <= DAY:
        guess = replace(guess, closed=closed_weekdays(timing.moments))
    if kind == "transactions":
        weekday = WEEKDAYS[timing.moments.dt.weekday().mode()[0] - 1]
        return replace(
            guess,
            store=store if len(guess.keys) > 1 and store in guess.keys else None,
            week_starts=weekday if period.minutes % WEEK == 0 and not period.months and weekday != "mon" else None,
        )
    given = frame[guess.target].is_not_null() | (not guess.lines.cells)
    filled = filled_share(series.filter(given), timing.moments.filter(given), period) if given.any() else 1
    if only_sales_have_rows(frame[guess.target].filter(given), filled):
        guess = replace(guess, missing_rows="zero", exclude=guess.exclude | _empty_cells(guess, sample))
    if repeats := finder.repeats(guess.keys):
        copies = finder.cells(frame.columns) == finder.cells(guess.keys)
        guess = replace(guess, repeats=repeats, duplicates="first" if copies else "sum")
    return guess


def _empty_cells(guess: Guess, sample: Sample) -> dict[str, list[str]]:
    """The ways in which a pivot table writes no sales. Left out, they are missing rows and not unknown sales."""
    if not guess.lines.cells:
        return {}
    columns = [as_text(sample.raw[name].unique()).str.strip_chars() for name in guess.lines.unpivot or [guess.target]]
    marks = [dash for dash in _DASHES if any(dash in column for column in columns)]
    marks += [EMPTY] if sample.wide and any((column.fill_null("") == "").any() for column in columns) else []
    return {guess.target: marks} if marks else {}


def _frequency(kind: str, timing: Timing) -> str:
    if kind == "periods":
        return timing.frequency()
    timed = not (timing.moments == timing.moments.dt.truncate("1d")).all()
    if kind == "intervals":
        return "30m" if timed else "1d"
    return "1d" if timed else timing.frequency()


def _horizon(period: Frequency, timing: Timing) -> int:
    """A usual horizon for the frequency, but at most a quarter of the history."""
    usual = 24 if period.sub_daily else 3 if period.monthly else 4 if period.quarterly else 14 if period.cycles else 8
    minutes = timing.moments.drop_nulls().dt.epoch("s").unique() // 60
    return max(1, min(usual, int((max(minutes) - min(minutes)) / period.minutes + 1) // 4))
