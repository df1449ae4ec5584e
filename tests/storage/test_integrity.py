"""Damage is found wherever it lies, and what a crash leaves is not taken for it."""

import shutil
from contextlib import suppress

import duckdb
import pytest

from spillwatch.storage import database as module
from spillwatch.storage import integrity
from spillwatch.storage.database import Damaged, Database, Unusable
from spillwatch.storage.tables import read_table
from tests.disks import full_disk

HEADERS, BLOCK = 3 * 4096, 2**18
SILENCE = "INSERT INTO silences VALUES (1, NULL, NULL, '2030-01-01', '')"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """A file with free blocks, and the log of two commits that a kill would leave."""
    path = tmp_path_factory.mktemp("whole") / "desk.duckdb"
    for statement in (
        "CREATE TABLE gone AS SELECT hash(range) FROM range(130000)",
        "CREATE TABLE kept AS SELECT hash(range) FROM range(130000)",
        "DROP TABLE gone",
    ):
        with Database(path, 0).writing() as connection:
            connection.execute(statement)
    with duckdb.connect(path) as connection:
        connection.execute(SILENCE).execute(SILENCE)
        return path.read_bytes(), integrity.log_of(path).read_bytes()


@pytest.fixture
def path(original, tmp_path):
    (tmp_path / "desk.duckdb").write_bytes(original[0])
    return tmp_path / "desk.duckdb"


def flip(path, at):
    with path.open("r+b") as file:
        file.seek(at)
        byte = file.read(1)[0]
        file.seek(at)
        file.write(bytes([byte ^ 16]))


def write(database):
    with database.writing() as connection:
        connection.execute(SILENCE)


def test_a_flipped_bit_is_found_in_each_header_and_in_each_block_that_is_in_use(path, generator):
    with duckdb.connect(path, read_only=True) as connection:
        query = "SELECT used_blocks FROM pragma_database_size()"
        (used,) = connection.execute(query).fetchone()
    starts = range(HEADERS, path.stat().st_size, BLOCK)
    found = 0
    for at in 9, 60, 4105, 8201, *(start + generator.integers(BLOCK) for start in starts):
        flip(path, at)
        found += bool(integrity.flaw(path))
        flip(path, at)
    assert found == 4 + used < 4 + len(starts)


def test_a_flaw_in_the_log_loses_no_commit_in_silence(path, original):
    log = integrity.log_of(path)
    for at in *range(0, len(original[1]), 23), 34:
        log.write_bytes(original[1])
        flip(log, at)
        with suppress(Damaged):
            assert len(read_table(Database(path, 0), "silences")) == 2, at


def test_a_torn_log_is_no_damage(path, original):
    whole = original[1]
    for torn in *(whole[:end] for end in range(len(whole))), whole + bytes(99), bytes(99):
        integrity.log_of(path).write_bytes(torn)
        assert not integrity.flaw(path), len(torn)


def test_damage_that_comes_later_stops_the_next_write_and_a_mended_file_works(path, tmp_path):
    write(database := Database(path, 0))
    shutil.copy(path, tmp_path / "whole")
    path.write_bytes(cut := path.read_bytes()[:-BLOCK])
    with pytest.raises(Damaged, match="it is cut short"):
        write(database)
    assert path.read_bytes() == cut and not integrity.log_of(path).exists()
    shutil.copy(tmp_path / "whole", path)
    write(database)


def test_the_file_is_checked_once_and_again_when_that_is_long_ago(path, monkeypatch):
    checked = []
    monkeypatch.setattr(integrity, "flaw", checked.append)
    database = Database(path, 0)
    write(database), write(database), read_table(database, "silences")
    assert len(checked) == 1
    monkeypatch.setattr(module, "_TRUST", 0)
    write(database)
    assert len(checked) == 2


def test_a_writer_at_work_is_not_taken_for_damage(path, monkeypatch):
    verdicts = iter(["it is cut short", None])
    monkeypatch.setattr(integrity, "flaw", lambda _: next(verdicts))
    write(Database(path, 0))


def test_a_file_that_cannot_be_made_is_not_left_half(tmp_path):
    with full_disk(), pytest.raises(Unusable, match="Free some space"):
        write(Database(tmp_path / "new.duckdb", 0))
    write(Database(tmp_path / "new.duckdb", 0))
