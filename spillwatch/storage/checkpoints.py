"""Posteriors as data: JSON and NumPy's npz, which has a checksum for each array. No pickle."""

import io
import json
import os
import zipfile
from datetime import date
from pathlib import Path
from typing import Any

import duckdb
import numpy as np

from spillwatch.errors import SpillwatchError
from spillwatch.records import Checkpoint
from spillwatch.storage.database import Database


class DamagedCheckpoint(SpillwatchError):
    """The stored posterior cannot be read back."""


def pack(checkpoint: Checkpoint) -> list[object]:
    """The values for `replace`. Packing first keeps the transaction short."""
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **checkpoint.arrays)
    return [checkpoint.date, json.dumps(checkpoint.description), buffer.getvalue()]


def replace(connection: duckdb.DuckDBPyConnection, model: str, packed: list[object]) -> None:
    """Put the model's checkpoint in place of its last, inside the caller's transaction."""
    connection.execute("DELETE FROM checkpoints WHERE model = ?", [model])
    connection.execute("INSERT INTO checkpoints VALUES (?, ?, ?, ?)", [model, *packed])


def load(database: Database, model: str) -> Checkpoint | None:
    """The model's checkpoint, if it has one."""
    with database.reading() as connection:
        row = connection.execute(
            "SELECT date, description, arrays FROM checkpoints WHERE model = ?", [model]
        ).fetchone()
    return _unpack(row, model) if row else None


def write_file(path: Path, checkpoint: Checkpoint) -> None:
    """Keep a checkpoint outside the database, whole or not at all."""
    about = np.array([checkpoint.date.isoformat(), json.dumps(checkpoint.description)])
    draft = path.with_name(f"{path.name}.{os.getpid()}")
    with draft.open("wb") as file:
        np.savez(file, allow_pickle=False, about=about, **checkpoint.arrays)
    draft.replace(path)


def read_file(path: Path) -> Checkpoint | None:
    """What `write_file` kept; None if it is missing or damaged."""
    try:
        arrays = _unpack((date.min, "{}", path.read_bytes()), path.name).arrays
        day, description = arrays.pop("about").tolist()
    except (OSError, KeyError, DamagedCheckpoint):
        return None
    return Checkpoint(date.fromisoformat(day), json.loads(description), arrays)


def _unpack(row: tuple[Any, ...], model: str) -> Checkpoint:
    try:
        with zipfile.ZipFile(io.BytesIO(row[2])) as archive:
            # Reading an entry to its end is what verifies its checksum.
            arrays = {
                name.removesuffix(".npy"): np.load(
                    io.BytesIO(archive.read(name)), allow_pickle=False
                )
                for name in archive.namelist()
            }
        return Checkpoint(row[0], dict(json.loads(row[1])), arrays)
    except (zipfile.BadZipFile, ValueError, TypeError, EOFError, RuntimeError, OSError) as error:
        raise DamagedCheckpoint(f"the {model} checkpoint is damaged ({error})") from error
