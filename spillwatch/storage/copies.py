"""Copying and replacing the database's file while other processes use it."""

import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import duckdb

from spillwatch.errors import SpillwatchError
from spillwatch.storage.database import Database, Unusable

_LINGER = 0.25  # seconds


def copy(database: Database, target: Path) -> None:
    """Write the database's files to ``target``. Writers wait only while bytes are copied."""
    with database.reading(), _files(database.path) as copy_to:
        copy_to(target)


def check(path: Path) -> None:
    """Fold in the log, bring the schema up to date, and read every value of every table."""
    with Database(path, 0).writing() as connection:
        try:
            for (name,) in connection.execute("SHOW TABLES").fetchall():
                quoted = name.replace('"', '""')
                connection.execute(f'SELECT max(hash(COLUMNS(*))) FROM "{quoted}"').fetchall()
        except duckdb.Error as error:
            raise SpillwatchError(f"the table {name} is damaged: {error}") from None
    if _log_of(path).exists():
        raise SpillwatchError(f"{path}: could not be written whole; is the disk full?")


def replace(database: Database, new: Path, keep_as: Path) -> None:
    """Put ``new``, from the same folder, in the database's place. The old files are kept."""
    with ExitStack() as held:
        if database.path.exists():
            with suppress(Unusable):  # what cannot be opened has no writer to keep out
                held.enter_context(database.unchanging())
            held.enter_context(_files(database.path))(keep_as)
        _log_of(database.path).unlink(missing_ok=True)
        new.replace(database.path)
        time.sleep(_LINGER)  # a writer that had just opened the old file must fail to lock it


@contextmanager
def _files(path: Path) -> Iterator[Callable[[Path], None]]:
    """Closing any descriptor of a file drops the process's lock on it, so these stay open."""
    with ExitStack() as stack:
        sources = [
            stack.enter_context(one.open("rb")) for one in (path, _log_of(path)) if one.exists()
        ]

        def copy_to(target: Path) -> None:
            for source, name in zip(sources, (target, _log_of(target)), strict=False):
                with name.open("wb") as file:
                    shutil.copyfileobj(source, file)

        yield copy_to


def _log_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.wal")
