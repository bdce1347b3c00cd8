"""MLflow's SQLite file: making it, migrating it after an upgrade of MLflow, and following a move of the project."""

import logging
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

import mlflow

from shelfcast.errors import ShelfcastError

logger = logging.getLogger(__name__)

_ADDRESS_COLUMNS = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
)


def create(database: Path, artifacts: str | None) -> None:
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    with _draft(database) as draft:
        SqlAlchemyStore(f"sqlite:///{draft}", artifacts).engine.dispose()
        draft.replace(database)


def migrate(database: Path) -> Path | None:
    """Bring the schema up to the installed MLflow's. Returns the backup, or None if there was nothing to do."""
    from alembic.script import ScriptDirectory
    from mlflow.store.db.utils import _get_alembic_config, _upgrade_db
    from sqlalchemy import NullPool, create_engine

    with closing(_open(database)) as connection:
        (revision,) = connection.execute("SELECT max(version_num) FROM alembic_version").fetchone()
    newest_first = [script.revision for script in ScriptDirectory.from_config(_get_alembic_config("")).walk_revisions()]
    if revision == newest_first[0]:
        return None
    if revision not in newest_first:
        raise ShelfcastError(
            f"{database} was written by a later MLflow than this one, {mlflow.__version__}. Upgrade MLflow, or put "
            f"back one of the backups {database.name}.*.bak, which lack the versions registered since."
        )
    backup = database.with_name(f"{database.name}.{revision}.bak")
    with _draft(database) as draft:
        _copy(database, draft)
        draft.replace(backup)
        _copy(backup, draft)
        try:
            _upgrade_db(create_engine(f"sqlite:///{draft}", poolclass=NullPool))
        except Exception as error:
            logger.debug("The migration failed", exc_info=error)
            cause = str(error).partition("\n")[0].rstrip(".")
            raise ShelfcastError(
                f"{database} could not be migrated to MLflow {mlflow.__version__}, and is as it was: {cause}. "
                "Check that its disk has room, or go back to the earlier MLflow."
            ) from None
        _copy(draft, database)
    return backup


def follow_move(database: Path, experiment: str, now: str) -> None:
    """MLflow stores absolute addresses. Once `storage` is moved or copied, point them at its new place."""
    with closing(_open(database)) as connection, connection:
        found = connection.execute("SELECT artifact_location FROM experiments WHERE name = ?", [experiment])
        for (before,) in found.fetchall():
            if before != now:
                for table, column in _ADDRESS_COLUMNS:
                    connection.execute(f"UPDATE {table} SET {column} = replace({column}, ?, ?)", [before, now])


def moved_from(database: Path, experiment: str, folder: Path) -> Path | None:
    """The other folder that the database names for an experiment's files, if they are now in this one."""
    if not (database.is_file() and folder.is_dir()):
        return None
    with closing(_open(database)) as connection:
        if not connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'runs'").fetchone():
            return None
        query = "SELECT artifact_location, run_uuid FROM experiments e JOIN runs USING (experiment_id) WHERE e.name = ?"
        runs = connection.execute(query, [experiment]).fetchall()
    if not runs or (before := runs[0][0]) == folder.as_uri() or not before.startswith("file:"):
        return None
    return Path(url2pathname(urlparse(before).path)) if any((folder / run).is_dir() for _, run in runs) else None


@contextmanager
def _draft(database: Path) -> Iterator[Path]:
    """MLflow cannot finish a set-up or a migration that was cut short, so both are done under another name."""
    for abandoned in database.parent.glob(".draft-*"):
        shutil.rmtree(abandoned, ignore_errors=True)
    with tempfile.TemporaryDirectory(prefix=".draft-", dir=database.parent) as folder:
        yield Path(folder) / database.name


def _copy(source: Path, target: Path) -> None:
    """In one transaction, so a process that has either file open sees all of it or none."""
    with closing(_open(source)) as reading, closing(_open(target)) as writing:
        reading.backup(writing)


def _open(database: Path) -> sqlite3.Connection:
    return sqlite3.connect(database, timeout=30)
