"""A published table: one file for each origin, and `latest.parquet` beside them. What they once held is kept too."""

import io
import json
import math
import re
import time
import zlib
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime

import polars as pl

from shelfcast.stored import check_format

from .base import FACTS_KEY, Storage, as_parquet

LATEST = "latest.parquet"
_BACKFILLS, _SUPERSEDED = "backfills", "superseded"
_BY_ORIGIN = re.compile(r"(\d{4}-\d\d-\d\d(?:T\d{4})?)(_\d{8}T\d{6}-[0-9a-f]{8})?\.parquet")
_CLOCKS_DIFFER_BY = 600
"""Seconds. A file from further in the future was stamped by a clock that was wrong."""


@dataclass(frozen=True)
class Edition:
    """What a published file says of itself, in its metadata."""

    origin: datetime
    started: float
    """When the run that made it began to read its inputs, in seconds since the epoch."""
    as_of: bool = False
    """The origin was named, not taken from the data."""
    in_sample: bool = False
    """The model was trained on sales from after the origin, so the forecast says nothing about its accuracy."""
    backfill: bool = False
    """It was not the forecast of its day: it was made with later sales at hand, or too late to become `latest`."""
    inputs: str | None = None
    """A digest of the input files' names, sizes and times."""
    model_version: int = 0
    frequency: str | None = None

    def replaces(self, other: "Edition") -> bool:
        """Only a run on the data as it stands may go back: its sales were corrected, or cut short."""
        if self.origin == other.origin and self.backfill != other.backfill:
            return other.backfill
        if self.as_of and self.origin < other.origin:
            return False
        return (other.as_of and self.origin > other.origin) or self.is_fresher(other)

    def is_fresher(self, other: "Edition") -> bool:
        """It read the files later, or read the same ones and has a newer model."""
        if self.inputs and self.inputs == other.inputs and self.model_version > other.model_version:
            return True
        return self.started >= other.started or other.started > time.time() + _CLOCKS_DIFFER_BY


@dataclass(frozen=True)
class Archive:
    storage: Storage
    folder: str

    def publish(self, frame: pl.DataFrame, edition: Edition, as_latest: bool = True) -> list[str]:
        """Write the origin's own file, then `latest` unless that holds something better. Returns their addresses.

        A backfill never takes the place of what was really published for its origin. It goes to `backfills/`.
        """
        as_latest = as_latest and self.accepts(edition)
        stamp = edition if as_latest else replace(edition, backfill=True)
        content = as_parquet(frame, {**asdict(stamp), "origin": stamp.origin.isoformat()})

        def write(path: str, may_replace: Callable[[Edition], bool]) -> list[str]:
            def allowed(current: bytes) -> bool:
                if (other := self._edition(path, current)) is None:
                    return True
                if (replaced := may_replace(other)) and path != self._latest:
                    self._keep(current, other, frame)
                return replaced

            return [self.storage.address(path)] if self.storage.write_if(path, content, allowed) else []

        own = f"{self.folder}/{file_name(stamp.origin)}"
        written = write(own, lambda other: other.backfill or (not stamp.backfill and stamp.is_fresher(other)))
        written = written or write(f"{_BACKFILLS}/{own}", lambda _: True)
        return written + (write(self._latest, stamp.replaces) if as_latest else [])

    def accepts(self, edition: Edition) -> bool:
        """Whether an edition is `latest`, or may become it."""
        latest = self.latest_edition()
        return latest is None or edition.replaces(latest)

    def latest_edition(self) -> Edition | None:
        return self._edition_of(self._latest)

    def read(self, origin: datetime | None = None) -> tuple[pl.DataFrame, Edition] | None:
        """The table of an origin, by default the latest. None if it is missing, or not one of Shelfcast's."""
        return self._read(f"{self.folder}/{file_name(origin)}" if origin else self._latest)

    def read_own(self, edition: Edition) -> tuple[pl.DataFrame, Edition] | None:
        """What a run wrote, even if that went to `backfills/`, or else the table of its origin."""
        aside = self._read(f"{_BACKFILLS}/{self.folder}/{file_name(edition.origin)}")
        return aside if aside and aside[1].started == edition.started else self.read(edition.origin)

    def origins(self) -> list[datetime]:
        return sorted(self._files("").values())

    def prune(self, keep: int, spare_since: float = math.inf) -> None:
        """Keep the newest origins, the one that `latest` holds, and what runs since a time made for a named origin."""
        if not (old := set(self.origins()[:-keep])):
            return
        if latest := self.latest_edition():
            old.discard(latest.origin)
        files = self._files(f"{_SUPERSEDED}/") | self._files(f"{_BACKFILLS}/") | self._files("")
        for path, origin in files.items():
            made = self._edition_of(path) if origin in old else None
            if made and (made.as_of or made.backfill) and made.started >= spare_since:
                old.discard(origin)
        for path in (path for path, origin in files.items() if origin in old):
            self.storage.remove(path)

    @property
    def _latest(self) -> str:
        return f"{self.folder}/{LATEST}"

    def _keep(self, content: bytes, edition: Edition, successor: pl.DataFrame) -> None:
        """Copy a file that is about to be replaced, unless its rows stay the same."""
        if not pl.read_parquet(content).equals(successor):
            made = f"{datetime.fromtimestamp(edition.started, UTC):%Y%m%dT%H%M%S}-{zlib.crc32(content):08x}"
            name = file_name(edition.origin).replace(".", f"_{made}.")
            self.storage.write(f"{_SUPERSEDED}/{self.folder}/{name}", content)

    def _files(self, under: str) -> dict[str, datetime]:
        """The origin of each file. Only in `superseded/` do names go on past it."""
        folder = under + self.folder
        matches = filter(None, map(_BY_ORIGIN.fullmatch, self.storage.names(folder)))
        return {f"{folder}/{it[0]}": datetime.fromisoformat(it[1]) for it in matches if under or not it[2]}

    def _read(self, path: str) -> tuple[pl.DataFrame, Edition] | None:
        content = self.storage.read(path)
        if content and (edition := self._edition(path, content)):
            return pl.read_parquet(content), edition
        return None

    def _edition_of(self, path: str) -> Edition | None:
        content = self.storage.read(path)
        return self._edition(path, content) if content else None

    def _edition(self, path: str, content: bytes) -> Edition | None:
        try:
            facts = json.loads(pl.read_parquet_metadata(io.BytesIO(content))[FACTS_KEY])
        except (pl.exceptions.PolarsError, KeyError, ValueError):
            return None
        check_format(facts.pop("format"), self.storage.address(path))
        return Edition(**{"backfill": facts["as_of"], **facts, "origin": datetime.fromisoformat(facts["origin"])})


def file_name(origin: datetime) -> str:
    return f"{origin:%Y-%m-%dT%H%M}".removesuffix("T0000") + ".parquet"
