"""CSV and its relatives, read with every cell as text."""

import csv
import io
from collections.abc import Iterator
from itertools import islice
from statistics import multimode

import polars as pl

from shelfcast.errors import DataError

from .column_spec import PROBLEM, ROW, ColumnSpec
from .decode import to_utf8
from .headers import TOP_ROWS, Part, check_width, find_header
from .log import Log

_DELIMITERS = "\t;|,"
_BATCH = 50_000


def read_delimited(name: str, content: bytes, spec: ColumnSpec, log: Log) -> Part | None:
    """The table in a text file, or None if the file is blank."""
    content = to_utf8(name, content, spec, log)
    if not content or content.isspace():
        return None
    lines = [line.decode() for line in islice(io.BytesIO(content.lstrip(b"\n")), TOP_ROWS)]
    delimiter = max(_DELIMITERS, key=lambda candidate: _fit(lines, candidate, spec))
    top = _top_rows(lines, delimiter)
    index, _ = find_header([cells for _, cells in top], spec.columns)
    last_line, headers = top[index]
    check_width(name, len(headers), spec.settings)
    log.add("title_rows", "Rows skipped above the header", index, name)

    stream = io.BytesIO(content.lstrip(b"\n"))
    for _ in range(last_line):
        stream.readline()
    body = stream.read()
    first_line = content.count(b"\n", 0, len(content) - len(body)) + 1
    frame = _read_regular(body, delimiter, len(headers), first_line)
    if frame is None:
        frame = _read_irregular(name, body, delimiter, len(headers), first_line, log)
    return Part(name, headers, frame.lazy())


def _top_rows(lines: list[str], delimiter: str) -> list[tuple[int, list[str]]]:
    """Each row, with the line on which it ends."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for cells in reader:
            rows.append((reader.line_num, cells))
    except csv.Error:
        rows.append((reader.line_num, []))
    return rows


def _fit(lines: list[str], delimiter: str, spec: ColumnSpec) -> tuple[int, int]:
    """How well a delimiter suits a file: by the wanted columns that it reveals, then by its rows of equal length."""
    rows = [cells for _, cells in _top_rows(lines, delimiter)]
    lengths = [len(cells) for cells in rows if len(cells) > 1]
    return find_header(rows, spec.columns)[1], lengths.count(multimode(lengths)[0]) if lengths else 0


def _read_regular(body: bytes, delimiter: str, width: int, first_line: int) -> pl.DataFrame | None:
    """The quick way, for files in which every line is one row of the header's length."""
    import pyarrow as pa
    from pyarrow import csv as arrow_csv

    if f'{delimiter} "'.encode() in body:
        return None
    names = [str(position) for position in range(width)]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(body),
            arrow_csv.ReadOptions(column_names=names, block_size=1 << 24),
            arrow_csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False, newlines_in_values=True),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), null_values=[""], strings_can_be_null=True
            ),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != body.count(b"\n") + (not body.endswith(b"\n")):
        return None
    return pl.DataFrame(table).with_row_index(ROW, first_line)


def _read_irregular(name: str, body: bytes, delimiter: str, width: int, first_line: int, log: Log) -> pl.DataFrame:
    """The careful way, for files with rows that are short, long or spread over lines."""
    schema = {ROW: pl.UInt32, PROBLEM: pl.String} | {str(position): pl.String for position in range(width)}

    def rows() -> Iterator[list[int | str | None]]:
        for line, cells in _records(name, body, delimiter, first_line):
            problem = None
            if any(cell.strip() for cell in cells[width:]):
                problem = (
                    f"it has {len(cells)} cells and the header has {width}. "
                    f"Put quotes round any value that holds {delimiter!r}."
                )
            elif len(cells) < width and sum(map(bool, cells)) > 1:
                log.add("short_rows", "Short rows, read as ending in empty cells", 1, f"{name}, row {line}", True)
            yield [line, problem, *(cell or None for cell in cells[:width]), *[None] * (width - len(cells))]

    remaining, batches = rows(), [pl.DataFrame(schema=schema)]
    while batch := list(islice(remaining, _BATCH)):
        batches.append(pl.DataFrame(batch, schema, orient="row"))
    return pl.concat(batches)


def _records(name: str, body: bytes, delimiter: str, line: int) -> Iterator[tuple[int, list[str]]]:
    """Each row, with the line on which it starts."""
    taken: list[str] = []

    def lines() -> Iterator[str]:
        for text in io.BytesIO(body):
            taken.append(text.decode())
            yield taken[-1]

    try:
        for cells in csv.reader(lines(), delimiter=delimiter, skipinitialspace=True):
            if len(taken) > 1:  # A stray quote swallows the rows after it, so a row of many lines must be flawless.
                list(csv.reader(taken, delimiter=delimiter, skipinitialspace=True, strict=True))
            yield line, cells
            line += len(taken)
            taken.clear()
    except csv.Error:
        raise DataError(
            f"{name}, row {line}: a quote opens and is not closed, or a cell is too long. "
            'Close the quote, and write one that is part of the text as "".'
        ) from None
