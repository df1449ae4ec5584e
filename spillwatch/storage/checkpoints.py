"""Posteriors as data: JSON and NumPy's npz, which has a checksum for each array. No pickle."""

import io
import json
import zipfile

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
    if row is None:
        return None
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
