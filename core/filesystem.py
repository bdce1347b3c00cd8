"""The one place that turns a path or an s3:// address into a filesystem."""

import fsspec
from fsspec import AbstractFileSystem

from .config import Config


def locate(address: str, config: Config | None = None) -> tuple[AbstractFileSystem, str]:
    """The filesystem that holds `address`, and the path on it."""
    if not address.startswith("s3://"):
        return fsspec.filesystem("file", auto_mkdir=True), address
    endpoint = config.s3.endpoint_url if config else None
    filesystem = fsspec.filesystem("s3", endpoint_url=endpoint, use_listings_cache=False)
    return filesystem, address.removeprefix("s3://")
