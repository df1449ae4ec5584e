"""Short connections. DuckDB admits one writing process, so nobody holds the file for long."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb

from spillwatch.errors import SpillwatchError
from spillwatch.storage import schema

_PAUSE = 0.05  # seconds between tries
_QUIET_WAIT = 2.0  # seconds of waiting that are not worth a message
_log = logging.getLogger(__name__)


class Database:
    """A DuckDB file, brought up to the current schema when it is opened."""

    def __init__(self, path: Path, patience: float) -> None:
        """``patience`` is how many seconds to wait for another process to let go."""
        self.path, self._patience = path, patience

    @contextmanager
    def reading(self) -> Iterator[duckdb.DuckDBPyConnection]:
        """A read-only connection; all its queries see one state."""
        if self.path.exists():
            with self._open(read_only=True) as connection:
                if schema.version(connection) == len(schema.MIGRATIONS):
                    yield connection
                    return
        with self.writing() as connection:
            yield connection

    @contextmanager
    def writing(self) -> Iterator[duckdb.DuckDBPyConnection]:
        """One transaction: committed at the end of the block, or dropped whole on any error."""
        with self._open(read_only=False) as connection:
            connection.begin()
            schema.migrate(connection)
            yield connection
            connection.commit()

    @contextmanager
    def _open(self, read_only: bool) -> Iterator[duckdb.DuckDBPyConnection]:
        try:
            with self._connect(read_only) as connection:
                yield connection
        except (duckdb.IOException, duckdb.TransactionException, duckdb.FatalException) as error:
            raise SpillwatchError(f"{self.path}: {error}") from error

    def _connect(self, read_only: bool) -> duckdb.DuckDBPyConnection:
        started, told = time.monotonic(), False
        while True:
            try:
                return duckdb.connect(
                    self.path.absolute(), read_only, {"autoinstall_known_extensions": False}
                )
            except duckdb.IOException as error:
                if not any(sign in str(error) for sign in ("set lock", "already open")):
                    raise
            waited = time.monotonic() - started
            if waited > self._patience:
                raise SpillwatchError(
                    f"{self.path}: another process still holds it after {self._patience:g} s; "
                    "close that connection, or raise lock_timeout"
                )
            if waited > _QUIET_WAIT and not told:
                _log.info("Waiting for another process to let go of %s", self.path)
                told = True
            time.sleep(_PAUSE)
