"""A workspace as one zip file, and back. Both are safe beside ``serve``."""

import logging
import os
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from spillwatch.errors import InputError, SpillwatchError
from spillwatch.monitor.config.file import load
from spillwatch.monitor.workspace import CONFIG, DATABASE, Workspace, write_new
from spillwatch.records import identifier, listed
from spillwatch.storage import copies, limits, provenance
from spillwatch.storage.database import Damaged, Database, StorageError
from spillwatch.storage.tables import read_table

_BOOKS = "books/"  # and a hash of the path that the config gives
_log = logging.getLogger(__name__)


def save(workspace: Workspace, target: Path, prepare: Callable[[Workspace], None]) -> None:
    """Write it whole or not at all. ``prepare`` may add to the copy, which is then checked."""
    if target.exists() and not _is_backup(target):
        raise InputError(f"{target} exists and is no backup; name another file")
    if not target.parent.is_dir():
        raise InputError(f"{target.parent} is not a folder")
    with tempfile.TemporaryDirectory(prefix=".backup-", dir=target.parent) as folder:
        copy, draft = Path(folder, DATABASE), Path(folder, "backup.zip")
        copies.copy(workspace.database, copy)
        prepare(replace(workspace, database=Database(copy, 0)))
        copies.check(copy)
        draft.touch(0o600)
        with zipfile.ZipFile(
            draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False
        ) as archive:
            archive.write(workspace.folder / CONFIG, CONFIG)
            archive.write(copy, DATABASE)
            for member, path in _book_files(workspace).items():
                try:
                    archive.writestr(member, path.read_bytes())
                except OSError as error:
                    _log.warning("The backup lacks %s: %s", path, error.strerror)
        _flush(draft)
        draft.replace(target)


def restore(source: Path, home: Path, overrides: list[str]) -> Path | None:
    """Put the backup's database in ``home``, and its other files where there are none.

    Returns where the database that was there is kept.
    """
    if not zipfile.is_zipfile(source):
        raise InputError(f"{source}: {'not a backup' if source.exists() else 'no such file'}")
    home.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".restore-", dir=home) as folder:
        new, settings = Path(folder, DATABASE), Path(folder, CONFIG)
        try:
            with zipfile.ZipFile(source) as archive:
                for path in new, settings:
                    with archive.open(path.name) as packed, path.open("wb") as file:
                        shutil.copyfileobj(packed, file)
                if damaged := archive.testzip():
                    raise zipfile.BadZipFile(f"{damaged} is damaged")
            copies.check(new)
        except Damaged:
            raise InputError(f"{source}: not a whole backup: its database is damaged") from None
        except StorageError:  # the disk's fault, and not the backup's
            raise
        except (KeyError, EOFError, zipfile.BadZipFile, zlib.error, SpillwatchError) as error:
            raise InputError(f"{source}: not a whole backup: {error}") from None
        if not (home / CONFIG).exists():
            load(settings, overrides)
            settings.replace(home / CONFIG)
        workspace = Workspace.open(home, overrides)
        kept = home / f"before-restore-{workspace.clock():%Y%m%dT%H%M%S%f}.duckdb"
        if settings.exists() and settings.read_bytes() != (home / CONFIG).read_bytes():
            _log.warning("The config here is not the backup's, and stays; figures may differ")
        _restore_book_files(workspace, source)
        with workspace.all_model_locks(), workspace.data_lock():
            _carry_over(workspace.database, Database(new, 0))
            copies.fold_log(new)
            _flush(new)
            copies.replace(workspace.database, new, kept)
    return kept if kept.exists() else None


def _book_files(workspace: Workspace) -> dict[str, Path]:
    files = {book.file for book in workspace.config.books.values() if book.file}
    return {_BOOKS + identifier(file): workspace.folder / file for file in sorted(files)}


def _restore_book_files(workspace: Workspace, source: Path) -> None:
    """Nothing is overwritten, and nothing is written outside the workspace."""
    with zipfile.ZipFile(source) as archive:
        for member, path in _book_files(workspace).items():
            if path.exists():
                continue
            inside = path.resolve().is_relative_to(workspace.folder.resolve())
            if inside and member in archive.namelist():
                path.parent.mkdir(parents=True, exist_ok=True)
                write_new(path, archive.read(member))
            else:
                _log.warning("The positions file %s is missing; put it back", path)


def _carry_over(old: Database, new: Database) -> None:
    """The days since the backup keep their positions and limits. What else is undone is logged."""
    if not old.path.exists():
        return
    old = old.waiting(5).salvaging()
    try:
        holdings, judged = provenance.all_holdings(old), limits.of_days(old)
        last_limits = limits.until(old)
        later = {name: read_table(old, name) for name in ("loads", "corrections")}
    except SpillwatchError:  # it may be damaged, or of a later release
        _log.warning(
            "The database that is replaced cannot be read. Repeat any loads and corrections that "
            "came after the backup; the days since get today's positions and limits"
        )
        return
    provenance.reserve_holdings(new, holdings)
    limits.keep_for_later(new, judged)
    loads, corrections = (rows.iloc[len(read_table(new, name)) :] for name, rows in later.items())
    of_limits = corrections["action"] == limits.ACTION
    limits.carry_over(new, last_limits, corrections[of_limits])
    for name, undone in (
        ("loads", loads["source"]),
        ("corrections", corrections["action"][~of_limits]),
    ):
        if len(undone):
            _log.warning("These %s came after the backup: %s", name, listed([*undone]))


def _is_backup(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return sorted(n for n in archive.namelist() if not n.startswith(_BOOKS)) == sorted(
            [CONFIG, DATABASE]
        )


def _flush(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())
