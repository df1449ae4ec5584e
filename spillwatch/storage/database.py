"""Short connections. DuckDB admits one writing process, so nobody holds the file for long.

Starting DuckDB takes ten times as long as attaching a file. So the engine lasts, with no file
attached between uses.
"""

import copy
import logging
import math
import os
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Self

import duckdb

from spillwatch.errors import FULL_DISK, SpillwatchError, unwritable
from spillwatch.storage import integrity, schema
from spillwatch.storage.versions import FIRST_VERSIONS

# DuckDB gives a new file its own newest format, which older readers refuse. A file keeps the one
# that it was made with.
STORAGE_VERSION = "v2.0.0"
_PAUSE = 0.05  # seconds between tries
_QUIET_WAIT = 2.0  # seconds of waiting that are not worth a message
_IN_USE = ("set lock", "already open", "different configuration", "file handle conflict")
_CORRUPT = ("Corrupt database file", "while replaying WAL", "This WAL was created")
_TRUST = 3600.0  # seconds for which a check holds, if nobody else changes the file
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


class Damaged(Unusable):
    """The file is not as it was written."""

    @classmethod
    def of(cls, path: Path, cause: object) -> Self:
        """With the way out."""
        return cls(
            f"{path} is damaged: {cause}. Run `spillwatch restore FILE` with your latest backup; "
            "it keeps the damaged file. If you have none, move the file away and ingest anew"
        )


@contextmanager
def file_errors(path: Path, is_suspect: bool = False) -> Iterator[None]:
    """Name the file in what DuckDB says of it. If it ``is_suspect``, any error counts as damage."""
    try:
        yield
    except duckdb.Error as error:
        for number in (number for number in FULL_DISK if os.strerror(number) in str(error)):
            raise Unusable(str(unwritable(path, number))) from error
        is_corrupt = is_suspect or any(sign in str(error) for sign in _CORRUPT)
        if is_corrupt and not isinstance(error, duckdb.OutOfMemoryException):
            raise Damaged.of(path, "a part of it, or of its log, cannot be read") from error
        if isinstance(error, _FILE_ERRORS):
            raise Unusable(f"{path}: {error}") from error
        raise


class _Engine:
    """A DuckDB instance for one file. After any error it is stopped, which lets the file go."""

    def __init__(self, path: Path) -> None:
        self._path = path.absolute()
        self._instance: duckdb.DuckDBPyConnection | None = None
        self._whole: tuple[object, ...] = ()  # the files' signature, when they were known to be
        self._checked = -math.inf

    def check(self) -> str | None:
        """The files' flaw, if they have one. They are read unless they are as they were left."""
        signature, now = _signature(self._path), time.monotonic()
        if signature == self._whole and now < self._checked + _TRUST:
            return None
        if flaw := integrity.flaw(self._path):  # no lock was taken, so as to hold up no writer
            try:
                self.attach(read_only=True).close()
                flaw = integrity.flaw(self._path)
            except (duckdb.Error, UnicodeError) as error:
                if _is_in_use(error):
                    raise
            finally:
                self.stop()
        self._whole, self._checked = () if flaw else signature, now
        return flaw

    def trust(self, is_whole: bool) -> None:
        """This process's own writes call for no new check, and an error does."""
        self._whole = _signature(self._path) if is_whole else ()

    def attach(self, read_only: bool) -> duckdb.DuckDBPyConnection:
        if not self._instance:
            settings = {
                "autoinstall_known_extensions": False,
                "temp_directory": f"{self._path}.tmp",
            }
            self._instance = duckdb.connect(config=dict(settings))  # type: ignore[arg-type]
        name, is_new = str(self._path).replace("'", "''"), not (read_only or self._path.exists())
        try:
            mode = "READ_ONLY" if read_only else "READ_WRITE"
            if is_new:
                mode += f", STORAGE_VERSION '{STORAGE_VERSION}'"
            self._instance.execute(f"ATTACH '{name}' AS spillwatch (TYPE duckdb, {mode})")
            return self._instance.cursor().execute("USE spillwatch")
        except BaseException as error:
            self.stop()
            if is_new and isinstance(error, duckdb.IOException) and "not write" in str(error):
                self._path.unlink(missing_ok=True)  # or a full disk would leave a damaged file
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
    """A DuckDB file, brought up to the current schema when it is opened.

    A damaged file is refused, whichever part of it a caller wants, and is never written to.
    """

    def __init__(self, path: Path, patience: float) -> None:
        """``patience`` is how many seconds to wait for another process to let go."""
        self.path, self._patience = path, patience
        # A process, too, cannot have the file open both to read and to write.
        self._turn = threading.Lock()
        self._seen = threading.Event()  # set once the file has been opened
        self._engine = _Engine(path)
        self._readers: dict[tuple[int, bool], duckdb.DuckDBPyConnection] = {}  # see `reading`
        self.first_versions = False  # see `as_published`
        self._salvaging = False  # see `salvaging`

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

    def salvaging(self) -> Self:
        """The same database, for reading what damage has spared."""
        other = copy.copy(self)
        other._salvaging = True
        return other

    def let_go(self) -> None:
        """Stop the engine, and with it the hold on any other file that a connection attached."""
        with self._turn:
            self._engine.stop()

    def signature(self) -> tuple[object, ...]:
        """A value that changes when anyone commits. It takes no lock."""
        return _signature(self.path)

    @contextmanager
    def _current(self) -> Iterator[duckdb.DuckDBPyConnection]:
        """Read-only, unless the file must first be made or migrated."""
        if self.path.exists():
            with self._open(read_only=True) as connection:
                if schema.version(connection) == len(schema.MIGRATIONS):
                    yield connection
                    return
            if not os.access(self.path, os.W_OK):
                raise Unusable(
                    f"{self.path} is of an earlier release, and cannot be upgraded where it is "
                    "read-only; run the command as its owner, or on a copy of the folder"
                )
        with self.writing() as connection:
            yield connection

    @contextmanager
    def _open(self, read_only: bool) -> Iterator[duckdb.DuckDBPyConnection]:
        if self._seen.is_set() and not self.path.exists():
            raise Unusable(f"{self.path} has disappeared; put it back, or restore a backup")
        with file_errors(self.path, self._salvaging):
            connection = self._connect(read_only)
            self._seen.set()
            try:
                with connection:
                    yield connection
            except BaseException as error:
                self._engine.stop()
                if isinstance(error, duckdb.Error):
                    self._engine.trust(False)
                raise
            else:
                self._engine.detach()
                if not read_only:
                    self._engine.trust(True)
            finally:
                self._turn.release()

    def _connect(self, read_only: bool) -> duckdb.DuckDBPyConnection:
        """A connection, and this process's turn, which the caller gives back."""
        started, told = time.monotonic(), False
        while True:
            if self._turn.acquire(timeout=max(self._patience, _QUIET_WAIT)):
                try:
                    if not (read_only and self._salvaging) and (flaw := self._engine.check()):
                        raise Damaged.of(self.path, flaw)
                    return self._engine.attach(read_only)
                except BaseException as error:
                    self._turn.release()
                    if not _is_in_use(error):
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


def _is_in_use(error: BaseException) -> bool:
    return isinstance(error, duckdb.Error) and any(sign in str(error) for sign in _IN_USE)


def _signature(path: Path) -> tuple[object, ...]:
    found: list[object] = []
    for one in path, integrity.log_of(path):
        with suppress(OSError):
            stat = one.stat()
            found.append((stat.st_ino, stat.st_size, stat.st_mtime_ns))
    return tuple(found)
