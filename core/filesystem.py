"""The one place that turns a path or an s3:// address into a filesystem."""

import fsspec
from fsspec import AbstractFileSystem

from .config import Config
from .config.operations import S3Config

_CONNECT_SECONDS = 10


def locate(address: str, config: Config | None = None) -> tuple[AbstractFileSystem, str]:
    """The filesystem that holds `address`, and the path on it."""
    if not address.startswith("s3://"):
        return fsspec.filesystem("file", auto_mkdir=True), address
    s3 = config.s3 if config else S3Config()
    client = {"retries": {"mode": "standard", "max_attempts": s3.retries}, "connect_timeout": _CONNECT_SECONDS}
    filesystem = fsspec.filesystem("s3", endpoint_url=s3.endpoint_url, use_listings_cache=False, config_kwargs=client)
    return filesystem, address.removeprefix("s3://")
