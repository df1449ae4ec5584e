"""A workspace as one zip file, and back. Both are safe beside ``serve``."""

import os
import shutil
import tempfile
import zipfile
import zlib
from pathlib import Path

from spillwatch.errors import InputError, SpillwatchError
from spillwatch.monitor.config.file import load
from spillwatch.monitor.workspace import CONFIG, DATABASE, Workspace
from spillwatch.records import DAILY_MODEL
from spillwatch.storage import copies


def save(workspace: Workspace, target: Path) -> None:
    """Write the config and a checked copy of the database, whole or not at all."""
    if target.exists() and not _is_backup(target):
        raise InputError(f"{target} exists and is no backup; name another file")
    if not target.parent.is_dir():
        raise InputError(f"{target.parent} is not a folder")
    with tempfile.TemporaryDirectory(prefix=".backup-", dir=target.parent) as folder:
        copy, draft = Path(folder, DATABASE), Path(folder, "backup.zip")
        copies.copy(workspace.database, copy)
        draft.touch(0o600)
        with zipfile.ZipFile(
            draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False
        ) as archive:
            archive.write(workspace.folder / CONFIG, CONFIG)
            archive.write(copy, DATABASE)
        _flush(draft)
        draft.replace(target)


def restore(source: Path, home: Path, overrides: list[str]) -> Path | None:
    """Put the backup's database in ``home``, and its config if there is none.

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
            copies.check(new)
        except (KeyError, EOFError, zipfile.BadZipFile, zlib.error, SpillwatchError) as error:
            raise InputError(f"{source}: not a whole backup: {error}") from None
        _flush(new)
        if not (home / CONFIG).exists():
            load(settings, overrides)
            settings.replace(home / CONFIG)
        workspace = Workspace.open(home, overrides)
        kept = home / f"before-restore-{workspace.clock():%Y%m%dT%H%M%S%f}.duckdb"
        with workspace.model_lock(DAILY_MODEL), workspace.data_lock():
            copies.replace(workspace.database, new, kept)
    return kept if kept.exists() else None


def _is_backup(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return sorted(archive.namelist()) == sorted([CONFIG, DATABASE])


def _flush(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())
