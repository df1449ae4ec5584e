"""A damaged database, a full disk and a read-only folder, as each command meets them."""

import os
import re
import shlex
import subprocess
import sys
import zipfile
from pathlib import Path

import duckdb
import pytest

import spillwatch
from docs.reference import generate
from spillwatch.errors import SpillwatchError
from tests.desks import day
from tests.disks import full_disk
from tests.servers import free_port

HEADERS, BLOCK = 3 * 4096, 2**18
RELEASED = Path(__file__).parents[2] / "released" / "0.1.0.zip"


def flipped(content, at):
    return content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]


def in_a_table(path):
    """A place in the smoothed history, which few commands read."""
    with duckdb.connect(path, read_only=True) as connection:
        query = "SELECT max(block_id) FROM pragma_storage_info('history')"
        return HEADERS + BLOCK * connection.execute(query).fetchone()[0] + 100


DAMAGE = {
    "a flipped bit": lambda path: path.write_bytes(flipped(path.read_bytes(), in_a_table(path))),
    "cut to half": lambda path: os.truncate(path, path.stat().st_size // 2),
    "empty": lambda path: path.write_bytes(b""),
    "a garbled log": lambda path: Path(f"{path}.wal").write_bytes(b"date,M01\n" * 99),
}


def stored(desk):
    return [path.read_bytes() for path in sorted(desk.folder.glob("spillwatch.duckdb*"))]


@pytest.fixture
def saved(fitted, closes, tmp_path, monkeypatch):
    """A backup, in the working folder beside the next closes."""
    monkeypatch.chdir(tmp_path)
    closes.to_csv("today.csv")
    fitted("backup", "saved.zip")
    return "saved.zip"


def test_every_command_gives_the_one_message_and_writes_nothing(fitted, saved):
    """Each is run as its help's example, so a new command is tried too."""
    DAMAGE["a flipped bit"](path := fitted.folder / "spillwatch.duckdb")
    before = stored(fitted)
    for name, command in generate.commands():
        words = shlex.split(command.epilog)[2:]
        if words[0] == "-C" and name not in ("doctor", "restore"):
            outcome = fitted(*words[2:], f"--set=http.port={free_port()}", status=1)
            (line,) = outcome.err.splitlines()
            assert f"{path} is damaged: " in line and "`spillwatch restore FILE`" in line, name
    with pytest.raises(SpillwatchError, match=r"spillwatch\.duckdb is damaged.*restore"):
        spillwatch.latest(fitted.folder)
    assert stored(fitted) == before


@pytest.mark.parametrize("kind", DAMAGE)
def test_doctor_finds_it_ingest_leaves_it_and_restore_mends_it(kind, fitted, saved):
    whole = fitted.dump("observations", "history")
    DAMAGE[kind](fitted.folder / "spillwatch.duckdb")
    before = stored(fitted)
    assert re.search("failed +database: .* is damaged: .*restore", fitted("doctor", status=1).out)
    assert "is damaged" in fitted("ingest", "today.csv", status=1).err
    assert stored(fitted) == before
    fitted("restore", saved)
    assert fitted.dump("observations", "history") == whole
    assert [path.read_bytes() for path in sorted(fitted.folder.glob("before-*"))] == before


def test_restore_tells_what_it_undoes_as_far_as_damage_allows(fitted, saved):
    fitted("ingest", "today.csv")
    DAMAGE["a garbled log"](path := fitted.folder / "spillwatch.duckdb")
    assert re.search("came after the backup: .*today.csv", fitted("restore", saved).err)
    with duckdb.connect(path) as connection:
        connection.execute("DROP TABLE loads")
    assert "cannot be read. Repeat any loads" in fitted("restore", saved).err


@pytest.mark.parametrize(
    ("edit", "said"),
    [
        ("UPDATE checkpoint_contagion SET word = 7 WHERE rowid = 900", "contagion --refit`"),
        ("DROP TABLE stress", "the table stress is missing"),
    ],
)
def test_doctor_finds_what_no_checksum_of_the_file_shows(fitted, edit, said):
    with duckdb.connect(fitted.folder / "spillwatch.duckdb") as connection:
        connection.execute(edit)
    before = stored(fitted)
    assert said in fitted("doctor", status=1).out
    assert stored(fitted) == before


def test_a_full_disk_is_named_and_loses_nothing(fitted, saved, closes):
    duckdb.execute("COPY (FROM 'today.csv') TO 'today.parquet'")
    fitted.ingest(closes.iloc[:-4])
    before = fitted.dump("observations", "history", "cycles")
    for line in (
        "init other",
        "ingest today.csv",
        "ingest today.parquet",
        "update",
        f"restate --from {day(closes, -6)} --reason slip",
        "backup other.zip",
        f"restore {saved}",
        "export history -o history.csv",
        "export history -o history.parquet",
    ):
        with full_disk(12_000 if line in ("init other", "ingest today.parquet") else 800):
            said = fitted(*line.split(), status=1).err
        assert said.count("Error") == 1 and "too large. Free some space" in said, line
    assert fitted.dump("observations", "history", "cycles") == before
    assert not [*Path().glob("history.*"), *Path().glob("other.*"), *Path().glob("other/*")]
    assert "Published" in fitted("update").out


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_output_to_a_full_disk_fails_with_one_message(monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    with Path("/dev/full").open("w") as full:
        line = [sys.executable, "-m", "spillwatch", "--version"]
        done = subprocess.run(line, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 1 and re.fullmatch("Error: .*No space left.*\n", done.stderr)


EACH = """
import sys
from spillwatch.monitor.cli import main
for words in sys.argv[1:]:
    sys.argv[1:] = words.split()
    try:
        main()
    except SystemExit as end:
        print(f"[{end.code}]", file=sys.stderr, flush=True)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs setpriv")
def test_a_read_only_folder(fitted, closes, tmp_path):
    fitted.configure(books={"core": {"positions": {"M03": 1e6}}})
    fitted.ingest(closes.iloc[:-4]), fitted("update")
    zipfile.ZipFile(RELEASED).extractall(old := tmp_path / "old")
    readers = ["books --fall 5", "what-if core M01=5", "status", "report -o page.html"]
    expected = {f"-C desk {words}": r"(Wrote.*\n)?\[0\]" for words in readers} | {
        "-C desk export returns --set=data.stale_after=9": r"Warning: .* last ran with\n\[0\]",
        "-C desk update": r"Error: desk cannot be written: Permission denied\n\[1\]",
        "-C old status": r"Error: .* cannot be upgraded where it is read-only.*\n\[1\]",
    }
    for folder in fitted.folder, old:
        for path in *folder.iterdir(), folder:
            path.chmod(0o555)
    # Root may write anywhere, unless it gives up that right.
    plain = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-all"] * (os.getuid() == 0)
    line = [*plain, sys.executable, "-c", EACH, *expected]
    said = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True).stderr
    fitted.folder.chmod(0o755), old.chmod(0o755)
    assert re.fullmatch("\n".join(expected.values()), said.strip()), said
