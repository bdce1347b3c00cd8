"""What the pipeline asks of storage, whichever kind it is."""

import io
import json
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import polars as pl

from shelfcast.errors import ShelfcastError
from shelfcast.stored import FORMAT_VERSION, check_format


class StorageError(ShelfcastError):
    """Storage is full, unreachable or closed to this user."""


class Storage(ABC):
    """Files by name, with `/` between folders."""

    def __init__(self, root: str) -> None:
        self.root = root.rstrip("/")

    def address(self, name: str) -> str:
        return f"{self.root}/{name}"

    @abstractmethod
    def read(self, name: str) -> bytes | None:
        """None if there is no such file."""

    @abstractmethod
    def write(self, name: str, content: bytes) -> None:
        """Replace a file in one step."""

    @abstractmethod
    def write_if(self, name: str, content: bytes, allowed: Callable[[bytes], bool]) -> bool:
        """Write a file, unless it exists and `allowed` rejects what it holds. No other writer can come between."""

    @abstractmethod
    def names(self, folder: str) -> list[str]:
        """The files and folders directly inside a folder, sorted."""

    @abstractmethod
    def remove(self, name: str) -> None:
        """Remove a file or a folder, if it is there."""

    @abstractmethod
    def writing(self, folder: str) -> AbstractContextManager[Path]:
        """A local folder to fill. It arrives file by file, so point readers to it only afterwards."""

    @abstractmethod
    def fetch(self, folder: str, scratch: Path) -> Path:
        """A local folder with the same files: the folder itself, or else a copy inside `scratch`."""

    def read_json(self, name: str) -> dict[str, Any] | None:
        if (content := self.read(name)) is None:
            return None
        try:
            record: dict[str, Any] = json.loads(content)
        except ValueError:
            raise StorageError(f"{self.address(name)} is damaged. Remove it.") from None
        check_format(record.pop("format", FORMAT_VERSION), self.address(name))
        return record

    def write_json(self, name: str, record: dict[str, Any]) -> None:
        self.write(name, json.dumps({"format": FORMAT_VERSION, **record}).encode())

    def write_frame(self, name: str, frame: pl.DataFrame) -> None:
        self.write(name, as_parquet(frame, {}))


FACTS_KEY = "shelfcast"
"""The key, in a Parquet file's metadata, of the JSON that holds its format version and other facts."""


def as_parquet(frame: pl.DataFrame, facts: dict[str, Any]) -> bytes:
    """The lowest compression takes half the time of the default, for files a tenth larger."""
    content, metadata = io.BytesIO(), {FACTS_KEY: json.dumps({"format": FORMAT_VERSION, **facts})}
    frame.write_parquet(content, compression_level=1, metadata=metadata)
    return content.getvalue()
