"""Sales and plans, read from files or frames into typed tables that hold the configured columns."""

from dataclasses import asdict, dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import polars as pl

from ..config import Config
from ..notes import Note
from ..reading.headers import missing_column
from ..reading.log import Log
from ..reading.lookups import join_lookup, own_columns, period_names, respell
from ..reading.moments import naive, same_dtype
from ..reading.request import FILE, PROBLEM, ROW, TIME, Kind, Request
from ..reading.roles import PLAN, plan_request, sales_request
from ..reading.sources import SourceFile, source_files
from ..reading.tables import RawTable, frame_table, read_table
from ..reading.typed import time_columns, typed
from ..stored import read_manifest, write_manifest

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


@dataclass(frozen=True)
class Table:
    frame: pl.DataFrame
    """Keys and attributes as text, `time`, the configured values, FILE and ROW.

    Every value has its type, but nothing else is checked: there may be no rows, null keys or duplicates.
    """
    notes: tuple[Note, ...] = ()
    source: str = ""
    """The address that was read."""

    def save(self, folder: Path) -> None:
        write_manifest(folder / "table.json", {"source": self.source, "notes": [asdict(note) for note in self.notes]})
        self.frame.write_parquet(folder / "table.parquet")

    @classmethod
    def load(cls, folder: Path) -> "Table":
        manifest = read_manifest(folder / "table.json")
        notes = tuple(Note(**note) for note in manifest["notes"])
        return cls(pl.read_parquet(folder / "table.parquet", glob=False), notes, manifest["source"])


def read_sales(config: Config, since: datetime | None = None, keep_bad: bool = False) -> Table:
    """The sales, with their lookups joined.

    `since` leaves out earlier rows, and intervals that had ended by then. With `keep_bad`, a value that cannot be
    typed becomes null and PROBLEM says why, where it would otherwise be an error.
    """
    log, request = Log(), sales_request(config)
    lookups = _read_lookups(config, log)
    if since:
        request = replace(request, since=(config.data.end or request.time[0], since.replace(tzinfo=None)))
    request = _beside(lookups, request)
    table = _sales(read_table(config.data.sales, request, log, config), lookups, request, config, log, keep_bad)
    return replace(table, frame=_since(table.frame, since, config)) if since else table


def read_plan(config: Config, address: str | None = None) -> Table | None:
    """The plan at an address, by default the config's, or None if there is none."""
    address = address or config.data.plan
    if not address:
        return None
    log, lookups = Log(), _read_lookups(config, Log())
    request = _beside(lookups, plan_request(config))
    return _plan(read_table(address, request, log, config), lookups, request, config, log)


def sales_from_frame(frame: Any, config: Config) -> Table:
    """The same as `read_sales`, from a Polars or pandas frame."""
    request = sales_request(config)
    request = replace(request, columns={**request.columns, TIME: Kind.MOMENT}, required=request.keys)
    raw, lookups, request, log = _from_frame(frame, "the sales frame", request, config)
    return _sales(raw, lookups, request, config, log, keep_bad=False)


def plan_from_frame(frame: Any, config: Config) -> Table:
    """The same as `read_plan`, from a Polars or pandas frame."""
    raw, lookups, request, log = _from_frame(frame, "the plan frame", plan_request(config), config)
    return _plan(raw, lookups, request, config, log)


def respell_keys(plan: pl.DataFrame, series: pl.DataFrame, config: Config) -> tuple[pl.DataFrame, tuple[Note, ...]]:
    """Give a plan's ids back the leading zeros that the series have, if a spreadsheet took them away."""
    log = Log()
    for key in config.data.keys:
        plan = respell(plan, series[key], log)
    return plan, log.notes


def _from_frame(
    frame: Any, source: str, request: Request, config: Config
) -> tuple[RawTable, list[RawTable], Request, Log]:
    """Lookups are opened only if the frame lacks a column, so that a complete frame needs no file."""
    log = Log()
    if config.data.lookups:
        present = frame_table(frame, source, replace(request, required=(), sample=1), Log()).frame.columns
        if set(request.columns) - {*present, *request.time, TIME, PLAN}:
            lookups = _read_lookups(config, log)
            request = _beside(lookups, request)
            return frame_table(frame, source, request, log), lookups, request, log
    return frame_table(frame, source, request, log), [], request, log


def _read_lookups(config: Config, log: Log) -> list[RawTable]:
    request = replace(sales_request(config), required=(), others=True, wide_value=None)
    return [read_table(address, request, log, config) for address in config.data.lookups]


def _beside(lookups: list[RawTable], request: Request) -> Request:
    """Ask also for the columns that lookups may join on, and do not insist on keys that they can supply."""
    theirs = [name for lookup in lookups for name in own_columns(lookup)]
    links = [name for name in theirs if name not in request.columns and name != TIME]
    return replace(
        request,
        columns={**request.columns, **dict.fromkeys(links, Kind.RAW)},
        required=tuple(name for name in request.required if name not in request.keys or name not in theirs),
        period_names=period_names(lookups, request.time[0]),
    )


def _sales(raw: RawTable, lookups: list[RawTable], request: Request, config: Config, log: Log, keep_bad: bool) -> Table:
    data = config.data
    names = [*data.keys, *config.attributes, TIME, *([data.end] if data.end else [])]
    names += [*data.targets, *data.known_columns, *data.observed_columns]
    frame = _joined(raw, lookups, request, log, names, keep_bad)
    if data.end:
        frame = frame.with_columns(same_dtype(frame[TIME], frame[data.end]))
    return Table(frame.select(*names, FILE, ROW, *([PROBLEM] if keep_bad else [])), log.notes, raw.source)


def _plan(raw: RawTable, lookups: list[RawTable], request: Request, config: Config, log: Log) -> Table:
    data = config.data
    if config.period.sub_daily and len(data.time) == 2 and time_columns(raw.frame.columns, request) == data.time[:1]:
        raise missing_column(raw.source, data.time[1], raw.headers)
    frame = _joined(raw, lookups, request, log, [*data.keys, TIME], strict=False)
    names = dict.fromkeys((*data.keys, *config.attributes, TIME, *data.known_columns, PLAN, FILE, ROW))
    return Table(frame.select(name for name in names if name in frame.columns), log.notes, raw.source)


def _joined(
    raw: RawTable,
    lookups: list[RawTable],
    request: Request,
    log: Log,
    needed: list[str],
    keep_bad: bool = False,
    strict: bool = True,
) -> pl.DataFrame:
    if not time_columns(raw.frame.columns, request):
        raise missing_column(raw.source, request.time[0], raw.headers)
    frame = typed(raw.frame, request, log, keep_bad)
    for lookup in lookups:
        frame = join_lookup(frame, lookup, request, log, strict)
    for name in needed:
        if name not in frame.columns:
            raise missing_column(raw.source, name, [*raw.headers, *(name for t in lookups for name in t.headers)])
    return frame


def _since(frame: pl.DataFrame, since: datetime, config: Config) -> pl.DataFrame:
    times = frame[config.data.end or TIME]
    zone = getattr(times.dtype, "time_zone", None) or config.calendar.timezone
    if since.tzinfo and zone:
        since = since.astimezone(ZoneInfo(zone))
    return frame.filter((naive(times) >= since.replace(tzinfo=None)).fill_null(True))
