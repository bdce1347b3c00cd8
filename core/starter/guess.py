"""Guessing each column's role from its name and its values."""

from dataclasses import dataclass

import polars as pl

from shelfcast.config.frequency import Frequency
from shelfcast.config.root import OUTPUT_COLUMNS
from shelfcast.errors import DataError

from . import words
from .keys import KeyFinder
from .sample import Sample
from .timing import Timing, guess_timing
from .words import says

_MOST_CATEGORIES = 300
_STRAY_REPEATS = 0.02
"""Up to this share of repeated rows are mistakes in a table of periods. More make it a list of till lines."""


@dataclass(frozen=True)
class Guess:
    kind: str
    keys: list[str]
    series: int
    timing: Timing
    frequency: str
    horizon: int
    hours: tuple[str, str] | None
    target: str
    price: str | None
    stockout: str | None
    text: str | None
    static: list[str]
    planned: list[str]
    """Columns that change and sound as if they are decided ahead, such as promotions."""
    unused: list[str]
    repeats: int


def guess(sample: Sample) -> Guess:
    timing = guess_timing(sample.frame)
    dated = timing.moments.is_not_null()
    frame = sample.frame.drop(*timing.columns, *filter(None, [timing.end])).filter(dated)
    finder = KeyFinder(frame, timing.moments.filter(dated))
    names = [name for name in frame.columns if frame[name].null_count() < frame.height and name != "time"]
    numeric = [name for name in names if frame[name].dtype.is_numeric()]
    target = _target(sample, frame, numeric, timing)
    kind, keys = _kind_and_keys(sample, finder, [name for name in names if name != target], timing)

    free = [name for name in names if name not in (*keys, target) and not says(name, words.INDEX)]
    series = finder.series(keys)
    steady = [name for name in free if finder.series([*keys, name]) == series]
    price = _price(frame, [name for name in free if name in numeric])
    shares = (name for name in free if name in numeric and frame[name].is_between(0, 1).all())
    stockout = next((name for name in shares if says(name, words.STOCKOUT) and name != price), None)
    text = _text(frame, keys, steady)
    taken = (price, stockout, text, timing.expires)
    static = [name for name in steady if name not in taken and _is_category(frame[name], series)]
    planned = [
        name
        for name in free
        if name not in (*taken, *steady) and kind != "transactions" and not frame[name].dtype.is_temporal()
        if says(name, f"{words.PROMOTION} {words.PRICE}") and not says(name, f"{words.UNITS} {words.SALES}")
    ]
    frequency = _frequency(kind, timing)
    period = Frequency.parse(frequency)
    hours = timing.hours(60 if timing.end else period.minutes) if period.sub_daily else None
    return Guess(
        kind=kind,
        keys=keys,
        series=series,
        timing=timing,
        frequency=frequency,
        horizon=_horizon(period, timing),
        hours=hours,
        target=target,
        price=price,
        stockout=stockout,
        text=text,
        static=static,
        planned=planned,
        unused=[name for name in frame.columns if name not in (*keys, target, *taken, *static, *planned)],
        repeats=finder.repeats(keys) if kind == "periods" else 0,
    )


def _target(sample: Sample, frame: pl.DataFrame, numeric: list[str], timing: Timing) -> str:
    """Units before sales before money; with no telling name, the numbers that vary most."""
    if sample.wide:
        return frame.columns[-1]
    if not numeric:
        raise DataError(f"No column of {sample.address} holds numbers to forecast. Add one, such as the units sold.")

    def merit(name: str) -> tuple[int, ...]:
        other = says(name, f"{words.PRICE} {words.INDEX} {words.STOCKOUT} cost size stock")
        if timing.end and says(name, words.UNITS):
            other = says(name, words.OTHER_PRICE)
        rank = [says(name, vocabulary) for vocabulary in (words.UNITS, words.SALES, words.MONEY)]
        distinct = frame[name].n_unique()
        return (
            distinct > 1,
            not other,
            *rank[:2],
            not says(name, words.PROMOTION),
            rank[2],
            says(name, words.TOTAL),
            distinct,
        )

    return max(numeric, key=merit)


