"""The trial's record in storage. Assignments and plans are only ever added to, and `retention` leaves them alone."""

import io
import json
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from datetime import date

import polars as pl

from shelfcast.errors import ConfigError
from shelfcast.pricing.policy import Ladder
from shelfcast.storage import Storage, StorageError
from shelfcast.storage.base import FACTS_KEY, as_parquet
from shelfcast.stored import FORMAT_VERSION, check_format

TRIAL = "trial"
_ASSIGNMENTS, _PLANS = f"{TRIAL}/assignments", f"{TRIAL}/plans"
_TALLIES, _LADDER = f"{TRIAL}/tallies.parquet", f"{TRIAL}/usual_ladder.json"
_NO_EXPIRY = "no-expiry"
_RACES = 20


@dataclass(frozen=True)
class TrialRecord:
    """Its tables hold the keys in one struct, `series`. A file for each expiry date keeps a plan's writes small."""

    storage: Storage
    keys: Sequence[str]

    def assignments(self, expiring_from: date = date.min) -> pl.DataFrame | None:
        """One row for each enrolled series: the first, if a corrected expiry date has given it two."""
        names = [name for name in self.storage.names(_ASSIGNMENTS) if name >= expiring_from.isoformat()]
        rows = self._together(f"{_ASSIGNMENTS}/{name}" for name in names if name.endswith(".parquet"))
        if rows is None:
            return None
        return rows.sort("enrolled", maintain_order=True).unique("series", keep="first", maintain_order=True)

    def enrol(self, rows: pl.DataFrame) -> None:
        """Where another run has enrolled a series in the meantime, its assignment stands."""
        self._add(_ASSIGNMENTS, rows, ["series"])

    def plans(self, expiries: Iterable[date]) -> pl.DataFrame | None:
        """Every plan's first price and changes: `series`, `origin`, `started`, `time`, `price` and `change`."""
        return self._together(_file(_PLANS, expiry) for expiry in expiries)

    def add_plan(self, rows: pl.DataFrame) -> None:
        self._add(_PLANS, rows, ["series", "origin", "started"])

    def tallies(self) -> pl.DataFrame | None:
        return self._together([_TALLIES])

    def keep_tallies(self, rows: pl.DataFrame) -> None:
        self.storage.write(_TALLIES, self._content(rows))

    @property
    def has_ladder(self) -> bool:
        return self.storage.read(_LADDER) is not None

    def ladder(self) -> Ladder | None:
        """The usual ladder as the trial found it. None if the history showed none then."""
        stored = (self.storage.read_json(_LADDER) or {}).get("ladder")
        return stored and Ladder(tuple(stored["discounts"]), tuple(stored["starts"]))

    def keep_ladder(self, ladder: Ladder | None) -> None:
        """The first one stands."""
        content = json.dumps({"format": FORMAT_VERSION, "ladder": ladder and asdict(ladder)})
        self.storage.write_if(_LADDER, content.encode(), lambda _: False)

    def _add(self, folder: str, rows: pl.DataFrame, identity: list[str]) -> None:
        for (expiry,), own in rows.partition_by("expiry", as_dict=True).items():
            name = _file(folder, expiry)
            if not any(self._added(name, own, identity) for _ in range(_RACES)):
                raise StorageError(f"Cannot add to {self.storage.address(name)}: other runs keep replacing it.")

    def _added(self, name: str, rows: pl.DataFrame, identity: list[str]) -> bool:
        """False if another run wrote the file between the reading and the writing."""
        if (seen := self.storage.read(name)) is not None:
            stored = self._table(name, seen)
            if (new := rows.join(stored, on=identity, how="anti", maintain_order="left")).is_empty():
                return True
            rows = pl.concat([stored, new], how="diagonal_relaxed")
        return self.storage.write_if(name, self._content(rows), lambda current: current == seen)

    def _together(self, names: Iterable[str]) -> pl.DataFrame | None:
        tables = [self._table(name, content) for name in names if (content := self.storage.read(name)) is not None]
        return pl.concat(tables, how="diagonal_relaxed") if tables else None

    def _content(self, rows: pl.DataFrame) -> bytes:
        return as_parquet(rows, {"keys": list(self.keys)})

    def _table(self, name: str, content: bytes) -> pl.DataFrame:
        address = self.storage.address(name)
        afresh = f"move {self.storage.address(TRIAL)} away to start a new trial"
        try:
            facts = json.loads(pl.read_parquet_metadata(io.BytesIO(content))[FACTS_KEY])
            check_format(facts["format"], address)
            keys, rows = facts["keys"], pl.read_parquet(content)
        except (pl.exceptions.PolarsError, KeyError, ValueError):
            raise StorageError(f"{address} is damaged. Restore it from a backup, or {afresh}.") from None
        if keys != list(self.keys):
            raise ConfigError(f"The trial began with `data.keys: [{', '.join(keys)}]`. Restore them, or {afresh}.")
        return rows


def _file(folder: str, expiry: date | None) -> str:
    return f"{folder}/{expiry or _NO_EXPIRY}.parquet"
