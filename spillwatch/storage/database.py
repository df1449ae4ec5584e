"""Short connections. DuckDB admits one writing process, so nobody holds the file for long.

Starting DuckDB takes ten times as long as attaching a file. So the engine lasts, with no file
attached between uses.
"""

import copy
import logging
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Self

import duckdb

from spillwatch.errors import SpillwatchError
from spillwatch.storage import schema
from spillwatch.storage.versions import FIRST_VERSIONS

# DuckDB gives a new file its own newest format, which older readers refuse. A file keeps the one
# that it was made with.
STORAGE_VERSION = "v2.0.0"
_PAUSE = 0.05  # seconds between tries
_QUIET_WAIT = 2.0  # seconds of waiting that are not worth a message
_IN_USE = ("set lock", "already open", "different configuration", "file handle conflict")
_FILE_ERRORS = (
    duckdb.IOException,
    duckdb.TransactionException,
    duckdb.FatalException,
    duckdb.SerializationException,
)
_log = logging.getLogger(__name__)


class StorageError(SpillwatchError):
    """The database cannot be had just now."""


class Unusable(StorageError):
    """The file cannot be read or written: the disk is full, say, or the file damaged."""


class _Engine:
    """A DuckDB instance for one file. After any error it is stopped, which lets the file go."""

    def __init__(self, path: Path) -> None:
        self._path = path.absolute()
        self._instance: duckdb.DuckDBPyConnection | None = None

    def attach(self, read_only: bool) -> duckdb.DuckDBPyConnection:
        if not self._instance:
            settings = {
                "autoinstall_known_extensions": False,
                "temp_directory": f"{self._path}.tmp",
            }
            self._instance = duckdb.connect(config=dict(settings))  # type: ignore[arg-type]
        name = str(self._path).replace("'", "''")
        try:
            mode = "READ_ONLY" if read_only else "READ_WRITE"
            if not (read_only or self._path.exists()):
                mode += f", STORAGE_VERSION '{STORAGE_VERSION}'"
            self._instance.execute(f"ATTACH '{name}' AS spillwatch (TYPE duckdb, {mode})")
            return self._instance.cursor().execute("USE spillwatch")
        except BaseException:
            self.stop()
            raise

    def detach(self) -> None:
        try:
            if self._instance:
                self._instance.execute("DETACH spillwatch")
        except duckdb.Error:  # what was committed is safe in the write-ahead log
            self.stop()

    def stop(self) -> None:
        instance, self._instance = self._instance, None
        if instance:
            instance.close()


class Database:
    """A DuckDB file, brought up to the current schema when it is opened."""

    def __init__(self, path: Path, patience: float) -> None:
        """``patience`` is how many seconds to wait for another process to let go."""
        self.path, self._patience = path, patience
        # A process, too, cannot have the file open both to read and to write.
        self._turn = threading.Lock()
        self._seen = threading.Event()  # set once the file has been opened
        self._engine = _Engine(path)
        self._readers: dict[tuple[int, bool], duckdb.DuckDBPyConnection] = {}  # see `reading`
        self.first_versions = False  # see `as_published`

    @contextmanager
    def reading(self) -> Iterator[duckdb.DuckDBPyConnection]:
        """A read-only connection; all its queries see one state.

        A read inside the block shares it. That saves an attach, which costs more than most queries.
        """
        if shared := self._readers.get(key := (threading.get_ident(), self.first_versions)):
            yield shared
            return
        with self._current() as connection:
            self._readers[key] = connection
            try:
                yield connection.execute(FIRST_VERSIONS) if self.first_versions else connection
            finally:
                del self._readers[key]

    @contextmanager
    def writing(self, dry_run: bool = False) -> Iterator[duckdb.DuckDBPyConnection]:
        """One transaction: committed at the end of the block, or dropped whole on any error."""
        with self._open(read_only=False) as connection:
            is_behind = schema.version(connection) < len(schema.MIGRATIONS)
            connection.begin()
            if is_behind:
                schema.migrate(connection)
            yield connection
            connection.execute("ROLLBACK" if dry_run else "COMMIT")

    def unchanging(self) -> AbstractContextManager[duckdb.DuckDBPyConnection]:
        """Keep writers out, whatever the file's schema."""
        return self._open(read_only=True)

    def waiting(self, patience: float) -> Self:
        """The same database, for a caller that waits another time."""
        other = copy.copy(self)
        other._patience = patience
        return other

    def as_published(self) -> Self:
        """The same database, for a reader who wants each row as it was first published."""
        other = copy.copy(self)
        other.first_versions = True
        return other

    def let_go(self) -> None:
        """Stop the engine, and with it the hold on any other file that a connection attached."""
        with self._turn:
            self._engine.stop()

    def signature(self) -> tuple[object, ...]:
        """A value that changes when anyone commits. It takes no lock."""
        found: list[object] = []
        for path in self.path, Path(f"{self.path}.wal"):
            with suppress(OSError):
                stat = path.stat()
                found.append((stat.st_ino, stat.st_size, stat.st_mtime_ns))
        return tuple(found)

    @contextmanager
    def _current(self) -> Iterator[duckdb.DuckDBPyConnection]:
        """Read-only, unless the file must first be made or migrated."""
        if self.path.exists():
            with self._open(read_only=True) as connection:
                if schema.version(connection) == len(schema.MIGRATIONS):
                    yield connection
                    return
        with self.writing() as connection:
            yield connection

    @contextmanager
    def _open(self, read_only: bool) -> Iterator[duckdb.DuckDBPyConnection]:
        if self._seen.is_set() and not self.path.exists():
            raise Unusable(f"{self.path} has disappeared; put it back, or restore a backup")
        try:
            connection = self._connect(read_only)
            self._seen.set()
            try:
                with connection:
                    yield connection
            except BaseException:
                self._engine.stop()
                raise
            else:
                self._engine.detach()
            finally:
                self._turn.release()
        except _FILE_ERRORS as error:
            raise Unusable(f"{self.path}: {error}") from error

    def _connect(self, read_only: bool) -> duckdb.DuckDBPyConnection:
        """A connection, and this process's turn, which the caller gives back."""
        started, told = time.monotonic(), False
        while True:
            if self._turn.acquire(timeout=max(self._patience, _QUIET_WAIT)):
                try:
                    return self._engine.attach(read_only)
                except BaseException as error:
                    self._turn.release()
                    if not any(sign in str(error) for sign in _IN_USE):
                        raise
            waited = time.monotonic() - started
            if waited > self._patience:
                raise StorageError(
                    f"{self.path}: another process still holds it after {self._patience:g} s; "
                    "close that connection, or raise lock_timeout"
                )
            if waited > _QUIET_WAIT and not told:
                _log.info("Waiting for another process to let go of %s", self.path)
                told = True
            time.sleep(_PAUSE)
