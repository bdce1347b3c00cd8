"""Sales and plans, read from files or frames into typed tables that hold the configured columns."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl

from shelfcast.bounded import rows_at_once
from shelfcast.config import Config
from shelfcast.config.data import DataConfig
from shelfcast.errors import DataError
from shelfcast.notes import Note
from shelfcast.reading.column_spec import FILE, PROBLEM, ROW, TIME, ColumnSpec, Kind
from shelfcast.reading.habits import Habits
from shelfcast.reading.headers import fold, missing_column
from shelfcast.reading.log import Log, UnsettledError, quoted
from shelfcast.reading.lookups import gives_time, join_lookup, own_columns, period_names, respell
from shelfcast.reading.merge import with_absent
from shelfcast.reading.moments import same_dtype
from shelfcast.reading.roles import PLAN, plan_spec, sales_spec
from shelfcast.reading.row_filter import without_excluded
from shelfcast.reading.sources import SourceFile, source_files
from shelfcast.reading.tables import RawTable, frame_batches, frame_table, read_batches, read_table, tables_at
from shelfcast.reading.typed import time_columns, typed

from .large.shards import Shards
from .table import Table

__all__ = [
    "FILE",
    "PLAN",
    "PROBLEM",
    "ROW",
    "SourceFile",
    "Table",
    "plan_from_frame",
    "read_plan",
    "read_sales",
    "respell_keys",
    "sales_from_frame",
    "source_files",
]


def read_sales(
    config: Config, keep_bad: bool = False, only: Sequence[SourceFile] | None = None, habits: Habits | None = None
) -> Table:
    """The sales, with their lookups joined.

    With `keep_bad`, a value that cannot be typed becomes null and PROBLEM says why, where it would otherwise be an
    error. `only` names the files to read, where the others, which showed these `habits`, were read before.
    """
    log, address, beside = Log(), config.data.sales, lookup_files(config)
    lookups = _read_lookups(config, log)
    spec, files = _beside(lookups, sales_spec(config)), tables_at(address, log, config)

    def batches(log: Log) -> Iterator[RawTable]:
        return read_batches(address, files if only is None else only, spec, log, config, rows_at_once())

    table = _sales(batches, _Typing(lookups, spec, config, keep_bad, habits or Habits()), address)
    return replace(table, notes=(*log.notes, *table.notes), files=(*files, *beside))


def lookup_files(config: Config) -> list[SourceFile]:
    return [file for address in config.data.lookups for file in source_files(address, config)]


def read_plan(config: Config, address: str | None = None) -> Table | None:
    """The plan at an address, by default the config's, or None if there is none."""
    address = address or config.data.plan
    if not address:
        return None
    log, lookups = Log(), _read_lookups(config, Log())
    spec = _beside(lookups, plan_spec(config))
    return _plan(read_table(address, spec, log, config), _Typing(lookups, spec, config), log)


def sales_from_frame(frame: Any, config: Config, keep_bad: bool = False) -> Table:
    """The same as `read_sales`, from a Polars or pandas frame. It may have been through `data.exclude` already."""
    spec, source, log = sales_spec(config), "the sales frame", Log()
    spec = replace(spec, columns={**spec.columns, TIME: Kind.MOMENT}, required=plan_spec(config).required)
    typing = replace(_for_frame(frame, source, spec, config, log), keep_bad=keep_bad, may_be_filtered=True)
    table = _sales(lambda log: frame_batches(frame, source, typing.spec, log, rows_at_once()), typing, source)
    return replace(table, notes=(*log.notes, *table.notes))


def plan_from_frame(frame: Any, config: Config) -> Table:
    """The same as `read_plan`, from a Polars or pandas frame."""
    source, log = "the plan frame", Log()
    typing = _for_frame(frame, source, plan_spec(config), config, log)
    return _plan(frame_table(frame, source, typing.spec, log), typing, log)


def respell_keys(plan: pl.DataFrame, series: pl.DataFrame, config: Config) -> tuple[pl.DataFrame, tuple[Note, ...]]:
    """Give a plan's ids back the leading zeros that the series have, if a spreadsheet took them away."""
    log = Log()
    for key in config.data.keys:
        plan = respell(plan, series[key], log)
    return plan, log.notes


