"""Opening gzip and zip files, within the limit on unpacked size."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator

from shelfcast.config.reading import ReadConfig
from shelfcast.errors import DataError

from .log import Log
from .sources import is_hidden, is_table

ZIP = b"PK\x03\x04"
_GZIP = b"\x1f\x8b"
_CHUNK = 1 << 24
_MAX_DEPTH = 3


def unpack(name: str, content: bytes, settings: ReadConfig, log: Log) -> Iterator[tuple[str, bytes]]:
    """The name and content of each file inside, or of the file itself if it is not an archive."""
    total = 0
    for inner_name, inner in _contents(name, content, settings, log, _MAX_DEPTH):
        total += len(inner)
        check_size(name, total, settings)
        yield inner_name, inner


def check_size(name: str, size: int, settings: ReadConfig) -> None:
    if size > settings.max_unpacked_gb * 1e9:
        raise DataError(
            f"{name} unpacks to more than {settings.max_unpacked_gb:g} GB. Split it, save it as Parquet, "
            "or raise `data.read.max_unpacked_gb`."
        )


def _contents(name: str, content: bytes, settings: ReadConfig, log: Log, depth: int) -> Iterator[tuple[str, bytes]]:
    if not content.startswith((ZIP, _GZIP)):
        yield name, content
        return
    if not depth:
        raise DataError(f"{name} is an archive inside {_MAX_DEPTH} others. Unpack it first.")
    try:
        if content.startswith(_GZIP):
            yield from _contents(name, _gunzip(name, content, settings), settings, log, depth - 1)
            return
        archive = zipfile.ZipFile(io.BytesIO(content))
        check_size(name, sum(member.file_size for member in archive.infolist()), settings)
        if "xl/workbook.xml" in archive.namelist():
            yield name, content
            return
        for member in _tables_in(name, archive, log):
            yield from _contents(f"{name}/{member}", archive.read(member), settings, log, depth - 1)
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile) as error:
        raise DataError(f"{name} is damaged or incomplete ({error}). Export or copy it again.") from None
    except RuntimeError:
        raise DataError(f"{name} has a password or an unusual compression. Unpack it first.") from None


def _gunzip(name: str, content: bytes, settings: ReadConfig) -> bytes:
    unpacked = io.BytesIO()
    with gzip.open(io.BytesIO(content)) as stream:
        while chunk := stream.read(_CHUNK):
            check_size(name, unpacked.tell() + len(chunk), settings)
            unpacked.write(chunk)
    return unpacked.getvalue()


def _tables_in(name: str, archive: zipfile.ZipFile, log: Log) -> list[str]:
    members = sorted(member for member in set(archive.namelist()) if not (member.endswith("/") or is_hidden(member)))
    for member in members:
        if not is_table(member):
            log.add("other_files", "Files skipped because they are not tables", 1, f"{name}/{member}", warning=True)
    if tables := [member for member in members if is_table(member)]:
        return tables
    raise DataError(f"{name} holds no CSV, Parquet or xlsx file. Save the table in one of those formats.")
