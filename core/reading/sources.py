"""The files behind an address: one file, a folder or a glob, on disk or on S3."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any
from urllib.parse import unquote

from shelfcast.config import Config
from shelfcast.errors import DataError, ShelfcastError
from shelfcast.filesystem import locate

_TABLES = {"", ".csv", ".tsv", ".tab", ".psv", ".txt", ".dat", ".parquet", ".pq", ".xlsx", ".xlsm", ".xls"}
_ARCHIVES = {".gz", ".zip"}
_GLOB = re.compile(r"[*?\[]")


@dataclass(frozen=True)
class SourceFile:
    name: str
    """Its path or `s3://` address."""
    size: int
    modified: str
    """A stamp that changes when the file does."""


def source_files(address: str, config: Config | None = None) -> list[SourceFile]:
    """The files that would be read at an address, by name. There are none if nothing is there yet."""
    return find_files(address, config)[0]


def find_files(address: str, config: Config | None) -> tuple[list[SourceFile], list[str]]:
    """The tables at an address, and the names of the other files there."""
    filesystem, path = locate(address, config)
    with reaching(address):
        if filesystem.isfile(path):
            return [_source_file(address, filesystem.info(path))], []
        if filesystem.isdir(path) or not _GLOB.search(path):
            root, found = path, filesystem.find(path, detail=True)
        else:
            root, found = _GLOB.split(path)[0].rpartition("/")[0], {}
            for name, info in filesystem.glob(path, detail=True).items():
                found |= filesystem.find(name, detail=True) if info["type"] == "directory" else {name: info}
        scheme = "s3://" if address.startswith("s3://") else ""
        files = [
            _source_file(scheme + name, filesystem.info(name) if info.get("islink") else info)
            for name, info in sorted(found.items())
            if not (name.endswith("/") or is_hidden(name.partition(root)[2] if root else name))
        ]
    files = [file for file in files if not _has_another_use(file.name, address, config)]
    return [file for file in files if is_table(file.name)], [file.name for file in files if not is_table(file.name)]


def is_hidden(relative_path: str) -> bool:
    """Whether a file is a program's own: `.DS_Store`, `_SUCCESS`, `__MACOSX/`, or Excel's `~$` lock."""
    return any(part.startswith((".", "_", "~$")) and "=" not in part for part in relative_path.split("/"))


def is_table(name: str) -> bool:
    return PurePosixPath(name).suffix.lower() in _TABLES | _ARCHIVES


def partition_values(name: str) -> dict[str, str | None]:
    """The columns that Hive-style folders, such as `store=0042/`, give to a file."""
    pairs = (folder.split("=", 1) for folder in name.split("/")[:-1] if "=" in folder)
    return {unquote(key): None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value) for key, value in pairs}


@contextmanager
def reaching(address: str) -> Iterator[None]:
    """Explain a failure to list or fetch files. One that may pass, such as a lost connection, is not bad input."""
    try:
        yield
    except (FileNotFoundError, PermissionError, NotADirectoryError, IsADirectoryError) as error:
        raise DataError(f"Cannot read {address}: {error.strerror or error}. Check the path and your access.") from None
    except Exception as error:
        if not isinstance(error, OSError) and not type(error).__module__.startswith(("botocore", "aiobotocore")):
            raise
        hint = "`s3.endpoint_url` and the AWS credentials" if address.startswith("s3://") else "the path and the disk"
        raise ShelfcastError(f"Cannot read {address}: {error}. Check {hint}.") from error


def _source_file(name: str, info: dict[str, Any]) -> SourceFile:
    stamp = info["mtime"] if "mtime" in info else f"{info.get('LastModified')} {info.get('ETag')}"
    return SourceFile(name, info["size"], str(stamp))


def _has_another_use(name: str, address: str, config: Config | None) -> bool:
    """Whether a file in the sales folder is the plan, the overrides, a lookup or Shelfcast's own output."""
    if config is None or address != config.data.sales:
        return False
    addresses = (config.data.plan, config.overrides, config.storage, *config.data.lookups)
    others = [other.rstrip("/") + "/" for other in addresses if other]
    return any(f"{name}/".startswith(other) and not f"{address}/".startswith(other) for other in others)