def _kind_and_keys(sample: Sample, finder: KeyFinder, names: list[str], timing: Timing) -> tuple[str, list[str]]:
    frame = finder.frame
    receipts = [name for name in names if says(name, words.RECEIPT) and frame[name].dtype == pl.String]
    measures = f"{words.PRICE} {words.PROMOTION} {words.UNITS} {words.SALES} {words.MONEY} {words.INDEX}"
    candidates = [
        name
        for name in names
        if name not in receipts and frame[name].null_count() <= frame.height / 2
        if frame[name].dtype == pl.String or (_is_whole(frame[name]) and not says(name, measures))
    ]
    named = finder.named(candidates)
    texts = [name for name in candidates if frame[name].dtype == pl.String]
    if timing.end:
        kind, keys = "intervals", [*(named or texts[:1]), *filter(None, [timing.expires])]
    else:
        kind, keys = "periods", finder.completed(named, candidates)
        many_receipts = any(finder.cells([name]) > finder.cells([]) for name in receipts) and finder.repeats(named) > 0
        if timing.irregular or many_receipts or finder.repeats(keys) > _STRAY_REPEATS * frame.height:
            kind, keys = "transactions", named or [name for name in keys if name in texts]
    keys = keys or [name for name in texts if 2 * finder.series([name]) <= frame.height][:1]
    if not keys:
        raise DataError(f"No column of {sample.address} names a series. Add one, such as the store or the product.")
    for key in keys:
        if key in OUTPUT_COLUMNS:
            raise DataError(f"Column '{key}' of {sample.address} has the name of an output column. Rename it.")
    return kind, keys


def _price(frame: pl.DataFrame, numeric: list[str]) -> str | None:
    """The price that the customer paid for one unit."""
    prices = [
        name
        for name in numeric
        if says(name, words.PRICE) and not says(name, words.NOT_OUR_PRICE) and not (frame[name] < 0).any()
    ]
    return min(prices, key=lambda name: (says(name, words.OTHER_PRICE), frame[name].null_count()), default=None)


def _text(frame: pl.DataFrame, keys: list[str], steady: list[str]) -> str | None:
    """The product's name: a column that says it is one, or a key that is made of words."""
    texts = [name for name in (*steady, *keys) if frame[name].dtype == pl.String and not says(name, words.STORE)]
    named = [name for name in texts if says(name, words.NAME) and not says(name, words.GROUPING)]
    wordy = [
        key
        for key in keys
        if key in texts and says(key, words.PRODUCT)
        if 2 * frame[key].unique().str.contains(r"^\p{L}{2}[^_0-9]*$|\p{L}{3} ").sum() > frame[key].n_unique()
    ]
    return max(named, key=lambda name: frame[name].n_unique(), default=next(iter(wordy), None))


def _is_category(column: pl.Series, series: int) -> bool:
    distinct = column.n_unique()
    if column.dtype == pl.String:
        return distinct > 1 and (distinct < series or series <= _MOST_CATEGORIES)
    measures = f"{words.PROMOTION} {words.PRICE} {words.MONEY}"
    return _is_whole(column) and 1 < distinct <= min(_MOST_CATEGORIES, series / 2) and not says(column.name, measures)


def _is_whole(column: pl.Series) -> bool:
    return column.dtype.is_numeric() and (column % 1 == 0).all()


def _frequency(kind: str, timing: Timing) -> str:
    if kind == "periods":
        return timing.frequency()
    timed = not (timing.moments == timing.moments.dt.truncate("1d")).all()
    if kind == "intervals":
        return "30m" if timed else "1d"
    return "1d" if timed else timing.frequency()


def _horizon(period: Frequency, timing: Timing) -> int:
    """A usual horizon for the frequency, but at most a quarter of the history."""
    usual = 24 if period.sub_daily else 3 if period.monthly else 14 if period.cycles else 8
    minutes = timing.moments.drop_nulls().dt.epoch("s").unique() // 60
    return max(1, min(usual, int((max(minutes) - min(minutes)) / period.minutes + 1) // 4))
