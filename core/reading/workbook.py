"""Excel workbooks, read with every cell as text."""

import io
import re
import zipfile
import zlib
from dataclasses import dataclass, replace

import fastexcel
import polars as pl

from shelfcast.config.reading import ReadConfig
from shelfcast.errors import DataError

from .column_spec import NUMERIC, ROW, ColumnSpec
from .headers import TOP_ROWS, Part, check_width, find_header, fold, match
from .log import AmbiguityError, Log, quoted
from .numbers import THREE_DECIMALS
from .unpack import ZIP

OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_BYTES_PER_CELL = 32


@dataclass(frozen=True)
class _Sheet:
    title: str
    cells: pl.DataFrame
    header: int
    named: int
    """How many of the wanted columns its header names."""
    errors: list[tuple[int, int]]
    """The row and column of each error cell, such as #DIV/0!. In `cells` they are empty."""


def read_workbook(name: str, content: bytes, spec: ColumnSpec, log: Log) -> Part | None:
    """The table in a workbook, or None if the workbook is blank."""
    try:
        if content.startswith(ZIP):
            _check_extent(name, content, spec.settings)
        workbook = fastexcel.read_excel(content)
        sheet = _choose_sheet(name, workbook, spec)
        if sheet is None:
            return None
        if len(workbook.sheet_names) > 1:
            name = f"{name} [{sheet.title}]"
            log.add("other_sheets", "Other sheets left unread", len(workbook.sheet_names) - 1, f"beside {name}")
        check_width(name, sheet.cells.width, spec.settings)
        part = Part(name, [cell or "" for cell in sheet.cells.row(sheet.header)], sheet.cells.lazy())
        cells = _settle_decimals(workbook, sheet, part, spec)
    except (fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error):
        raise DataError(f"{name} is damaged or has a password. Save it again as a plain xlsx file.") from None
    log.add("title_rows", "Rows skipped above the header", sheet.header, name)
    _note_errors(sheet, part, spec, log)
    return replace(part, body=cells.with_row_index(ROW, 1).slice(sheet.header + 1).lazy())


def _check_extent(name: str, content: bytes, settings: ReadConfig) -> None:
    """A sheet is held as a full rectangle, so one stray cell far away makes a small file huge."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    for member in archive.namelist():
        with archive.open(member) as stream:
            corner = re.search(rb'dimension ref="\w+:([A-Z]+)(\d+)"', stream.read(4096))
        if corner:
            columns = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(corner[1])))
            if columns * int(corner[2]) * _BYTES_PER_CELL > settings.max_unpacked_gb * 1e9:
                raise DataError(
                    f"{name} has a sheet that reaches cell {(corner[1] + corner[2]).decode()}, which is too large. "
                    "Delete the rows and columns beyond the table, or raise `data.read.max_unpacked_gb`."
                )


def _choose_sheet(name: str, workbook: fastexcel.ExcelReader, spec: ColumnSpec) -> _Sheet | None:
    chosen = [title for title in workbook.sheet_names if fold(title) == fold(spec.settings.sheet or "")]
    sheets = []
    for title in chosen or workbook.sheet_names:
        loaded = workbook.load_sheet(title, header_row=None, skip_rows=0, dtypes="string")
        if loaded.width and loaded.height and (chosen or loaded.visible == "visible"):
            sheets.append(_read_sheet(loaded, spec))
    most = max((sheet.named for sheet in sheets), default=0)
    best = sorted((sheet for sheet in sheets if sheet.named == most), key=lambda sheet: -sheet.cells.height)
    if len(best) > 1 and (most or not spec.columns):
        titles = ", ".join(f"'{sheet.title}'" for sheet in best)
        message = f"{name} has several sheets that could be the table: {titles}. Name one in `data.read.sheet`."
        raise AmbiguityError(message, "sheet", best[0].title)
    return best[0] if best else None


def _read_sheet(loaded: fastexcel.ExcelSheet, spec: ColumnSpec) -> _Sheet:
    texts, failed = loaded.to_arrow_with_errors()
    cells = _by_position(pl.DataFrame(texts)).select(pl.all().str.strip_suffix(" 00:00:00"))
    errors = [error.position for error in failed.errors] if failed else []
    return _Sheet(loaded.name, cells, *find_header(cells.head(TOP_ROWS).rows(), spec.columns), errors)


def _note_errors(sheet: _Sheet, part: Part, spec: ColumnSpec, log: Log) -> None:
    """Count those in the columns that are read. A sheet that lacks a required column may be wide, and read whole."""
    found = match(part, spec.columns)
    reads_all = spec.others or any(name not in found for name in spec.required)
    columns = set(range(len(part.headers)) if reads_all else found.values())
    if errors := [(row, column) for row, column in sheet.errors if row > sheet.header and column in columns]:
        row, column = min(errors)
        where = f"{part.name}, row {row + 1}, column {quoted(part.headers[column])}"
        log.add("error_cells", "Error cells such as #DIV/0! read as empty", len(errors), where)


def _settle_decimals(workbook: fastexcel.ExcelReader, sheet: _Sheet, part: Part, spec: ColumnSpec) -> pl.DataFrame:
    """Write a number cell that holds 1.234 as 1.2340. Only a text cell can mean a thousand by it."""
    texts = match(part, [name for name, kind in spec.columns.items() if kind not in NUMERIC]).values()
    doubtful = [
        column
        for position, column in enumerate(sheet.cells)
        if position not in texts and column.str.contains(THREE_DECIMALS).any()
    ]
    if not doubtful:
        return sheet.cells
    # Read as flags, number cells are true or false and text cells are null.
    flags = _by_position(workbook.load_sheet(sheet.title, header_row=None, skip_rows=0, dtypes="boolean").to_polars())
    return sheet.cells.with_columns(
        (column + "0").zip_with(flags[column.name].is_not_null() & column.str.contains(THREE_DECIMALS), column)
        for column in doubtful
    )


def _by_position(frame: pl.DataFrame) -> pl.DataFrame:
    return frame.rename({name: str(position) for position, name in enumerate(frame.columns)})
