"""s3fs, held to one version of each object that it reads and to one count of retries."""

import asyncio
import errno
import io
from pathlib import Path
from typing import Any, BinaryIO

import s3fs
from s3fs.core import S3_RETRYABLE_ERRORS

_CONNECT_SECONDS, _FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 10, 0.1, 20
_CHUNK_BYTES = 1 << 20


class S3FileSystem(s3fs.S3FileSystem):
    retries = 1
    """s3fs's own attempts, each of which holds all of botocore's."""

    def __init__(self, endpoint_url: str | None, max_retries: int) -> None:
        client = {"retries": {"mode": "standard", "max_attempts": max_retries}, "connect_timeout": _CONNECT_SECONDS}
        super().__init__(endpoint_url=endpoint_url, use_listings_cache=False, config_kwargs=client)
        self._max_retries = max_retries

    async def _cat_file(self, path: str, start: int | None = None, end: int | None = None, **_: Any) -> bytes:
        part = {} if start is None and end is None else {"Range": await self._process_limits(path, start, end)}
        await self._download(path, content := io.BytesIO(), **part)
        return content.getvalue()

    async def _get_file(self, rpath: str, lpath: str, **_: Any) -> None:
        if (local := Path(lpath)).is_dir():
            return
        try:
            with local.open("wb") as file:
                await self._download(rpath, file)
        except BaseException:
            local.unlink(missing_ok=True)
            raise

    async def _download(self, path: str, into: BinaryIO, **part: str) -> None:
        """In one request, begun again if it breaks off: an object may be replaced between two ranges."""
        bucket, key, _ = self.split_path(path)
        attempts = 0
        while True:
            response = await self._call_s3("get_object", Bucket=bucket, Key=key, **part)
            attempts += 1 + response["ResponseMetadata"].get("RetryAttempts", 0)
            into.seek(0)
            into.truncate()
            try:
                while chunk := await response["Body"].read(_CHUNK_BYTES):
                    into.write(chunk)
                return
            except S3_RETRYABLE_ERRORS as error:
                if attempts > self._max_retries:
                    raise OSError(errno.EIO, "the download broke off") from error
            finally:
                response["Body"].close()
            await asyncio.sleep(min(_FIRST_PAUSE_SECONDS * 2**attempts, _LONGEST_PAUSE_SECONDS))
