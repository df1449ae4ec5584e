"""A workspace: one folder for one panel, with its config and its database."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from filelock import FileLock, Timeout

from spillwatch.errors import InputError, SpillwatchError
from spillwatch.monitor import config
from spillwatch.storage.database import Database

CONFIG, DATABASE, LOCK = "spillwatch.toml", "spillwatch.duckdb", "spillwatch.lock"
DATA_LOCK = "spillwatch.data.lock"
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Workspace:
    """An open workspace. It holds no connection and no lock."""

    folder: Path
    config: config.Config
    database: Database

    @classmethod
    def create(cls, folder: Path, overrides: Sequence[str] = (), preset: str | None = None) -> Self:
        """Make a new workspace, with the preset and ``overrides`` written to its config."""
        text = config.new_file(overrides, preset)
        if (folder / CONFIG).exists():
            raise InputError(f"{folder} is a workspace already; edit its {CONFIG} to change it")
        try:
            folder.mkdir(parents=True, exist_ok=True)
            (folder / CONFIG).write_text(text, encoding="utf-8")
        except OSError as error:
            raise InputError(f"{folder}: cannot make a workspace: {error.strerror}") from None
        workspace = cls.open(folder)
        with workspace.database.writing():
            return workspace

    @classmethod
    def open(cls, folder: Path, overrides: Sequence[str] = ()) -> Self:
        """Open an existing workspace, with ``overrides`` for this use only."""
        if not (folder / CONFIG).is_file():
            raise InputError(
                f"{folder} is not a workspace: it has no {CONFIG}. "
                "Make one with `spillwatch init DIR`, and name it with -C DIR"
            )
        settings = config.load(folder / CONFIG, overrides)
        return cls(folder, settings, Database(folder / DATABASE, settings.lock_timeout))

    def cycle_lock(self) -> AbstractContextManager[None]:
        """Keep other fits and updates out."""
        return self._locked(LOCK, "fit or update")

    def data_lock(self) -> AbstractContextManager[None]:
        """Keep the inputs as they were read until what follows from them is stored."""
        return self._locked(DATA_LOCK, "ingest")

    @contextmanager
    def _locked(self, name: str, work: str) -> Iterator[None]:
        """The system frees the lock if its holder dies."""
        lock = FileLock(self.folder / name)
        try:
            try:
                lock.acquire(timeout=0)
            except Timeout:
                _log.info("Waiting for another %s in %s to finish", work, self.folder)
                lock.acquire(timeout=self.config.lock_timeout)
        except Timeout:
            raise SpillwatchError(f"{self.folder}: another {work} is still running") from None
        try:
            yield
        finally:
            lock.release()
