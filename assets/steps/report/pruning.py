"""Removing old reports, each with its folder of pieces."""

from collections.abc import Sequence

from shelfcast.assets.project import RUN_NAME
from shelfcast.storage import Storage

from .page import REPORTS


def prune_reports(storage: Storage, keep: int, running: Sequence[str]) -> None:
    """The pieces of `latest.html` stay, however old. A page goes before its pieces, so that none is left without."""
    from shelfcast.report import run_of

    names = [name for name in storage.names(REPORTS) if RUN_NAME.match(name)]
    kept = [name.removesuffix(".html") for name in names if name.endswith(".html")][-keep:]
    old = [name for name in names if kept and name < kept[0] and not any(run_id in name for run_id in running)]
    needed = run_of(storage.read(f"{REPORTS}/latest.html") or b"") if old else None
    for name in reversed(old):
        if name != needed:
            storage.remove(f"{REPORTS}/{name}")
