import subprocess
import sys
from datetime import date

import duckdb
import numpy as np
import pandas as pd
import pytest

from spillwatch.errors import InputError, SpillwatchError
from spillwatch.ingest.panel import to_panel
from spillwatch.records import Checkpoint, Observations
from spillwatch.storage import checkpoints, observations, results, schema
from spillwatch.storage.database import Database


@pytest.fixture
def database(tmp_path):
    return Database(tmp_path / "it's here.duckdb", patience=30)


def closes(columns, kind="prices"):
    frame = pd.DataFrame(columns, dtype=float)
    frame.index = pd.bdate_range("2020-01-06", periods=len(frame))
    return Observations(frame, dict.fromkeys(columns, kind))


def test_a_correction_is_a_revision_and_a_blank_erases_nothing(database):
    assert observations.append(database, closes({"A": [1, 2]})) == (2, 0, 0)
    later = closes({"A": [None, 2.5, 3]})
    assert observations.append(database, later, dry_run=True) == (1, 1, 0)
    assert observations.append(database, later) == (1, 1, 0)
    assert observations.append(database, later) == (0, 0, 2)
    assert observations.load(database).values["A"].tolist() == [1, 2.5, 3]
    stored = results.read_table(database, "observations")
    assert stored[["value", "revision"]].to_numpy().tolist() == [[1, 0], [2, 0], [2.5, 1], [3, 0]]


def test_the_returns_table_is_what_the_model_sees(database):
    name = "x'); DROP TABLE signals; --"
    observations.append(database, closes({name: [100, None, 90, 95], "B": [None, 5, 6, 7]}))
    observations.append(database, closes({"C": [-1, 0.5, None, 2]}, "returns"))
    data = observations.load(database)
    table = results.read_table(database, "returns").pivot(
        index="date", columns="market", values="return"
    )
    panel = to_panel(data, list(table.columns), data.values.index[-1])
    np.testing.assert_allclose(table, panel.returns)
    assert table[name].dropna().tolist() == pytest.approx(100 * np.log([0.9, 95 / 90]))


def test_a_change_of_kind_stores_nothing(database):
    observations.append(database, closes({"B": [1, 2]}))
    with pytest.raises(InputError, match="'B' is stored as prices"):
        observations.append(database, closes({"A": [1, 2], "B": [-1, 2]}, "returns"))
    assert observations.load(database).kinds == {"B": "prices"}


def test_migrations_keep_the_data_and_a_later_schema_is_refused(database, monkeypatch):
    observations.append(database, closes({"A": [1, 2]}))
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
    packed = checkpoints.pack(saved)
    with database.writing() as connection:
        checkpoints.replace(connection, "model", packed)
    loaded = checkpoints.load(database, "model")
    assert (loaded.date, loaded.description) == (saved.date, saved.description)
    np.testing.assert_equal(loaded.arrays, saved.arrays)

    damaged = bytearray(packed[2])
    damaged[1000] ^= 1
    with database.writing() as connection:
        checkpoints.replace(connection, "model", [*packed[:2], bytes(damaged)])
    with pytest.raises(checkpoints.DamagedCheckpoint):
        checkpoints.load(database, "model")


def test_another_process_is_waited_out(database):
    observations.append(database, closes({"A": [1, 2]}))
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
        assert observations.append(database, closes({"A": [1, 2, 3]})).new == 1


def test_a_file_that_is_no_database_gets_a_message(database):
    database.path.write_bytes(b"not a database" * 1000)
    with pytest.raises(SpillwatchError, match=r"here\.duckdb"):
        observations.load(database)
