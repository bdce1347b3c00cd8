"""Tables and text on their way out, written so that users' text stays text."""

import re
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import BinaryIO
from uuid import uuid4

import polars as pl
import polars.selectors as cs

from .config import Config
from .errors import ConfigError, ShelfcastError
from .filesystem import locate, replace_file

FORMULA_START = r"[=+\-@\t\r]"
"""A spreadsheet runs a CSV cell that starts with one of these. An apostrophe in front keeps it text."""
_SHEET_ROWS = 1_048_575


def write_table(
    table: pl.DataFrame | Iterator[pl.DataFrame], address: str | Path, config: Config | None = None
) -> None:
    """Write Parquet, CSV or xlsx, by the extension. Readers see the old file or the whole new one.

    A large table comes in parts, of which there must be at least one.
    """
    address = str(address)
    check_table_address(address)
    write = partial(_WRITERS[Path(address).suffix.lower()], iter([table]) if isinstance(table, pl.DataFrame) else table)
    try:
        if address.startswith("s3://"):
            filesystem, path = locate(address, config)
            with tempfile.TemporaryDirectory() as folder:
                _replace(local := Path(folder) / "table", write)
                filesystem.put_file(str(local), path)
        else:
            _replace(Path(address), write)
    except OSError as error:
        raise ShelfcastError(f"Cannot write {address}: {error.strerror or error}. Choose another place.") from None


def check_table_address(address: str | Path) -> None:
    """Refuse an extension that `write_table` cannot write, before any work is spent on the table."""
    if Path(address).suffix.lower() not in _WRITERS:
        raise ConfigError(f"Cannot tell what format to write {address} in. End its name in {', '.join(_WRITERS)}.")


def markdown_text(text: object) -> str:
    """Text that Markdown shows as it is, on one line, in a paragraph or a table cell."""
    line = " ".join(str(text).split())
    line = re.sub(r"[\\`*_\[\]<>|~&#$@]|:(?=//)|(?<=www)\.", r"\\\g<0>", line)
    return re.sub(r"^(\d*)([-+.)=])(?=[ =-]|$)", r"\1\\\2", line)


def _replace(path: Path, write: Callable[[BinaryIO], None]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid4().hex}.part")
    try:
        with draft.open("wb") as file:
            write(file)
        replace_file(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _write_csv(parts: Iterator[pl.DataFrame], out: BinaryIO) -> None:
    text = (cs.string() | cs.categorical() | cs.enum()).cast(pl.String)
    for number, frame in enumerate(parts):
        inert = frame.with_columns(
            text.str.replace(f"^{FORMULA_START}", "'$0"),
            cs.datetime(time_zone="*").dt.to_string("%Y-%m-%d %H:%M:%S%:z"),
        ).rename(lambda name: f"'{name}" if re.match(FORMULA_START, name) else name)
        out.write(inert.write_csv(include_header=not number, datetime_format="%Y-%m-%d %H:%M:%S").encode())


def _write_xlsx(parts: Iterator[pl.DataFrame], out: BinaryIO) -> None:
    from xlsxwriter import Workbook

    frame = next(parts)
    while frame.height <= _SHEET_ROWS and (part := next(parts, None)) is not None:
        frame = frame.vstack(part)
    if frame.height > _SHEET_ROWS:
        raise ConfigError(f"More than {_SHEET_ROWS:,} rows do not fit in a worksheet. Write .csv or .parquet.")
    local = frame.with_columns(cs.datetime().dt.replace_time_zone(None), cs.float().fill_nan(None))
    options = {"strings_to_formulas": False, "strings_to_urls": False, "nan_inf_to_errors": True, "in_memory": True}
    with Workbook(out, options) as workbook:
        sheet = workbook.add_worksheet()
        sheet.freeze_panes(1, 0)
        for position, column in enumerate(local):
            pattern = "yyyy-mm-dd" if column.dtype == pl.Date else "yyyy-mm-dd hh:mm"
            style = workbook.add_format({"num_format": pattern}) if column.dtype.is_temporal() else None
            sheet.set_column(position, position, 18)
            for row, value in enumerate([column.name, *column]):
                write = sheet.write_string if isinstance(value, str) else sheet.write
                write(row, position, value, style)


def _write_parquet(parts: Iterator[pl.DataFrame], out: BinaryIO) -> None:
    from pyarrow.parquet import ParquetWriter

    first = next(parts).to_arrow()
    with ParquetWriter(out, first.schema, compression="zstd") as writer:
        writer.write_table(first)
        for frame in parts:
            writer.write_table(frame.to_arrow())


_WRITERS = {".parquet": _write_parquet, ".csv": _write_csv, ".xlsx": _write_xlsx}
