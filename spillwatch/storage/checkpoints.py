"""Posteriors as data: JSON and NumPy's npz, which has a checksum for each array. No pickle.

A model's npz is kept in its own table, in order, as 64-bit words. DuckDB writes those straight to
the file, twice as fast as a blob, which goes through its log first. It passes in pieces, so
that it is never in memory twice.
"""

import io
import json
import threading
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import date
from pathlib import Path
from typing import IO, Any, cast

import duckdb
import numpy as np
import pandas as pd
from numpy.lib import format as npy
from numpy.typing import NDArray

from spillwatch.errors import SpillwatchError
from spillwatch.records import Checkpoint
from spillwatch.storage.database import Database

_PIECE = 10 * 122_880  # words that pass at a time: whole row groups, which skip the log
_ROOM = 2**24  # bytes that each of DuckDB's threads may need for them
_BEFORE_LENGTHS = 26  # bytes of a zip entry, up to the lengths of its name and its extra field
_FRAME = 100  # bytes: the most that it has around its name and its content
_LONGEST_HEADER = 4096  # bytes, of an array


class DamagedCheckpoint(SpillwatchError):
    """The stored posterior cannot be read back."""


def replace(connection: duckdb.DuckDBPyConnection, model: str, checkpoint: Checkpoint) -> None:
    """Put the model's checkpoint in place of its last, inside the caller's transaction."""
    row = [model, checkpoint.date, json.dumps(checkpoint.description)]
    connection.execute("DELETE FROM checkpoints WHERE model = ?", [model])
    connection.execute("INSERT INTO checkpoints VALUES (?, ?, ?)", row)
    _make_table(connection, model)
    with _streaming(connection, sum(array.nbytes for array in checkpoint.arrays.values())):
        _pack(table := _Writer(connection, model), checkpoint.arrays)
        table.finish()


def copy_arrays(connection: duckdb.DuckDBPyConnection, model: str, attached: str) -> None:
    """From another database, inside the caller's transaction."""
    _make_table(connection, model)
    connection.execute(f"INSERT INTO {_table(model)} FROM {attached}.{_table(model)}")


def _make_table(connection: duckdb.DuckDBPyConnection, model: str) -> None:
    connection.execute(
        f"CREATE OR REPLACE TABLE {_table(model)} (word BIGINT USING COMPRESSION uncompressed)"
    )


def load(database: Database, model: str, only: str = "") -> Checkpoint | None:
    """The model's checkpoint, if it has one, with the arrays whose names begin with ``only``."""
    with database.reading() as connection:
        query = "SELECT date, description FROM checkpoints WHERE model = ?"
        if not (row := connection.execute(query, [model]).fetchone()):
            return None
        try:
            table = _Reader(connection, model)
            with _streaming(connection, table.size):
                return _unpack(row, table, only)
        except (duckdb.CatalogException, DamagedCheckpoint) as error:
            cause = error if isinstance(error, DamagedCheckpoint) else "it has no arrays"
            raise DamagedCheckpoint(
                f"the {model} checkpoint in {database.path} is damaged ({cause}); the next update "
                f"makes a new one, as does `spillwatch fit --model {model} --refit`"
            ) from error


def read_all(database: Database) -> None:
    """Raise if any model's checkpoint is damaged."""
    with database.reading() as connection:
        models = connection.execute("SELECT model FROM checkpoints ORDER BY model").fetchall()
    for (model,) in models:
        load(database, model)


@contextmanager
def _streaming(connection: duckdb.DuckDBPyConnection, size: int) -> Iterator[None]:
    """DuckDB would keep a copy of each block that passes. That matters if they are many."""
    if size < 4 * _ROOM:
        yield
        return
    query = "SELECT sum(memory_usage_bytes), current_setting('threads') FROM duckdb_memory()"
    used, threads = connection.execute(query).fetchall()[0]
    connection.execute(f"SET memory_limit = '{used + _ROOM * (4 + threads)}B'")
    try:
        yield
    finally:
        with suppress(duckdb.Error):  # a failed transaction stops the engine
            connection.execute("RESET memory_limit")


class _Writer:
    """A model's table as a file, which is stored a piece at a time."""

    def __init__(self, connection: duckdb.DuckDBPyConnection, model: str) -> None:
        self._connection, self._table = connection, _table(model)
        self._piece, self._filled = np.empty(8 * _PIECE, np.uint8), 0

    def write(self, content: Any) -> int:
        left = np.frombuffer(content, np.uint8)
        while len(left):
            taken, left = np.split(left, [len(self._piece) - self._filled])
            self._piece[self._filled : self._filled + len(taken)] = taken
            self._filled += len(taken)
            if self._filled == len(self._piece):
                self._store()
        return len(content)

    def flush(self) -> None:
        pass

    def finish(self) -> None:
        self.write(bytes(-self._filled % 8))  # a zip file may have a tail
        self._store()

    def _store(self) -> None:
        words, self._filled = self._piece[: self._filled].view("<i8"), 0
        self._connection.register("incoming", pd.DataFrame({"word": words}, copy=False))
        self._connection.execute(f"INSERT INTO {self._table} FROM incoming")


