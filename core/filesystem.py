"""The one place that turns a path or an s3:// address into a filesystem, and that replaces a local file."""

import os
import sys
import time
from contextlib import suppress
from pathlib import Path

import fsspec
from fsspec import AbstractFileSystem

from .config import Config
from .config.operations import S3Config

_WAITS_FOR_READERS, _WAIT_SECONDS = 100, 0.1


def locate(address: str, config: Config | None = None) -> tuple[AbstractFileSystem, str]:
    """The filesystem that holds `address`, and the path on it."""
    if not address.startswith("s3://"):
        return fsspec.filesystem("file", auto_mkdir=True), address
    from .s3_filesystem import S3FileSystem

    s3 = config.s3 if config else S3Config()
    return S3FileSystem(s3.endpoint_url, s3.retries), address.removeprefix("s3://")


def replace_file(draft: Path, path: Path) -> None:
    """Rename in one step. Windows refuses while any program has the old file open, so there it waits for a while."""
    for _ in range(_WAITS_FOR_READERS if sys.platform == "win32" else 0):
        with suppress(PermissionError):
            return os.replace(draft, path)
        time.sleep(_WAIT_SECONDS)
    return os.replace(draft, path)