@dataclass(frozen=True)
class _Typing:
    """What turns the raw batches of one export into typed ones."""

    lookups: list[RawTable]
    spec: ColumnSpec
    config: Config
    keep_bad: bool = False
    habits: Habits = field(default_factory=Habits)
    may_be_filtered: bool = False
    """The columns that `data.exclude` reads may be gone, with the rows that it would leave out."""

    def joined(self, raw: RawTable, log: Log, must_match: bool) -> pl.DataFrame:
        spec, habits = self.spec, self.habits
        dated = time_columns(raw.frame.columns, spec)
        dating = [lookup for lookup in self.lookups if not dated and gives_time(lookup, raw.frame.columns, spec)]
        if not dated and not dating:
            raise missing_column(raw.source, spec.time[0], raw.headers)
        frame = self._with_constants(raw.frame)
        habits.columns = list(dict.fromkeys([*habits.columns, *frame.columns]))
        frame = typed(with_absent(frame, habits.columns, log), spec, log, self.keep_bad, habits)
        for lookup in sorted(self.lookups, key=lambda lookup: not dating or lookup is not dating[0]):
            frame = join_lookup(frame, lookup, spec, log, first := must_match and lookup.source not in habits.lookups)
            habits.lookups += [lookup.source] * first
        return frame

    def require(self, names: Sequence[str], frame: pl.DataFrame, raw: RawTable) -> None:
        for name in names:
            if name not in frame.columns:
                headers = [*raw.headers, *(header for lookup in self.lookups for header in lookup.headers)]
                raise missing_column(raw.source, name, headers)

    def sales(self, raw: RawTable, log: Log) -> pl.DataFrame:
        data = self.config.data
        names = [*data.keys, *self.config.attributes, TIME, *([data.end] if data.end else [])]
        names += [*data.targets, *data.known_columns, *data.observed_columns]
        # Before typing, so that nothing in a row that is left out can stop the run.
        own = {name: values for name, values in data.exclude.items() if name in raw.frame.columns}
        frame = self.joined(replace(raw, frame=without_excluded(raw.frame, own, log)), log, must_match=True)
        frame = self._without_excluded(frame, [name for name in data.exclude if name not in own], raw, log)
        if data.revenue and (data.revenue in frame.columns or data.price_columns[0] not in frame.columns):
            self.require([data.revenue, *data.targets], frame, raw)
            frame = frame.with_columns(_unit_price(frame, data))
        self.require(names, frame, raw)
        if data.end:
            frame = frame.with_columns(same_dtype(frame[TIME], frame[data.end]))
        return frame.select(*names, FILE, ROW, *([PROBLEM] if self.keep_bad else []))

    def _with_constants(self, frame: pl.DataFrame) -> pl.DataFrame:
        """A column of that name is kept unless it is a key, so that a grid can be read back as sales."""
        data = self.config.data
        return frame.with_columns(
            pl.lit(value).alias(name)
            for name, value in data.constants.items()
            if name in self.spec.columns and (name in data.keys or name not in frame.columns)
        )

    def _without_excluded(self, frame: pl.DataFrame, names: list[str], raw: RawTable, log: Log) -> pl.DataFrame:
        """By the columns that lookups have added."""
        if not self.may_be_filtered:
            self.require(names, frame, raw)
        for name in (name for name in names if name not in frame.columns):
            what = f"Rows kept although there is no '{name}' for `data.exclude` to read"
            log.add("not_filtered", what, frame.height, raw.source, warning=True)
        return without_excluded(frame, {name: self.config.data.exclude[name] for name in names if name in frame}, log)


def _unit_price(frame: pl.DataFrame, data: DataConfig) -> pl.Expr:
    """A row with no units, or whose money and units differ in sign, shows no price."""
    ((target, name),) = data.prices.items()
    paid = (pl.col(data.revenue or "") / pl.col(target)).round(6)
    paid = pl.when(paid.is_finite() & (paid >= 0)).then(paid)
    return (pl.coalesce(name, paid) if name in frame.columns else paid).alias(name)