class _Reader(io.RawIOBase):
    """A model's table as a file, of which only what is read is fetched."""

    def __init__(self, connection: duckdb.DuckDBPyConnection, model: str) -> None:
        self._connection, self._table, self._at = connection, _table(model), 0
        self._fetched = -1, np.empty(0, np.uint8)  # the last piece, and its number
        self.size = 8 * connection.execute(f"SELECT count(*) FROM {self._table}").fetchall()[0][0]

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = max(offset + (0, self._at, self.size)[whence], 0)
        return self._at

    def readinto(self, buffer: Any) -> int:
        left = whole = np.frombuffer(buffer, np.uint8)
        while len(left):
            number, skipped = divmod(self._at, 8 * _PIECE)
            if not len(found := self._piece(number)[skipped : skipped + len(left)]):
                break
            left[: len(found)] = found
            left, self._at = left[len(found) :], self._at + len(found)
        return len(whole) - len(left)

    def _piece(self, number: int) -> NDArray[np.uint8]:
        if number != self._fetched[0]:
            first = number * _PIECE
            query = f"FROM {self._table} WHERE rowid BETWEEN {first} AND {first + _PIECE - 1}"
            words = np.asarray(self._connection.sql(query).fetchnumpy()["word"], "<i8")
            self._fetched = number, words.view(np.uint8)
        return self._fetched[1]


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
            _pack(file, {"about": about} | checkpoint.arrays)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def read_file(path: Path) -> Checkpoint | None:
    """What `write_file` kept; None if it is missing or damaged."""
    try:
        arrays = _unpack((date.min, "{}"), io.BytesIO(path.read_bytes())).arrays
        day, description = arrays.pop("about").tolist()
    except (OSError, KeyError, DamagedCheckpoint):
        return None
    return Checkpoint(date.fromisoformat(day), json.loads(description), arrays)


def _pack(file: Any, arrays: Mapping[str, NDArray[Any]]) -> None:
    """As ``np.savez``, without its copies."""
    if any(array.dtype.hasobject for array in arrays.values()):
        raise ValueError("a checkpoint cannot hold objects")
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            plain = np.asarray(array, order="C")
            with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                npy.write_array_header_1_0(entry, npy.header_data_from_array_1_0(plain))
                entry.write(plain.reshape(-1).view(np.uint8).data)


def _unpack(row: tuple[Any, ...], file: io.BytesIO | _Reader, only: str = "") -> Checkpoint:
    try:
        with zipfile.ZipFile(cast(IO[bytes], file)) as archive:
            entries, end = archive.infolist(), archive.start_dir
        for one in entries[-1:]:  # the list has no checksum, and a flaw in it can hide the rest
            if end - one.header_offset - len(one.filename) - one.file_size > _FRAME:
                raise ValueError("its list of arrays is cut short")
        entries = [one for one in entries if one.filename.startswith(only)]
        arrays = {one.filename.removesuffix(".npy"): _array(file, one) for one in entries}
        return Checkpoint(row[0], dict(json.loads(row[1])), arrays)
    except (zipfile.BadZipFile, ValueError, TypeError, EOFError, RuntimeError, OSError) as error:
        raise DamagedCheckpoint(str(error)) from error


def _array(file: io.BytesIO | _Reader, entry: zipfile.ZipInfo) -> NDArray[Any]:
    """Read straight into its place, where `zipfile` and ``np.load`` would each make a copy."""
    file.seek(entry.header_offset + _BEFORE_LENGTHS)
    name, extra = np.frombuffer(file.read(4) or b"", "<u2").tolist()
    if (file.read(name + extra) or b"")[
        :name
    ] != entry.filename.encode() or entry.file_size != entry.compress_size:
        raise ValueError(f"{entry.filename!r} is not where it should be")
    content = np.empty(entry.file_size, np.uint8)
    if file.readinto(content.data) != len(content) or zlib.crc32(content.data) != entry.CRC:
        raise ValueError(f"{entry.filename!r} fails its checksum")
    npy.read_magic(header := io.BytesIO(content[:_LONGEST_HEADER].data))
    shape, is_fortran, dtype = npy.read_array_header_1_0(header)
    return content[header.tell() :].view(dtype).reshape(shape, order="F" if is_fortran else "C")
