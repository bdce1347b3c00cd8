"""Bringing sales that were read before up to date, from only the files that have changed since."""

from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property

import polars as pl

from shelfcast.config import Config
from shelfcast.data.grid import TICK
from shelfcast.data.grid.quantise.survey import newest_time, period_of, typed_time
from shelfcast.data.ingest import FILE, lookup_files, read_sales
from shelfcast.data.large.compacted import CompactedHistory, Reach
from shelfcast.data.large.packed import Packed
from shelfcast.data.large.shards import Shards
from shelfcast.data.table import Table
from shelfcast.errors import DataError
from shelfcast.reading.log import Log
from shelfcast.reading.sources import SourceFile, source_files
from shelfcast.reading.tables import EmptyError, tables_at


@dataclass(frozen=True)
class Changes:
    unchanged: Table
    """The earlier rows, less those of the files that have changed or gone. Its notes are this reading's."""
    fresh: Table | None
    """The rows of the files that are new or have changed."""
    files_read: int

    @classmethod
    def since(cls, earlier: Table, config: Config, reach: Reach, keep_bad: bool = False) -> "Changes | None":
        """None unless they add up to what reading everything would give, as far back as `reach`."""
        files, lookups = source_files(config.data.sales, config), lookup_files(config)
        known, compacted = set(earlier.files), earlier.compacted
        new, gone = [file for file in files if file not in known], known - {*files, *lookups}
        in_order = config.data.duplicates not in ("first", "last") or files[len(files) - len(new) :] == new
        if len(new) == len(files) or not in_order or not known.issuperset(lookups):
            return None
        if compacted and any(_holds(file, name) for file in gone for name in compacted.files):
            return None
        log = Log()
        try:
            tables_at(config.data.sales, log, config)
            fresh = read_sales(config, keep_bad, new, deepcopy(earlier.habits)) if new else None
        except EmptyError:
            fresh = None
            log.add("empty_files", "Empty files skipped", len(new), new[0].name, warning=True)
        except DataError:
            return None  # the other files may put it right, and if not, reading them all says why
        shards, notes = _without(earlier.shards, gone), fresh.notes if fresh else log.notes
        unchanged = replace(earlier, shards=shards, notes=notes, files=(*files, *lookups), reused=True)
        changes = cls(unchanged, fresh if fresh and fresh.shards.height else None, len(new))
        return changes if not compacted or changes._leave_compacted(compacted, config, reach) else None

    def joined(self, config: Config) -> Table:
        if self.fresh is None:
            return self.unchanged
        earlier, fresh, keys = self.unchanged.shards, self.fresh.shards, config.data.keys
        batches = fresh.batches or (Packed.of(fresh.head, keys, [*config.attributes, FILE]),)
        shards = Shards.of_packed([*earlier.batches, *batches], keys, earlier.head.columns)
        return replace(self.unchanged, shards=shards, notes=self.fresh.notes, habits=self.fresh.habits)

    @property
    def unchanged_rows(self) -> int:
        """With those that were compacted."""
        return self.unchanged.shards.height + (self.unchanged.compacted.rows if self.unchanged.compacted else 0)

    @property
    def unchecked(self) -> Shards | None:
        """The fresh rows, if they all come after the others and so repeat none of them."""
        if self.fresh is None:
            return Shards(self.unchanged.shards.head)
        earlier, fresh = self._ends
        after = self._comparable and all(new > old for new in fresh for old in earlier)
        return self.fresh.shards if after else None

    @cached_property
    def _ends(self) -> tuple[pl.Series, pl.Series]:
        """The first and last time of the unchanged rows, and of the fresh ones. Those with no row have none."""
        unchanged = self.unchanged.shards
        return unchanged.extremes("time"), (self.fresh.shards if self.fresh else Shards(unchanged.head)).extremes(
            "time"
        )

    @property
    def _comparable(self) -> bool:
        return self.fresh is None or self.fresh.shards.schema["time"] == self.unchanged.shards.schema["time"]

    def _leave_compacted(self, compacted: CompactedHistory, config: Config, reach: Reach) -> bool:
        """Whether no fresh row lies in the compacted periods, and the model reads none of those from the new origin."""

        def ticks(times: pl.Series) -> list[int]:
            frame = typed_time(times, times.dtype, config).to_frame()
            return frame.select(period_of(frame, compacted.clock, config))[TICK].to_list()

        if not self._comparable:
            return False
        newest = newest_time([table.shards for table in (self.unchanged, self.fresh) if table], config)
        served = newest is not None and compacted.serves(reach, compacted.clock.tick_at(newest) + 1)
        return served and all(tick >= compacted.until for tick in ticks(self._ends[1]))


def _holds(file: SourceFile, name: str) -> bool:
    """Whether a row's FILE is this file, or a member or a sheet of it."""
    return name == file.name or name.startswith((f"{file.name}/", f"{file.name} ["))


def _without(shards: Shards, gone: set[SourceFile]) -> Shards:
    """Only the batches that hold rows of those files are packed again."""

    def remains(batch: Packed) -> tuple[Packed, ...]:
        names = batch.runs()[FILE].unique().to_list() if gone else []
        if not (lost := [name for name in names if any(_holds(file, name) for file in gone)]):
            return (batch,)
        alone = replace(shards, batches=(batch,))
        return () if lost == names else alone.changed(lambda rows: rows.filter(~pl.col(FILE).is_in(lost))).batches

    return replace(shards, batches=tuple(part for batch in shards.batches for part in remains(batch)))
