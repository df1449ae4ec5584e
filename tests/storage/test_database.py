import io
import subprocess
import sys
from datetime import date

import duckdb
import numpy as np
import pandas as pd
import pytest

from spillwatch.errors import SpillwatchError
from spillwatch.records import Checkpoint
from spillwatch.storage import checkpoints, observations, schema
from spillwatch.storage.database import Database
from spillwatch.storage.tables import read_table


@pytest.fixture
def database(tmp_path):
    return Database(tmp_path / "it's here.duckdb", patience=30)


def append(database, columns):
    frame = pd.DataFrame(columns, dtype=float)
    frame.index = pd.bdate_range("2020-01-06", periods=len(frame))
    rows = observations.long_form(frame).assign(earlier=0, load_id=0, change=0)
    with database.writing() as connection:
        observations.append(connection, "observations", rows, dict.fromkeys(columns, "prices"), {})


def test_a_correction_is_a_revision_and_a_blank_erases_nothing(database):
    name = "x'); DROP TABLE signals; --"
    append(database, {name: [1, 2], "B": [None, 7]})
    append(database, {name: [None, 2.5, 3]})
    append(database, {name: [None, 2.25]})
    np.testing.assert_array_equal(
        observations.load(database).values[[name, "B"]].T, [[1, 2.25, 3], [np.nan, 7, np.nan]]
    )
    stored = read_table(database, "observations").query("market != 'B'")
    assert stored["value"].tolist() == [1, 2, 2.5, 2.25, 3]
    assert stored["revision"].tolist() == [0, 0, 1, 2, 0]


def test_a_file_of_the_first_schema_keeps_its_closes_and_returns(database):
    with duckdb.connect(database.path) as connection:
        connection.execute(schema.MIGRATIONS[0])
        connection.execute("""
            CREATE TABLE schema_version AS SELECT 1 AS version;
            INSERT INTO markets VALUES ('A', 'prices');
            INSERT INTO observations VALUES ('2020-01-06', 'A', 100, 0), ('2020-01-07', 'A', 90, 0)
        """)
    assert observations.load(database).values["A"].tolist() == [100, 90]
    returns = read_table(database, "returns")["return"]
    assert returns.tolist() == pytest.approx([100 * np.log(0.9)])


def test_migrations_keep_the_data_and_a_later_schema_is_refused(database, monkeypatch):
    append(database, {"A": [1, 2]})
    released = schema.MIGRATIONS
    step = "ALTER TABLE markets ADD COLUMN note TEXT;"
    monkeypatch.setattr(schema, "MIGRATIONS", [*released, step, "SELECT no_such_column"])
    with pytest.raises(duckdb.BinderException):
        observations.load(database)
    with duckdb.connect(database.path) as connection:
        assert schema.version(connection) == len(released)
    monkeypatch.setattr(schema, "MIGRATIONS", [*released, step])
    assert observations.load(database).values["A"].tolist() == [1, 2]
    monkeypatch.setattr(schema, "MIGRATIONS", released)
    with pytest.raises(SpillwatchError, match="upgrade Spillwatch"):
        observations.load(database)


def test_a_checkpoint_comes_back_whole_and_one_flipped_bit_is_noticed(database, generator):
    saved = Checkpoint(date(2020, 1, 6), {"markets": ["Ä"]}, {"a.b": generator.random((50, 8))})
    with database.writing() as connection:
        checkpoints.replace(connection, "model", saved)
    loaded = checkpoints.load(database, "model")
    assert (loaded.date, loaded.description) == (saved.date, saved.description)
    np.testing.assert_equal(loaded.arrays, saved.arrays)

    with database.writing() as connection:
        connection.execute("UPDATE checkpoint_model SET word = xor(word, 1) WHERE rowid = 125")
    with pytest.raises(checkpoints.DamagedCheckpoint):
        checkpoints.load(database, "model")


