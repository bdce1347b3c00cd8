"""Dropping the rows that a report has and a table has not: empty rows, repeated headers, totals and footers."""

import re
from dataclasses import replace

import polars as pl

from .column_spec import ROW, ColumnSpec
from .headers import Part, fold, match
from .log import Log

_WORDS = "(?:sub-?)?totals?|totale?|totaal|totaux|totalt|sum|summe|summa|somme|gesamt(?:summe)?|razem|итого|всего"
TOTAL = rf"(?i)^\W*(?:(?:.* )?(?:{_WORDS})(?:[ :(].*)?|合计|总计|小计|合計|総計|합계)\W*$"
_FOOT = 20
_MESSAGES = {
    "empty_rows": "Empty and ruled rows skipped",
    "repeated_headers": "Repeated header rows skipped",
    "total_rows": "Totals rows skipped",
    "footer_rows": "Footer rows skipped",
}


def tidy(part: Part, spec: ColumnSpec, log: Log) -> Part:
    body = part.body.collect()
    found = match(part, (*spec.keys, *spec.time[:1]))
    keys = [found[key] for key in spec.keys if key in found]
    time = found.get(spec.time[0]) if spec.time else None
    columns = [str(position) for position in range(len(part.headers))]
    suspects = body.with_row_index("_index").filter(_suspect(part.headers, keys, time))

    dropped: list[tuple[int, str]] = []
    for index, row, *texts in reversed(suspects.select("_index", ROW, *columns).rows()):
        at_foot = index == body.height - 1 - len(dropped)
        if code := _verdict([(text or "").strip() for text in texts], part.headers, keys, time, at_foot):
            dropped.append((row, code))
    for row, code in reversed(dropped):
        log.add(code, _MESSAGES[code], 1, f"{part.name}, row {row}")
    kept = body.filter(~pl.col(ROW).is_in([row for row, _ in dropped])) if dropped else body
    return replace(part, body=kept.lazy())


def _suspect(headers: list[str], keys: list[int], time: int | None) -> pl.Expr:
    """A quick test that no ordinary row passes, but for the last few."""
    cells = [pl.col(str(position)).fill_null("").str.strip_chars() for position in keys or [0]]
    tests = [pl.col("_index") + _FOOT >= pl.len(), *(cell == "" for cell in cells)]
    if time is None:
        tests.append(cells[0].str.to_lowercase() == headers[keys[0] if keys else 0].strip().lower())
    else:
        moment = pl.col(str(time)).fill_null("")
        tests.append(~moment.str.contains("[0-9]") | moment.str.contains(TOTAL))
    return pl.any_horizontal(tests)


def _verdict(cells: list[str], headers: list[str], keys: list[int], time: int | None, at_foot: bool) -> str | None:
    """Why a row is not data, if it is not. A product called Total is data: its rows have their keys and dates."""
    filled = [cell for cell in cells if cell]
    if all(re.fullmatch(r"[-=_]{3,}|```\w*", cell) for cell in filled):
        return "empty_rows"
    if all(fold(cell) == fold(header) for cell, header in zip(cells, headers, strict=True)):
        return "repeated_headers"
    lacks_key = any(not cells[key] for key in keys)
    if time is None:
        is_total = (lacks_key and _is_total(filled)) or (at_foot and _is_bare_total(filled[0]))
    else:
        undated = not re.search("[0-9]", cells[time]) or _is_total([cells[time]])
        is_total = (lacks_key or undated) and _is_total(filled)
    unlabelled = bool(keys) and not any(cells[position] for position in (*keys, time) if position is not None)
    if is_total or (at_foot and unlabelled and time is not None):
        return "total_rows"
    is_remark = len(filled) == 1 and bool(cells[0]) and " " in cells[0] and (len(cells) > 2 or time is not None)
    return "footer_rows" if at_foot and is_remark and not (time == 0 and cells[0][0].isdigit()) else None


def _is_total(cells: list[str]) -> bool:
    return any(re.match(TOTAL, cell) for cell in cells)


def _is_bare_total(cell: str) -> bool:
    """Whether a cell says Total and no more, unlike a product called Total Yoghurt."""
    words = re.sub(r"(?i)\b(grand|overall|général|general)\b", "", cell).split()
    return len(words) == 1 and _is_total(words)
