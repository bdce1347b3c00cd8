"""Sales and plans, read from files or frames into typed tables that hold the configured columns."""

import io
import zipfile
from dataclasses import asdict, dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import polars as pl

from ..config import Config
from ..errors import DataError, suggestion
from ..filesystem import locate
from ..notes import Note
from ..stored import read_manifest, write_manifest

FILE, ROW, PROBLEM = "_file", "_row", "_problem"


@dataclass(frozen=True)
class Table:
    frame: pl.DataFrame
    notes: tuple[Note, ...] = ()
    source: str = ""

    def save(self, folder: Path) -> None:
        write_manifest(folder / "table.json", {"source": self.source, "notes": [asdict(note) for note in self.notes]})
        self.frame.write_parquet(folder / "table.parquet")

    @classmethod
    def load(cls, folder: Path) -> "Table":
        manifest = read_manifest(folder / "table.json")
        notes = tuple(Note(**note) for note in manifest["notes"])
        return cls(pl.read_parquet(folder / "table.parquet"), notes, manifest["source"])


@dataclass(frozen=True)
class SourceFile:
    name: str
    size: int
    modified: str


def source_files(address: str, config: Config) -> list[SourceFile]:
    filesystem, path = locate(address, config)
    found = filesystem.glob(path, detail=True) if "*" in path else filesystem.find(path, detail=True)
    prefix = "s3://" if address.startswith("s3://") else ""
    return [SourceFile(prefix + n, i["size"], str(i.get("mtime") or i.get("LastModified"))) for n, i in found.items()]


def read_sales(config: Config, since: datetime | None = None, keep_bad: bool = False) -> Table:
    frame = _typed(_read(config.data.sales, config), config, config.data.sales, plan=False)
    if since:
        frame = frame.filter(pl.col("time").cast(pl.Datetime("us")) >= since)
    return Table(frame.with_columns(_problem=pl.lit(None, pl.String)) if keep_bad else frame, (), config.data.sales)


def read_plan(config: Config, address: str | None = None) -> Table | None:
    address = address or config.data.plan
    return Table(_typed(_read(address, config), config, address, plan=True), (), address) if address else None


def sales_from_frame(frame: Any, config: Config) -> Table:
    return Table(_typed(pl.DataFrame(frame), config, "the sales frame", plan=False), (), "the sales frame")


def plan_from_frame(frame: Any, config: Config) -> Table:
    return Table(_typed(pl.DataFrame(frame), config, "the plan frame", plan=True), (), "the plan frame")


def _read(address: str, config: Config) -> pl.DataFrame:
    frames = []
    for file in source_files(address, config):
        filesystem, path = locate(file.name, config)
        content = filesystem.cat_file(path)
        if path.endswith(".zip"):
            archive = zipfile.ZipFile(io.BytesIO(content))
            content = archive.read(archive.namelist()[0])
        frames.append(pl.read_parquet(content) if content[:4] == b"PAR1" else pl.read_csv(content, infer_schema=False))
    if not frames:
        raise DataError(f"There is no file at {address}. Correct the path in the config.")
    return pl.concat(frames, how="diagonal_relaxed")


def _time(column: pl.Series) -> pl.Series:
    if column.dtype == pl.String:
        return column.str.to_date() if (column.str.len_chars() <= 10).all() else column.str.to_datetime(time_unit="us")
    return column if column.dtype == pl.Date else column.dt.cast_time_unit("us")


def _number(column: pl.Series) -> pl.Series:
    if column.dtype == pl.String:
        numbers = column.str.strip_chars(" €").str.replace(",", ".").cast(pl.Float64, strict=False)
        return numbers if numbers.null_count() == column.null_count() else column
    return column.cast(pl.Float64).fill_nan(None)


def _typed(raw: pl.DataFrame, config: Config, source: str, plan: bool) -> pl.DataFrame:
    data = config.data
    times = data.time if not plan or set(data.time) <= set(raw.columns) else ("time",)
    texts = [*data.keys, *config.attributes, *(["plan"] if plan else [])]
    numbers = [*data.known_columns, *([] if plan else [*data.targets, *data.observed_columns])]
    for name in (*data.keys, *times, *([] if plan else texts + numbers)):
        if name not in raw.columns:
            raise DataError(f"{source} has no column '{name}'. {suggestion(name, raw.columns)}")
    time = raw[times[0]] if len(times) == 1 else raw[times[0]] + " " + raw[times[1]]
    return pl.DataFrame(
        [
            *(raw[name].cast(pl.String) for name in texts if name in raw.columns),
            _time(time).alias("time"),
            *([_time(raw[data.end])] if data.end and not plan else []),
            *(_number(raw[name]) for name in numbers if name in raw.columns),
        ]
    ).with_columns(_file=pl.lit(source, pl.Enum([source])), _row=pl.int_range(1, pl.len() + 1, dtype=pl.UInt32))
