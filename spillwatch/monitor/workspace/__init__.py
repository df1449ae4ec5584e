"""A workspace: one folder for one panel, with its config and its database."""

import getpass
import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cached_property, partial
from pathlib import Path
from typing import Self

from filelock import FileLock, Timeout

from spillwatch.errors import FULL_DISK, InputError, SpillwatchError
from spillwatch.monitor.config.file import load, new_file
from spillwatch.monitor.config.schema import Config
from spillwatch.network import Network
from spillwatch.records import DAILY_MODEL, Author, Clock, printable, storable
from spillwatch.secrets import Secrets
from spillwatch.storage import names
from spillwatch.storage.database import Database, StorageError

CONFIG, DATABASE, LOCK = "spillwatch.toml", "spillwatch.duckdb", "spillwatch.lock"
DATA_LOCK = "spillwatch.data.lock"
_QUIET_WAIT = 2.0  # seconds
_log = logging.getLogger(__name__)


def write_new(path: Path, content: bytes) -> None:
    """A full disk leaves no part of the file, which the next try would take for the whole."""
    try:
        path.write_bytes(content)
    except OSError:
        with suppress(OSError):
            path.unlink()
        raise


@dataclass(frozen=True)
class Workspace:
    """An open workspace. It holds no connection and no lock."""

    folder: Path
    config: Config
    database: Database
    secrets: Secrets
    clock: Clock = field(default=partial(datetime.now, UTC))

    @property
    def name(self) -> str:
        """What messages call the panel."""
        return printable(self.config.name or self.folder.resolve().name)

    @property
    def is_read_only(self) -> bool:
        """Whether this user may only read it."""
        own = self.folder, self.database.path, self.folder / DATA_LOCK
        return any(path.exists() and not os.access(path, os.W_OK) for path in own)

    @cached_property
    def network(self) -> Network:
        """How sources and channels connect."""
        own = self.config.network
        authority = self.folder / Path(own.ca_file).expanduser() if own.ca_file else None
        return Network(authority, self.secrets.fill(own.proxy, "network.proxy"), own.no_proxy)

    def author(self) -> Author:
        """For the record of a change that is made now."""
        try:
            return Author(self.clock(), storable(getpass.getuser()))
        except (KeyError, OSError):  # a container's user may have no name
            return Author(self.clock(), "unknown")

    def named(self) -> Self:
        """With the config's markets under the names that they have today."""
        return replace(self, config=self.config.after_renames(names.former(self.database)))

    def as_published(self, wanted: bool = True) -> Self:
        """For reading each row as it was first published."""
        return replace(self, database=self.database.as_published()) if wanted else self

    @classmethod
    def create(cls, folder: Path, overrides: Sequence[str] = (), preset: str | None = None) -> Self:
        """Make a new workspace, with the preset and ``overrides`` written to its config."""
        text = new_file(overrides, preset)
        if (folder / CONFIG).exists():
            raise InputError(f"{folder} is a workspace already; edit its {CONFIG} to change it")
        try:
            folder.mkdir(parents=True, exist_ok=True)
            write_new(folder / CONFIG, text.encode())
        except OSError as error:
            kind = SpillwatchError if error.errno in FULL_DISK else InputError
            raise kind(f"{folder}: cannot make a workspace: {error.strerror}") from None
        workspace = cls.open(folder)
        try:
            with workspace.database.writing():
                return workspace
        except StorageError:
            (folder / CONFIG).unlink()  # or the next try would be refused
            raise

    @classmethod
    def open(cls, folder: Path, overrides: Sequence[str] = ()) -> Self:
        """Open an existing workspace, with ``overrides`` for this use only."""
        if not (folder / CONFIG).is_file():
            raise InputError(
                f"{folder} is not a workspace: it has no {CONFIG}. "
                "Make one with `spillwatch init DIR`, and name it with -C DIR"
            )
        settings = load(folder / CONFIG, overrides)
        database = Database(folder / DATABASE, settings.lock_timeout)
        return cls(folder, settings, database, Secrets(folder))

    def model_lock(self, model: str, wait: bool = True) -> AbstractContextManager[None]:
        """Keep other fits and updates of this model out."""
        name = LOCK if model == DAILY_MODEL else f"spillwatch.model.{model}.lock"
        return self._locked(name, f"fit or update of {model}", wait)

    @contextmanager
    def all_model_locks(self) -> Iterator[None]:
        """Keep every fit and update out."""
        with ExitStack() as locks:
            for model in self.config.models:
                locks.enter_context(self.model_lock(model))
            yield

    def data_lock(self) -> AbstractContextManager[None]:
        """Keep the inputs as they were read until what follows from them is stored."""
        return self._locked(DATA_LOCK, "ingest")

    def channel_lock(self, channel: str) -> AbstractContextManager[None]:
        """Keep another process from sending the same messages."""
        return self._locked(f"spillwatch.channel.{channel}.lock", f"delivery to {channel}")

    def serve_lock(self) -> AbstractContextManager[None]:
        """A workspace has one service."""
        return self._locked("spillwatch.serve.lock", "serve", wait=False)

    @contextmanager
    def _locked(self, name: str, work: str, wait: bool = True) -> Iterator[None]:
        """The system frees the lock if its holder dies."""
        lock = FileLock(self.folder / name)
        try:
            try:
                lock.acquire(timeout=0)
            except Timeout:
                if not wait:
                    raise
                with suppress(Timeout):  # a moment's wait is not worth a message
                    lock.acquire(timeout=min(_QUIET_WAIT, self.config.lock_timeout))
            if not lock.is_locked:
                _log.info("Waiting for another %s in %s to finish", work, self.folder)
                lock.acquire(timeout=self.config.lock_timeout)
        except Timeout:
            raise StorageError(f"{self.folder}: another {work} is still running") from None
        except OSError as error:
            raise StorageError(f"{self.folder} cannot be written: {error.strerror}") from None
        try:
            yield
        finally:
            lock.release()
