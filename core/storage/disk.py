"""Storage in a folder: a file is written beside its place, flushed, and renamed."""

import os
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from filelock import FileLock

from shelfcast.filesystem import replace_file

from .base import Storage, StorageError

_ABANDONED_SECONDS = 3600


class DiskStorage(Storage):
    def read(self, name: str) -> bytes | None:
        with self._at(name, "read") as path, suppress(FileNotFoundError):
            return path.read_bytes()
        return None

    def write(self, name: str, content: bytes) -> None:
        with self._at(name, "write") as path:
            path.parent.mkdir(parents=True, exist_ok=True)
            _sweep(path.parent)
            draft = path.with_name(f".{uuid4().hex}.part")
            try:
                with draft.open("wb") as file:
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
                replace_file(draft, path)
            finally:
                draft.unlink(missing_ok=True)

    def write_if(self, name: str, content: bytes, allowed: Callable[[bytes], bool]) -> bool:
        # The system frees the lock when its holder dies, so a killed run leaves none behind.
        with self._at(name, "write"), FileLock(self.address(".lock")):
            if (current := self.read(name)) is not None and not allowed(current):
                return False
            self.write(name, content)
            return True

    def names(self, folder: str) -> list[str]:
        with self._at(folder, "list") as path, suppress(FileNotFoundError):
            return sorted(name for name in os.listdir(path) if not name.startswith("."))
        return []

    def remove(self, name: str) -> None:
        with self._at(name, "remove") as path, suppress(FileNotFoundError):
            if path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink()

    @contextmanager
    def writing(self, folder: str) -> Iterator[Path]:
        with self._at(folder, "write") as path:
            path.mkdir(parents=True, exist_ok=True)
            yield path

    def fetch(self, folder: str, scratch: Path) -> Path:
        return Path(self.address(folder))

    @contextmanager
    def _at(self, name: str, verb: str) -> Iterator[Path]:
        try:
            yield Path(self.address(name))
        except OSError as error:
            remedy = "Check the free space and the permissions of `storage`."
            raise StorageError(f"Cannot {verb} {self.address(name)}: {error.strerror or error}. {remedy}") from None


def _sweep(folder: Path) -> None:
    """Remove the drafts of runs that were killed."""
    for draft in folder.glob(".*.part"):
        with suppress(FileNotFoundError):
            if time.time() - draft.stat().st_mtime > _ABANDONED_SECONDS:
                draft.unlink()
