"""From an address or a frame in memory to the wanted columns, with their values as they stand."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from shelfcast.config import Config
from shelfcast.errors import DataError
from shelfcast.filesystem import locate

from .column_spec import FILE, PROBLEM, ROW, ColumnSpec
from .delimited import read_delimited
from .fill_down import filled_down
from .headers import Part, check_width, fold, match, missing_column
from .log import Log
from .merge import stack
from .sources import SourceFile, find_files, partition_values, reaching
from .tidy import tidy
from .unpack import ZIP, check_size, unpack
from .wide import lengthen, numbered_headers, period_columns, unpivoted
from .workbook import OLD_EXCEL, read_workbook

_PARQUET = b"PAR1"
_EVERY_ROW = (1 << 32) - 1


class EmptyError(DataError):
    """The files hold no table at all."""


@dataclass(frozen=True)
class RawTable:
    source: str
    frame: pl.DataFrame
    """The wanted columns that were found, FILE and ROW, and PROBLEM if any row has one."""
    headers: list[str]
    """All the columns that the first file has."""


def read_table(address: str, spec: ColumnSpec, log: Log, config: Config | None = None) -> RawTable:
    (table,) = read_batches(address, tables_at(address, log, config), spec, log, config, _EVERY_ROW)
    return table


def tables_at(address: str, log: Log, config: Config | None) -> list[SourceFile]:
    files, others = find_files(address, config)
    if not files:
        raise DataError(f"There is no CSV, Parquet or xlsx file at {address}. Correct the path.")
    for name in others:
        log.add("other_files", "Files skipped because they are not tables", 1, name, warning=True)
    return files


def read_batches(
    address: str, files: Iterable[SourceFile], spec: ColumnSpec, log: Log, config: Config | None, size: int
) -> Iterator[RawTable]:
    """The rows of some files, in tables of about `size` rows. Parquet is read no further than the batch needs."""
    return _batches(address, (part for file in files for part in _parts(file, spec, log, config)), spec, log, size)


def frame_table(frame: Any, source: str, spec: ColumnSpec, log: Log) -> RawTable:
    """The same as `read_table`, for a Polars or pandas frame."""
    (table,) = frame_batches(frame, source, spec, log, _EVERY_ROW)
    return table


def frame_batches(frame: Any, source: str, spec: ColumnSpec, log: Log, size: int) -> Iterator[RawTable]:
    if type(frame).__module__.startswith("pandas") and hasattr(frame, "columns"):
        part = _pandas_part(source, frame)
    elif isinstance(frame, pl.DataFrame | pl.LazyFrame):
        part = _typed_part(source, frame.lazy().collect().lazy())
    else:
        raise DataError(f"Expected {source} as a Polars or pandas DataFrame, not {type(frame).__name__}.")
    return _batches(source, [part], spec, log, size)


def _batches(source: str, parts: Iterable[Part], spec: ColumnSpec, log: Log, size: int) -> Iterator[RawTable]:
    frames: dict[str, pl.DataFrame] = {}
    headers: list[str] | None = None
    for part in map(_with_partitions, parts):
        headers = headers or part.headers
        for frame in _slices(part, spec, log, size):
            if frames and sum(map(len, frames.values())) + frame.height > size:
                yield RawTable(source, stack(frames, spec, log), headers)
                frames = {}
            frames[part.name] = frame
        if spec.sample and sum(map(len, frames.values())) >= spec.sample:
            break
    if headers is None:
        raise EmptyError(f"{source} is empty: it has no header and no rows. Export it again.")
    yield RawTable(source, stack(frames, spec, log), headers)


def _slices(part: Part, spec: ColumnSpec, log: Log, size: int) -> Iterator[pl.DataFrame]:
    """All but the last are full, so no two of them fit in one batch."""
    try:
        body = _cut(part, spec, log)
        for first in range(0, max(1, body.select(pl.len()).collect().item()), size):
            yield body.slice(first, size).collect()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise _damaged(part.name, error) from None


def _parts(file: SourceFile, spec: ColumnSpec, log: Log, config: Config | None) -> Iterator[Part]:
    filesystem, path = locate(file.name, config)
    with reaching(file.name):
        is_parquet = file.size >= len(_PARQUET) and filesystem.cat_file(path, 0, len(_PARQUET)) == _PARQUET
        if not is_parquet:
            check_size(file.name, file.size, spec.settings)
        content = None if is_parquet and path == file.name else filesystem.cat_file(path)
    if is_parquet:
        yield _parquet_part(file.name, content or path, spec)
        return
    for name, inner in unpack(file.name, content or b"", spec.settings, log):
        read = read_workbook if inner.startswith((ZIP, OLD_EXCEL)) else read_delimited
        if inner.startswith(_PARQUET):
            yield _parquet_part(name, inner, spec)
        elif part := read(name, inner, spec, log):
            yield tidy(part, spec, log)
        else:
            log.add("empty_files", "Empty files skipped", 1, name, warning=True)


def _parquet_part(name: str, source: str | bytes, spec: ColumnSpec) -> Part:
    try:
        part = _typed_part(name, pl.scan_parquet(source, glob=False, hive_partitioning=False))
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise _damaged(name, error) from None
    check_width(name, len(part.headers), spec.settings)
    return part


def _typed_part(name: str, frame: pl.LazyFrame) -> Part:
    headers = frame.collect_schema().names()
    body = frame.rename({header: str(position) for position, header in enumerate(headers)})
    return Part(name, headers, body.with_row_index(ROW, 1))


def _pandas_part(name: str, frame: Any) -> Part:
    levels = [level for level in frame.index.names if level is not None and level not in frame.columns]
    frame = frame.reset_index(levels) if levels else frame
    body = pl.DataFrame([_from_pandas(column).alias(str(at)) for at, (_, column) in enumerate(frame.items())])
    return Part(name, [str(header) for header in frame.columns], body.lazy().with_row_index(ROW, 1))


def _from_pandas(column: Any) -> pl.Series:
    if str(column.dtype).startswith("period"):
        column = column.dt.to_timestamp()
    try:
        return pl.Series(pl.from_pandas(column.rename("")))
    except (TypeError, ValueError, NotImplementedError, pl.exceptions.PolarsError):
        return pl.Series(pl.from_pandas(column.rename("").astype("string")))


def _with_partitions(part: Part) -> Part:
    for header, value in partition_values(part.name).items():
        if fold(header) not in map(fold, part.headers):
            body = part.body.with_columns(pl.lit(value, pl.String).alias(str(len(part.headers))))
            part = replace(part, headers=[*part.headers, header], body=body)
    return part


def _cut(part: Part, spec: ColumnSpec, log: Log) -> pl.LazyFrame:
    """The wanted columns of one file, under the caller's spellings."""
    found = match(part, spec.columns)
    made = (*spec.time[:1], spec.wide_value)
    may_be_wide = spec.wide_value is not None and not any(name in found for name in (*spec.time, *made))
    periods = period_columns(part, set(found.values()), spec) if may_be_wide else {}
    by_product = bool(spec.unpivot) and not (spec.wide_value in found and spec.keys[-1] in found)
    supplied = (spec.keys[-1], spec.wide_value) if by_product else made if periods else ()
    for name in spec.required:
        if name not in found and name not in supplied:
            raise _missing(part, name, may_be_wide and name in made)
    if spec.others:
        taken = {*found.values(), *periods}
        for position, header in enumerate(part.headers):
            if position not in taken and header.strip() not in ("", FILE, ROW, PROBLEM):
                found.setdefault(" ".join(header.split()), position)

    schema = part.body.collect_schema()
    kept = [pl.col(str(position)).alias(name) for name, position in found.items()]
    kept += [pl.col(name) for name in (ROW, PROBLEM) if name in schema]
    if spec.fill_down:
        places = {name: str(position) for name, position in found.items()}
        filled = filled_down(part.body.select(kept).collect(), spec.fill_down, part.name, log)
        part = replace(part, body=part.body.with_columns(filled[name].alias(place) for name, place in places.items()))
    if by_product:
        return unpivoted(part, kept, spec, log).lazy()
    if periods:
        return lengthen(part, kept, periods, spec, log).lazy()
    return (part.body.head(spec.sample) if spec.sample else part.body).select(kept)


def _missing(part: Part, name: str, may_be_wide: bool) -> DataError:
    numbered = numbered_headers(part.headers)
    if may_be_wide and len(numbered) > 2:
        return DataError(
            f"{part.name} has no column '{name}'. If '{numbered[0]}' to '{numbered[-1]}' are periods, add a table "
            "to `data.lookups` that lists those names beside their dates, in the column that `data.time` names, "
            "or set `data.read.period_one` to the date on which number 1 starts."
        )
    return missing_column(part.name, name, part.headers)


def _damaged(name: str, error: BaseException) -> DataError:
    return DataError(f"{name} is damaged or incomplete ({str(error).splitlines()[0]}). Export or copy it again.")
