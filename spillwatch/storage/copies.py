"""Copying and replacing the database's file while other processes use it."""

import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import duckdb

from spillwatch.storage import schema
from spillwatch.storage.database import Damaged, Database, Unusable
from spillwatch.storage.integrity import log_of

_LINGER = 0.25  # seconds


def copy(database: Database, target: Path) -> None:
    """Write the database's files to ``target``. Writers wait only while bytes are copied."""
    with database.reading(), _files(database.path) as copy_to:
        copy_to(target)


def check(path: Path) -> None:
    """Fold in the log, bring the schema up to date, and read every value of every table."""
    fold_log(path)
    read_all(Database(path, 0))


def fold_log(path: Path) -> None:
    """Make the file whole in itself, so that it can be moved."""
    with Database(path, 0).writing():
        pass
    if log_of(path).exists():
        raise Unusable(f"{path}: could not be written whole; is the disk full?")


def read_all(database: Database) -> None:
    """Every value of every table, whatever the schema. A writer waits for one table at most."""
    with database.unchanging() as connection:
        names = {name for (name,) in connection.execute("SHOW TABLES").fetchall()}
        applied = schema.version(connection)
    with duckdb.connect() as blank:
        for statements in schema.MIGRATIONS[:applied]:
            blank.execute(statements)
        expected = {name for (name,) in blank.execute("SHOW TABLES").fetchall()}
    for name in sorted(expected - names):
        raise Damaged.of(database.path, f"the table {name} is missing")
    for name in sorted(names):
        quoted = name.replace('"', '""')
        with database.unchanging() as connection:
            connection.execute(f'SELECT max(hash(COLUMNS(*))) FROM "{quoted}"').fetchall()


def replace(database: Database, new: Path, keep_as: Path) -> None:
    """Put ``new``, from the same folder, in the database's place. The old files are kept."""
    with ExitStack() as held:
        if database.path.exists():
            with suppress(Unusable):  # what cannot be opened has no writer to keep out
                held.enter_context(database.salvaging().unchanging())
            _keep(database.path, keep_as, held)
        log_of(database.path).unlink(missing_ok=True)
        new.replace(database.path)
        time.sleep(_LINGER)  # a writer that had just opened the old file must fail to lock it


def _keep(path: Path, target: Path, held: ExitStack) -> None:
    """A second name needs no room, and no bad sector is read for it. Not every disk has those."""
    try:
        if log_of(path).exists():
            shutil.copyfile(log_of(path), log_of(target))
        try:
            target.hardlink_to(path.resolve())
        except OSError:
            held.enter_context(_files(path))(target)
    except OSError:
        for partial in target, log_of(target):
            partial.unlink(missing_ok=True)
        raise


@contextmanager
def _files(path: Path) -> Iterator[Callable[[Path], None]]:
    """Closing any descriptor of a file drops the process's lock on it, so these stay open."""
    with ExitStack() as stack:
        sources = [
            stack.enter_context(one.open("rb")) for one in (path, log_of(path)) if one.exists()
        ]

        def copy_to(target: Path) -> None:
            for source, name in zip(sources, (target, log_of(target)), strict=False):
                with name.open("wb") as file:
                    shutil.copyfileobj(source, file)

        yield copy_to
