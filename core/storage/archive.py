"""A published table: one file for each origin, and `latest.parquet` beside them."""

import io
import json
import re
from dataclasses import asdict, dataclass
from datetime import datetime, time
from functools import partial

import polars as pl

from shelfcast.stored import check_format

from .base import FACTS_KEY, Storage, as_parquet

LATEST = "latest.parquet"
_BY_ORIGIN = re.compile(r"(\d{4}-\d\d-\d\d(?:T\d{4})?)\.parquet")


@dataclass(frozen=True)
class Edition:
    """What a published file says of itself, in its metadata."""

    origin: datetime
    started: float
    """When the run that made it began, in seconds since the epoch."""
    as_of: bool = False
    """The origin was named, not taken from the data."""
    in_sample: bool = False
    """The model was trained on sales from after the origin, so the forecast says nothing about its accuracy."""

    def replaces(self, other: "Edition") -> bool:
        """Only a newer run on the data as it stands may go back: its sales were corrected, or cut short."""
        return self.origin >= other.origin or (not self.as_of and self.started >= other.started)


@dataclass(frozen=True)
class Archive:
    storage: Storage
    folder: str

    def publish(self, frame: pl.DataFrame, edition: Edition, as_latest: bool = True) -> list[str]:
        """Write the origin's own file, then `latest` unless that would move it backwards. Returns their addresses."""

        def may_replace(name: str, current: bytes) -> bool:
            other = self._edition(name, current)
            return name != LATEST or other is None or edition.replaces(other)

        content = as_parquet(frame, {**asdict(edition), "origin": edition.origin.isoformat()})
        names = [file_name(edition.origin), *([LATEST] if as_latest else [])]
        return [
            self.storage.address(f"{self.folder}/{name}")
            for name in names
            if self.storage.write_if(f"{self.folder}/{name}", content, partial(may_replace, name))
        ]

    def read(self, origin: datetime | None = None) -> tuple[pl.DataFrame, Edition] | None:
        """The table of an origin, by default the latest. None if it is missing, or not one of Shelfcast's."""
        name = file_name(origin) if origin else LATEST
        content = self.storage.read(f"{self.folder}/{name}")
        if content and (edition := self._edition(name, content)):
            return pl.read_parquet(content), edition
        return None

    def origins(self) -> list[datetime]:
        matches = map(_BY_ORIGIN.fullmatch, self.storage.names(self.folder))
        return sorted(datetime.fromisoformat(match[1]) for match in matches if match)

    def prune(self, keep: int) -> None:
        """Keep the newest origins, and the one that `latest` holds."""
        if old := self.origins()[:-keep]:
            latest = self.read()
            for origin in old:
                if not latest or origin != latest[1].origin:
                    self.storage.remove(f"{self.folder}/{file_name(origin)}")

    def _edition(self, name: str, content: bytes) -> Edition | None:
        try:
            facts = json.loads(pl.read_parquet_metadata(io.BytesIO(content))[FACTS_KEY])
        except (pl.exceptions.PolarsError, KeyError, ValueError):
            return None
        check_format(facts.pop("format"), self.storage.address(f"{self.folder}/{name}"))
        return Edition(**{**facts, "origin": datetime.fromisoformat(facts["origin"])})


def file_name(origin: datetime) -> str:
    return f"{origin:%Y-%m-%d}.parquet" if origin.time() == time() else f"{origin:%Y-%m-%dT%H%M}.parquet"
