"""Reading a table of overrides, and refusing the rows that cannot be meant as they stand."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, Self

import polars as pl

from shelfcast.config import Config
from shelfcast.data.time.clock import wall_clock
from shelfcast.errors import ConfigError, DataError, suggestion
from shelfcast.reading.column_spec import FILE, PROBLEM, ROW, ColumnSpec, Kind
from shelfcast.reading.headers import fold, missing_column
from shelfcast.reading.labels import as_text, trimmed
from shelfcast.reading.log import Log, quoted
from shelfcast.reading.roles import sales_spec
from shelfcast.reading.tables import EmptyError, RawTable, frame_table, read_table
from shelfcast.reading.typed import typed

from .columns import MODEL_MEAN, REASON

_KINDS = {
    "target": Kind.KEY,
    "from": Kind.MOMENT,
    "to": Kind.MOMENT,
    "factor": Kind.NUMBER,
    "value": Kind.NUMBER,
    "reason": Kind.RAW,
}
_REMARKS = re.compile(r"note|remark|comment|author|unnamed|#|$")
_LARGEST_FACTOR, LARGEST_VALUE, _LONGEST_VALUE = 1000, 1e15, timedelta(days=5 * 366)
_FAULTS_SHOWN, _WHERE, _PLACE = 10, "where:", "place"


@dataclass(frozen=True)
class Override:
    place: str = field(compare=False)
    """The file and the row."""
    where: tuple[tuple[str, str], ...]
    """Keys and attributes, with the value that a series must have in each."""
    target: str | None
    start: datetime | None
    end: datetime | None
    factor: float | None
    value: float | None
    reason: str


@dataclass(frozen=True)
class Overrides:
    table: pl.DataFrame

    @classmethod
    def read(cls, config: Config) -> Self | None:
        """The file that the config names, if it names one."""
        if not config.overrides:
            return None
        try:
            return cls._of(read_table(config.overrides, _spec(config), Log(), config), config)
        except EmptyError:
            return cls(pl.DataFrame())

    @classmethod
    def from_frame(cls, frame: Any, config: Config) -> Self:
        if getattr(frame, "shape", None) == (0, 0):
            return cls(pl.DataFrame())
        return cls._of(frame_table(frame, "the overrides frame", _spec(config), Log()), config)

    def __iter__(self) -> Iterator[Override]:
        for row in self.table.iter_rows(named=True):
            where = ((name.removeprefix(_WHERE), label) for name, label in row.items() if name.startswith(_WHERE))
            yield Override(row[_PLACE], tuple(pair for pair in where if pair[1]), *(row[name] for name in _KINDS))

    def save(self, folder: Path) -> None:
        self.table.write_parquet(folder / "overrides.parquet")

    @classmethod
    def load(cls, folder: Path) -> Self:
        return cls(pl.read_parquet(folder / "overrides.parquet", glob=False))

    @classmethod
    def _of(cls, raw: RawTable, config: Config) -> Self:
        spec, names = _spec(config), _names(config)
        written = raw.frame.select(
            _written(raw.frame[name]) for name in raw.frame.columns if name not in (FILE, ROW, PROBLEM)
        )
        _check_columns(raw, written, spec, config)
        filled = written.select(pl.any_horizontal(pl.all().is_not_null())).to_series()
        written, rows = written.filter(filled), typed(raw.frame.filter(filled), spec, Log(), keep_bad=True)
        if rows.is_empty():
            return cls(pl.DataFrame())
        rows = rows.with_columns(written[names["reason"]])
        rows = rows.with_columns(wall_clock(rows[names[end]]) for end in ("from", "to") if names[end] in rows)
        if names["from"] in rows and names["to"] in rows:
            rows = rows.with_columns(_until_midnight(rows[names["from"]], rows[names["to"]], written[names["to"]]))
        files = (Path(name).name for name in rows[FILE])
        table = rows.select(
            pl.Series(_PLACE, [f"{file}, row {row}" for file, row in zip(files, rows[ROW], strict=True)]),
            *((pl.col(column) if column in rows else pl.lit(None)).alias(name) for name, column in names.items()),
            *(rows[name].alias(_WHERE + name) for name in _selectors(config) if name in rows),
        )
        by_fold = {fold(target): target for target in config.data.targets}
        targets = [it and (it if it in by_fold.values() else by_fold.get(fold(it), it)) for it in table["target"]]
        overrides = cls(table.with_columns(pl.Series("target", targets, pl.String)))
        faults = [
            f"{override.place}: {fault}"
            for override, cells, texts in zip(overrides, rows.to_dicts(), written.to_dicts(), strict=True)
            if (fault := cells[PROBLEM] or _misread(cells, texts, names) or _fault(override, config))
        ]
        if faults:
            more = [f"{len(faults) - _FAULTS_SHOWN:,} more rows have faults."] * (len(faults) > _FAULTS_SHOWN)
            raise DataError("\n".join([*faults[:_FAULTS_SHOWN], *more]))
        return overrides


def _selectors(config: Config) -> tuple[str, ...]:
    return (*config.data.keys, *config.attributes)


def _names(config: Config) -> dict[str, str]:
    """The header of each of the file's own columns, which gives way to a key or an attribute of the same name."""
    if clash := {MODEL_MEAN, REASON}.intersection(config.data.keys):
        raise ConfigError(f"'{clash.pop()}' in data.keys is the name of a column that overrides add. Rename it.")
    taken = set(map(fold, _selectors(config)))
    return {name: f"override_{name}" if name in taken else name for name in _KINDS}