def _for_frame(frame: Any, source: str, spec: ColumnSpec, config: Config, log: Log) -> _Typing:
    """Lookups are opened only if the frame lacks a column, so that a complete frame needs no file."""
    if config.data.lookups:
        present = frame_table(frame, source, replace(spec, required=(), sample=1), Log()).frame.columns
        data = config.data
        made = (*data.constants, *(data.prices.values() if data.revenue in present else ()), data.revenue)
        if set(spec.columns) - {*present, *spec.time, TIME, PLAN, *made} or not time_columns(present, spec):
            lookups = _read_lookups(config, log)
            return _Typing(lookups, _beside(lookups, spec), config)
    return _Typing([], spec, config)


def _read_lookups(config: Config, log: Log) -> list[RawTable]:
    spec = replace(sales_spec(config), required=(), others=True, wide_value=None, unpivot=(), fill_down={})
    return [read_table(address, spec, log, config) for address in config.data.lookups]


def _beside(lookups: list[RawTable], spec: ColumnSpec) -> ColumnSpec:
    """Ask also for the columns that lookups may join on, and do not insist on keys or times that they can supply."""
    theirs = [name for lookup in lookups for name in own_columns(lookup)]
    links = [name for name in theirs if name not in spec.columns and name != TIME]
    return replace(
        spec,
        columns={**spec.columns, **dict.fromkeys(links, Kind.RAW)},
        required=tuple(name for name in spec.required if name not in (*spec.keys, *spec.time) or name not in theirs),
        period_names=period_names(lookups, spec.time[0]),
    )


def _sales(batches: Callable[[Log], Iterator[RawTable]], typing: _Typing, source: str) -> Table:
    """If a batch cannot be read by itself and those before it, all are looked through, and it is tried again."""
    config = typing.config
    if not typing.lookups:
        typing = replace(typing, spec=replace(typing.spec, integer_ids=(*config.data.keys, *config.attributes)))

    def attempt() -> Table:
        log = Log()
        frames = _with_rows(typing.sales(raw, log) for raw in batches(log))
        shards = Shards.of_batches(frames, config.data.keys, [*config.attributes, FILE])
        return Table(shards, log.notes, source, habits=typing.habits)

    with suppress(UnsettledError):
        return attempt()
    for raw in batches(Log()):
        with suppress(DataError):
            typing.sales(raw, Log())
    return attempt()


def _with_rows(frames: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Those that have rows, or else one that has the columns. One with no rows cannot tell what type its time has."""
    some = False
    for frame in frames:
        if frame.height:
            some = True
            yield frame
    if not some:
        yield frame


def _note_unused_columns(raw: RawTable, config: Config, log: Log) -> None:
    """A plan that is cut from a table of sales has their other columns too, which nobody means to have an effect."""
    if not any(note.code == "wide" for note in log.notes):
        expected = {*raw.frame.columns, *sales_spec(config).columns, ""} - set(config.data.observed)
        unused = [quoted(name) for name in raw.headers if fold(name) not in set(map(fold, expected))]
        what = "Columns of the plan that have no effect, as `data.known` does not list them"
        log.add("unused_columns", what, len(unused), ", ".join(unused[:5]))


def _plan(raw: RawTable, typing: _Typing, log: Log) -> Table:
    config, data = typing.config, typing.config.data
    by_date_alone = len(data.time) == 2 and time_columns(raw.frame.columns, typing.spec) == data.time[:1]
    if config.period.sub_daily and by_date_alone:
        raise missing_column(raw.source, data.time[1], raw.headers)
    frame = typing.joined(raw, log, must_match=False)
    typing.require([*data.keys, TIME], frame, raw)
    _note_unused_columns(raw, config, log)
    names = dict.fromkeys((*data.keys, *config.attributes, TIME, *data.known_columns, PLAN, FILE, ROW))
    return Table(Shards(frame.select(name for name in names if name in frame.columns)), log.notes, raw.source)
