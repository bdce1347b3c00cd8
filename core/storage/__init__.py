"""Everything that a project writes, on disk or S3. Readers see an old file or a whole new one."""

from shelfcast.config import Config

from .archive import Archive, Edition
from .base import Storage, StorageError
from .disk import DiskStorage
from .s3 import S3Storage

__all__ = ["Archive", "Edition", "Storage", "StorageError", "open_storage"]


def open_storage(config: Config) -> Storage:
    return S3Storage(config) if config.storage.startswith("s3://") else DiskStorage(config.storage)