def _spec(config: Config) -> ColumnSpec:
    sales = sales_spec(config)
    kinds = {
        name: Kind.KEY if sales.columns[name] is Kind.LABEL else sales.columns[name] for name in _selectors(config)
    }
    kinds |= {column: _KINDS[name] for name, column in _names(config).items()}
    return ColumnSpec(sales.settings, kinds, timezone=sales.timezone, monthly=sales.monthly, others=True)


def _written(column: pl.Series) -> pl.Series:
    """As text, and null where it is blank."""
    try:
        return trimmed(as_text(column)).replace("", None)
    except pl.exceptions.PolarsError:
        raise DataError(f"The overrides' column '{column.name}' holds {column.dtype}. Make it text.") from None


def _until_midnight(starts: pl.Series, ends: pl.Series, texts: pl.Series) -> pl.Series:
    """A bare date lasts all day. But from 18:00 to 00:00 stops at midnight, and takes none of the day after."""
    is_timed = (starts != starts.dt.truncate("1d")) & (ends > starts) & texts.str.contains(r"[ T]\d\d?:\d\d")
    is_midnight = (is_timed & (ends == ends.dt.truncate("1d"))).fill_null(False)
    return ends.dt.offset_by("-1us").zip_with(is_midnight, ends)


def _check_columns(raw: RawTable, written: pl.DataFrame, spec: ColumnSpec, config: Config) -> None:
    """A column that is passed over would widen its rows to every series."""
    names = _names(config)
    for name in written.columns:
        if name not in spec.columns and not _REMARKS.match(fold(name)) and written[name].count():
            raise DataError(
                f"{raw.source} has a column {quoted(name)}, which is no key or attribute of the series. "
                f"{suggestion(name, spec.columns)} To pick series by it, list it in `data.static`. "
                "To keep it as a remark, start its name with 'note'."
            )
    if names["reason"] not in written:
        raise missing_column(raw.source, names["reason"], raw.headers)
    if names["factor"] not in written and names["value"] not in written:
        raise DataError(f"{raw.source} has no column '{names['factor']}' or '{names['value']}'. Add one, or both.")


def _misread(cells: dict[str, Any], texts: dict[str, str | None], names: dict[str, str]) -> str | None:
    """A blank stands for all series or all dates, so a marker such as #N/A must not pass for one."""
    amounts = (names["factor"], names["value"])
    for name, text in texts.items():
        if text and name in amounts and "%" in text:
            return f"{quoted(text)} in column '{name}' can be read in two ways. For 20% more, write a factor of 1.2."
        if text and name in cells and name not in amounts and cells[name] is None:
            return f"{quoted(text)} in column '{name}' names nothing. Correct it, or leave it blank to mean all."
    return None


def _fault(row: Override, config: Config) -> str | None:
    targets = config.data.targets
    if (row.factor is None) == (row.value is None):
        return f"it has {'neither a factor nor' if row.factor is None else 'both a factor and'} a value. Give one."
    if row.factor is not None and not 0 <= row.factor <= _LARGEST_FACTOR:
        return f"the factor {row.factor:g} is not from 0 to {_LARGEST_FACTOR:,}. For 20% less, write 0.8."
    if row.value is not None and not 0 <= row.value <= LARGEST_VALUE:
        return f"the value {row.value:g} is no number of units that could sell. Give the total that you expect."
    if not row.reason:
        return "it has no reason. Give one, since overrides are judged by their reason."
    if row.target and row.target not in targets:
        return f"{quoted(row.target)} is not a target. {suggestion(row.target, targets)}"
    if row.start and row.end and (row.end < row.start if has_time(row.end) else row.end.date() < row.start.date()):
        return f"it ends on {row.end:%Y-%m-%d %H:%M}, before it starts. Correct the dates.".replace(" 00:00", "")
    if row.value is not None and not (row.start and row.end and row.end - row.start <= _LONGEST_VALUE):
        return "a value is the total over its dates, so it needs both `from` and `to`, at most five years apart."
    if row.value is not None and not row.target and len(targets) > 1:
        return f"a value needs a `target`. Choose from: {', '.join(targets)}."
    return None


def has_time(moment: datetime) -> bool:
    return moment.time() != datetime.min.time()
