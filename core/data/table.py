"""Sales or a plan, as they were read."""

from dataclasses import asdict, dataclass, field
from pathlib import Path

import polars as pl

from shelfcast.notes import Note
from shelfcast.reading.habits import Habits
from shelfcast.reading.sources import SourceFile
from shelfcast.stored import read_manifest, write_manifest

from .large.compacted import CompactedHistory
from .large.shards import Shards


@dataclass(frozen=True)
class Table:
    shards: Shards
    """Keys and attributes as text, `time`, the configured values, FILE and ROW.

    Every value has its type, but nothing else is checked: there may be no rows, null keys or duplicates.
    """
    notes: tuple[Note, ...] = ()
    source: str = ""
    """The address that was read."""
    files: tuple[SourceFile, ...] = ()
    """The sales files and then the lookups, as they stood just before."""
    habits: Habits = field(default_factory=Habits)
    compacted: CompactedHistory | None = None
    """What stands for older rows, where the table holds only recent ones."""
    reused: bool = False
    """Some rows come from an earlier reading of their files."""

    @property
    def frame(self) -> pl.DataFrame:
        """All the rows at once."""
        return self.shards.whole()

    def save(self, folder: Path) -> None:
        self.shards.save(folder)
        if self.compacted:
            self.compacted.save(folder)
        lists = {"notes": list(map(asdict, self.notes)), "files": list(map(asdict, self.files))}
        facts = {
            "source": self.source,
            "habits": asdict(self.habits),
            "compacted": bool(self.compacted),
            "reused": self.reused,
        }
        write_manifest(folder / "table.json", lists | facts)

    @classmethod
    def load(cls, folder: Path) -> "Table":
        manifest = read_manifest(folder / "table.json")
        return cls(
            shards=Shards.load(folder),
            notes=tuple(Note(**note) for note in manifest["notes"]),
            source=manifest["source"],
            files=tuple(SourceFile(**file) for file in manifest["files"]),
            habits=Habits(**manifest["habits"]),
            compacted=CompactedHistory.load(folder) if manifest["compacted"] else None,
            reused=manifest["reused"],
        )
