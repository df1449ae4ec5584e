import subprocess
import sys
import zipfile
from unittest.mock import Mock

import pytest


@pytest.fixture
def saved(fitted, tmp_path):
    fitted("backup", tmp_path / "saved.zip")
    return tmp_path / "saved.zip"


def test_a_backup_makes_a_workspace_that_carries_on_alike(fitted, saved, closes, new_desk):
    other = new_desk("other")
    other.folder /= "new"
    other("restore", saved)
    for desk in fitted, other:
        desk.ingest(closes)
        desk("update")
    assert other.dump() == fitted.dump()


@pytest.mark.parametrize("damaged", [False, True])
def test_a_restore_keeps_what_it_replaces(fitted, saved, closes, damaged, monkeypatch):
    before, path = fitted.dump("observations", "signals"), fitted.folder / "spillwatch.duckdb"
    fitted.ingest(closes)
    if damaged:
        path.write_bytes(b"\1" * 50_000)
    else:  # on a disk that gives a file no second name
        monkeypatch.setattr("pathlib.Path.hardlink_to", Mock(side_effect=PermissionError))
    replaced = path.read_bytes()
    fitted("restore", saved)
    assert fitted.dump("observations", "signals") == before
    assert next(fitted.folder.glob("before-restore-*.duckdb")).read_bytes() == replaced


def test_what_a_killed_writer_committed_is_in_the_backup(fitted, saved):
    script = (
        "import duckdb, os, sys; c = duckdb.connect(sys.argv[1]);"
        "c.execute(\"INSERT INTO silences VALUES (1, NULL, NULL, '2030-01-01', '')\"); os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", script, fitted.folder / "spillwatch.duckdb"], check=True)
    assert (fitted.folder / "spillwatch.duckdb.wal").exists()
    fitted("backup", saved)
    fitted("restore", saved)
    assert len(fitted.table("silences")) == 1


def test_bad_backups_change_nothing(fitted, saved, tmp_path):
    before, whole = fitted.dump(), saved.read_bytes()
    (tmp_path / "cut.zip").write_bytes(whole[:-200])
    (tmp_path / "flipped.zip").write_bytes(whole[:9000] + bytes(50) + whole[9050:])
    with zipfile.ZipFile(tmp_path / "other.zip", "w") as archive:
        archive.writestr("spillwatch.duckdb", "no database")
        archive.writestr("spillwatch.toml", "")
    for name in "cut.zip", "flipped.zip", "other.zip", "absent.zip":
        assert name in fitted("restore", tmp_path / name, status=2).err
    assert "is no backup" in fitted("backup", fitted.folder / "spillwatch.duckdb", status=2).err
    zipfile.ZipFile(tmp_path / "sheet.xlsx", "w").close()
    assert "is no backup" in fitted("backup", tmp_path / "sheet.xlsx", status=2).err
    assert fitted.dump() == before
