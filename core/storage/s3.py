"""Storage on S3: a file goes up in one request, which takes effect whole or not at all."""

import errno
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from shelfcast.config import Config
from shelfcast.filesystem import locate
from shelfcast.redact import redact

from .base import Storage, StorageError

_RACES, _DELETED_AT_ONCE = 10, 1000
_CONTENT_TYPES = {".html": "text/html", ".js": "text/javascript"}
_LOST_RACE = ("PreconditionFailed", "ConditionalRequestConflict")


class S3Storage(Storage):
    def __init__(self, config: Config) -> None:
        super().__init__(config.storage)
        self._s3, self._prefix = locate(self.root, config)

    def read(self, name: str) -> bytes | None:
        with self._at(name, "read") as path, suppress(FileNotFoundError):
            content: bytes = self._s3.cat_file(path)
            return content
        return None

    def write(self, name: str, content: bytes) -> None:
        with self._at(name, "write") as path:
            self._put(path, content)

    def write_if(self, name: str, content: bytes, allowed: Callable[[bytes], bool]) -> bool:
        with self._at(name, "write") as path:
            for _ in range(_RACES):
                condition = {"IfNoneMatch": "*"}
                with suppress(FileNotFoundError):
                    # Without its quotes, which Ceph does not match.
                    condition = {"IfMatch": self._s3.info(path, refresh=True)["ETag"].strip('"')}
                    if not allowed(self._s3.cat_file(path)):
                        return False
                try:
                    self._put(path, content, **condition)
                    return True
                except OSError as error:
                    if _code(error) not in _LOST_RACE:
                        raise
            raise OSError(errno.EBUSY, "other runs keep replacing it")

    def names(self, folder: str) -> list[str]:
        with self._at(folder, "list") as path, suppress(FileNotFoundError):
            return sorted(filter(None, (entry[len(path) :].strip("/") for entry in self._s3.ls(path))))
        return []

    def remove(self, name: str) -> None:
        with self._at(name, "remove") as path, suppress(FileNotFoundError):
            files = self._s3.find(path)
            for first in range(0, len(files), _DELETED_AT_ONCE):
                self._delete(files[first : first + _DELETED_AT_ONCE])

    @contextmanager
    def writing(self, folder: str) -> Iterator[Path]:
        with tempfile.TemporaryDirectory() as scratch:
            yield Path(scratch)
            files = [file for file in Path(scratch).rglob("*") if file.is_file()]
            with self._at(folder, "write") as path:
                if files:
                    names = [f"{path}/{file.relative_to(scratch).as_posix()}" for file in files]
                    self._s3.put(list(map(str, files)), names)

    def fetch(self, folder: str, scratch: Path) -> Path:
        with self._at(folder, "read") as path:
            if files := self._s3.find(path):
                self._s3.get(files, [f"{scratch / folder}{file.removeprefix(path)}" for file in files])
        return scratch / folder

    def _delete(self, files: list[str]) -> None:
        """S3 answers 200 and lists the keys that it refused. s3fs's `rm` drops that list, and reads names as globs."""
        bucket = self._s3.split_path(files[0])[0]
        keys = [{"Key": file.removeprefix(f"{bucket}/")} for file in files]
        answer = self._s3.call_s3("delete_objects", Bucket=bucket, Delete={"Objects": keys, "Quiet": True})
        if refused := [error for error in answer.get("Errors", ()) if error.get("Code") != "NoSuchKey"]:
            cause = refused[0].get("Message") or refused[0].get("Code")
            raise OSError(errno.EIO, f"S3 refused to delete {len(refused):,}, such as {refused[0]['Key']}: {cause}")

    def _put(self, path: str, content: bytes, **condition: str) -> None:
        bucket, key, _ = self._s3.split_path(path)
        kind = {"ContentType": name} if (name := _CONTENT_TYPES.get(Path(key).suffix)) else {}
        self._s3.call_s3("put_object", Bucket=bucket, Key=key, Body=content, **kind, **condition)

    @contextmanager
    def _at(self, name: str, verb: str) -> Iterator[str]:
        from botocore.exceptions import BotoCoreError, ClientError

        try:
            yield f"{self._prefix}/{name}"
        except (OSError, BotoCoreError, ClientError) as error:
            cause = redact(str(getattr(error, "strerror", None) or error)).rstrip(".")
            remedy = "Check the bucket in `storage`, `s3.endpoint_url` and the AWS credentials."
            raise StorageError(f"Cannot {verb} {self.address(name)}: {cause}. {remedy}") from None


def _code(error: OSError) -> str | None:
    """S3's own name for an error that s3fs has translated."""
    code: str | None = getattr(error.__cause__, "response", {}).get("Error", {}).get("Code")
    return code
