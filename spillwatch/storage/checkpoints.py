"""Posteriors as data: JSON and NumPy's npz, which has a checksum for each array. No pickle.

A model's npz is kept in its own table, in order, as 64-bit words. DuckDB writes those straight to
the file, twice as fast as a blob, which goes through its log first.
"""

import io
import json
import threading
import zipfile
from datetime import date
from pathlib import Path
from typing import IO, Any

import duckdb
import numpy as np
import pandas as pd

from spillwatch.errors import SpillwatchError
from spillwatch.records import Checkpoint
from spillwatch.storage.database import Database


class DamagedCheckpoint(SpillwatchError):
    """The stored posterior cannot be read back."""


Packed = tuple[list[object], pd.DataFrame]  # a row of ``checkpoints``, and the words


def pack(checkpoint: Checkpoint) -> Packed:
    """Make it ready for `replace`. Packing first keeps the transaction short."""
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **checkpoint.arrays)
    buffer.write(bytes(-buffer.tell() % 8))  # a zip file may have a tail
    words = pd.DataFrame({"word": np.frombuffer(buffer.getbuffer(), "<i8")}, copy=False)
    return [checkpoint.date, json.dumps(checkpoint.description)], words


def replace(connection: duckdb.DuckDBPyConnection, model: str, packed: Packed) -> None:
    """Put the model's checkpoint in place of its last, inside the caller's transaction."""
    connection.execute("DELETE FROM checkpoints WHERE model = ?", [model])
    connection.execute("INSERT INTO checkpoints VALUES (?, ?, ?)", [model, *packed[0]])
    connection.register("incoming", packed[1])
    _fill(connection, model, "incoming")


def copy_arrays(connection: duckdb.DuckDBPyConnection, model: str, attached: str) -> None:
    """From another database, inside the caller's transaction."""
    _fill(connection, model, f"{attached}.{_table(model)}")


def _fill(connection: duckdb.DuckDBPyConnection, model: str, source: str) -> None:
    connection.execute(
        f"CREATE OR REPLACE TABLE {_table(model)} (word BIGINT USING COMPRESSION uncompressed);"
        f"INSERT INTO {_table(model)} FROM {source}"
    )


def load(database: Database, model: str, only: str = "") -> Checkpoint | None:
    """The model's checkpoint, if it has one, with the arrays whose names begin with ``only``."""
    with database.reading() as connection:
        query = "SELECT date, description FROM checkpoints WHERE model = ?"
        if not (row := connection.execute(query, [model]).fetchone()):
            return None
        try:
            if only:
                return _unpack(
                    row, io.BufferedReader(_Words(connection, model), 2**18), model, only
                )
            words = connection.execute(f"FROM {_table(model)}").fetchnumpy()["word"]
        except duckdb.CatalogException:
            raise DamagedCheckpoint(f"the {model} checkpoint has no arrays") from None
    return _unpack(row, io.BytesIO(np.asarray(words, "<i8").tobytes()), model)


class _Words(io.RawIOBase):
    """A model's table as a file, of which only what is read is fetched."""

    def __init__(self, connection: duckdb.DuckDBPyConnection, model: str) -> None:
        self._connection, self._table, self._at = connection, _table(model), 0
        self._size = 8 * connection.execute(f"SELECT count(*) FROM {self._table}").fetchall()[0][0]

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = max(offset + (0, self._at, self._size)[whence], 0)
        return self._at

    def readinto(self, buffer: Any) -> int:
        first, skipped = divmod(self._at, 8)
        last = (self._at + len(buffer)) // 8
        query = f"FROM {self._table} WHERE rowid BETWEEN {first} AND {last}"
        words = np.asarray(self._connection.execute(query).fetchnumpy()["word"], "<i8")
        found = words.view(np.uint8)[skipped : skipped + len(buffer)]
        buffer[: len(found)] = found.data
        self._at += len(found)
        return len(found)


def description(database: Database, model: str) -> dict[str, Any] | None:
    """Of the model's checkpoint, if it has one that says what it is."""
    with database.reading() as connection:
        query = "SELECT description FROM checkpoints WHERE model = ?"
        row = connection.execute(query, [model]).fetchone()
    try:
        return dict(json.loads(row[0])) if row else None
    except (ValueError, TypeError):
        return None


def _table(model: str) -> str:
    if not model.isidentifier():
        raise ValueError(f"{model!r} cannot name a model")
    return f"checkpoint_{model}"


def write_file(path: Path, checkpoint: Checkpoint) -> None:
    """Keep a checkpoint outside the database, whole or not at all."""
    about = np.array([checkpoint.date.isoformat(), json.dumps(checkpoint.description)])
    draft = path.with_name(f"{path.name}.{threading.get_native_id()}")
    try:
        with draft.open("wb") as file:
            np.savez(file, allow_pickle=False, about=about, **checkpoint.arrays)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def read_file(path: Path) -> Checkpoint | None:
    """What `write_file` kept; None if it is missing or damaged."""
    try:
        arrays = _unpack((date.min, "{}"), io.BytesIO(path.read_bytes()), path.name).arrays
        day, description = arrays.pop("about").tolist()
    except (OSError, KeyError, DamagedCheckpoint):
        return None
    return Checkpoint(date.fromisoformat(day), json.loads(description), arrays)


def _unpack(row: tuple[Any, ...], file: IO[bytes], model: str, only: str = "") -> Checkpoint:
    try:
        with zipfile.ZipFile(file) as archive:
            # Reading an entry to its end is what verifies its checksum.
            arrays = {
                name.removesuffix(".npy"): np.load(
                    io.BytesIO(archive.read(name)), allow_pickle=False
                )
                for name in archive.namelist()
                if name.startswith(only)
            }
        return Checkpoint(row[0], dict(json.loads(row[1])), arrays)
    except (zipfile.BadZipFile, ValueError, TypeError, EOFError, RuntimeError, OSError) as error:
        raise DamagedCheckpoint(f"the {model} checkpoint is damaged ({error})") from error
