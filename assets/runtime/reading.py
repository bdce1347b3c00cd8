"""When a run read its input files, and how they stood. Of two runs, that decides whose result is the fresher."""

import hashlib
import time
from dataclasses import asdict, dataclass
from pathlib import Path

from shelfcast.config import Config
from shelfcast.data.ingest import source_files
from shelfcast.errors import DataError
from shelfcast.stored import read_manifest, write_manifest

from .run import Run
from .step import StepResult, step


@dataclass(frozen=True)
class Reading:
    started: float
    inputs: str | None

    def save(self, folder: Path) -> None:
        write_manifest(folder / "reading.json", asdict(self))


def files_digest(config: Config) -> str:
    """It changes when a sales, plan, lookup or overrides file does."""
    data = config.data
    addresses = filter(None, (data.sales, data.plan, config.overrides, *data.lookups))
    files = sorted(repr(file) for address in addresses for file in source_files(address, config))
    return hashlib.sha256("".join(files).encode(errors="replace")).hexdigest()[:16]


@step(load=lambda folder, run: Reading(**read_manifest(folder / "reading.json")))
def reading(run: Run) -> StepResult[Reading]:
    """No asset of its own: the step that reads the sales records it."""
    started = time.time()
    try:
        return StepResult(Reading(started, files_digest(run.config)), "")
    except DataError:  # the step that reads that file says why
        return StepResult(Reading(started, None), "")
