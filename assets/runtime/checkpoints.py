"""Folders in which training keeps its progress, so that a run that follows a crash goes on from there."""

import logging
import shutil
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from shelfcast.assets.project import Project
from shelfcast.storage import Storage, StorageError

_FOLDER = "checkpoints"
_UPLOAD_SECONDS = 20.0

logger = logging.getLogger(__name__)


@contextmanager
def checkpoint_folder(project: Project, key: str, family: str) -> Iterator[Path | None]:
    """The folder for one family on the data and settings that `key` names. None while another run is using it."""
    name = f"{_FOLDER}/{key}-{family}"
    with ExitStack() as stack:
        if not _lock(project, name, stack):
            yield None
            return
        if project.on_s3:
            stack.callback(shutil.rmtree, project.local / name, ignore_errors=True)
            project.storage.fetch(name, project.local)
            stack.enter_context(_mirrored(project.storage, name, project.local / name))
        yield project.local / name


def drop_checkpoints(project: Project, prefix: str = "") -> None:
    """Remove the checkpoints whose names start with a prefix, but for those in use on this machine."""
    local = [path.name for path in (project.local / _FOLDER).glob("*") if path.is_dir()]
    for entry in {*project.storage.names(_FOLDER), *local}:
        with ExitStack() as stack:
            if entry.startswith(prefix) and _lock(project, name := f"{_FOLDER}/{entry}", stack):
                project.storage.remove(name)
                shutil.rmtree(project.local / name, ignore_errors=True)


def _lock(project: Project, name: str, stack: ExitStack) -> bool:
    """One lock for each family, which the system frees if its holder dies."""
    family = name.rpartition("-")[2]
    try:
        stack.enter_context(FileLock(project.local / _FOLDER / f".{family}.lock", blocking=False))
    except Timeout:
        return False
    return True


@contextmanager
def _mirrored(storage: Storage, name: str, folder: Path) -> Iterator[None]:
    """Copy new checkpoints to S3 as training goes on, so that another machine can resume."""
    done, sent = threading.Event(), dict[Path, float]()

    def upload() -> None:
        last = False
        while not last:
            last = done.wait(_UPLOAD_SECONDS)
            try:
                for file in folder.rglob("*"):
                    if file.is_file() and file.suffix != ".partial" and sent.get(file) != file.stat().st_mtime:
                        changed = file.stat().st_mtime
                        storage.write(f"{name}/{file.relative_to(folder).as_posix()}", file.read_bytes())
                        sent[file] = changed
            except (OSError, StorageError) as error:
                logger.warning("A checkpoint was not copied to storage: %s", error)

    thread = threading.Thread(target=upload, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