def test_another_process_is_waited_out(database):
    append(database, {"A": [1, 2]})
    script = """if True:
        import duckdb, sys, time
        connection = duckdb.connect(sys.argv[1])
        print(flush=True), input(), time.sleep(0.3)
    """
    command = [sys.executable, "-c", script, database.path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as notebook:
        notebook.stdout.readline()
        with pytest.raises(SpillwatchError, match="another process"):
            observations.load(Database(database.path, patience=0.1))
        notebook.stdin.write(b"\n")
        notebook.stdin.flush()
        append(database, {"A": [None, None, 3]})
    assert observations.load(database).values["A"].tolist() == [1, 2, 3]


def test_a_file_that_is_no_database_gets_a_message(database):
    database.path.write_bytes(b"not a database" * 1000)
    with pytest.raises(SpillwatchError, match=r"here\.duckdb"):
        observations.load(database)


def test_some_of_a_checkpoints_arrays_are_read_alone(tmp_path, generator):
    database = Database(tmp_path / "one.duckdb", 1)
    arrays = {name: generator.random(100_003).astype("f4") for name in ("a.x", "b.x", "a.y")}
    for _ in range(2):  # the second takes the first's place
        saved = Checkpoint(date(2026, 1, 5), {}, arrays)
        with database.writing() as connection:
            checkpoints.replace(connection, "contagion", saved)
    found = checkpoints.load(database, "contagion", "a.").arrays
    assert found.keys() == {"a.x", "a.y"}
    assert all(np.array_equal(found[name], arrays[name]) for name in found)
    with database.writing() as connection:
        connection.execute("UPDATE checkpoint_contagion SET word = 7 WHERE rowid = 20000")
    with pytest.raises(checkpoints.DamagedCheckpoint):
        checkpoints.load(database, "contagion", "a.")


def test_a_checkpoint_of_many_pieces_is_numpys_npz_whatever_its_arrays(
    database, generator, monkeypatch
):
    monkeypatch.setattr(checkpoints, "_PIECE", 1000)
    values = generator.random((70, 99))
    arrays = {"plain": values, "turned": values.T, "text": np.array(["é", "ab"])}
    arrays |= {"one": np.array(3), "none": np.empty((0, 0)), "odd": values[0] > 0.5}
    with database.writing() as connection:
        checkpoints.replace(connection, "model", Checkpoint(date(2026, 1, 5), {}, arrays))
        words = connection.execute("FROM checkpoint_model").fetchnumpy()["word"]
    for found in checkpoints.load(database, "model").arrays, np.load(io.BytesIO(words.tobytes())):
        for name, array in arrays.items():
            np.testing.assert_array_equal(found[name], array, strict=True)


def test_any_damage_to_a_checkpoint_is_noticed_or_harmless(tmp_path):
    arrays, path = {"a": np.arange(5.0), "b": np.arange(3)}, tmp_path / "fit.npz"
    checkpoints.write_file(path, Checkpoint(date(2026, 1, 5), {}, arrays))
    whole = path.read_bytes()
    for place in range(len(whole)):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x81]) + whole[place + 1 :])
        if found := checkpoints.read_file(path):
            np.testing.assert_equal(found.arrays, arrays)


def test_a_large_checkpoint_leaves_the_memory_limit_as_it_was(database, generator):
    query, arrays = "SELECT current_setting('memory_limit')", {"a": generator.random(9_000_000)}
    with database.writing() as connection:
        before = connection.execute(query).fetchall()
        checkpoints.replace(connection, "model", Checkpoint(date(2026, 1, 5), {}, arrays))
    with database.reading() as connection:
        assert np.array_equal(checkpoints.load(database, "model").arrays["a"], arrays["a"])
        assert connection.execute(query).fetchall() == before


def test_reads_inside_a_read_share_it_and_the_file_is_then_free(database):
    append(database, {"A": [1, 2]})
    with database.waiting(0).reading() as outer, database.waiting(0).reading() as inner:
        assert inner is outer
    append(Database(database.path, patience=0), {"A": [None, None, 3]})
    assert observations.load(database).values["A"].tolist() == [1, 2, 3]
