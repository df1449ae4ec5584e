"""The machine and its supervisor."""

import socket
import subprocess
import sys
import threading
from importlib.metadata import version

import duckdb

from spillwatch.monitor.service.state import ServiceState
from spillwatch.monitor.service.worker import Backoff, Worker, heartbeat
from spillwatch.storage import database
from tests.servers import eventually, samples

# Third parties choose by platform, so only Spillwatch's own calls are taken away.
WITHOUT_POSIX = """
import builtins, os, signal, sys
def ours():
    return sys._getframe(2).f_globals.get("__name__", "").startswith("spillwatch")
def guarded(name, *arguments, load=builtins.__import__, **keys):
    if name in ("resource", "fcntl", "pwd", "grp", "termios") and ours():
        raise ImportError(name)
    return load(name, *arguments, **keys)
builtins.__import__ = guarded
for name in "sysconf", "fork", "getuid", "nice", "sched_getaffinity", "statvfs", "getloadavg":
    def absent(*arguments, real=getattr(os, name), name=name):
        if ours():
            raise AttributeError(name)
        return real(*arguments)
    setattr(os, name, absent)
from spillwatch.monitor.cli import app
for words in sys.argv[2:]:
    app(["-C", sys.argv[1], *words.split()], standalone_mode=False)
"""


def test_an_analysts_commands_make_no_call_that_only_posix_has(fitted, closes):
    closes.iloc[:-4].to_csv(fitted.folder / "new.csv")
    steps = "ingest new.csv", "update", "status", "report", "backup saved.zip", "doctor"
    command = [sys.executable, "-c", WITHOUT_POSIX, fitted.folder, *steps]
    done = subprocess.run(command, cwd=fitted.folder, capture_output=True, text=True)
    assert done.returncode == 0 and "Published" in done.stdout, done.stderr


def test_the_version(cli):
    assert cli("--version").out == f"spillwatch {version('spillwatch')}\n"


def test_a_busy_port_is_worth_another_try(desk):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        outcome = desk("serve", f"--set=http.port={taken.getsockname()[1]}", status=1)
    assert "already in use" in outcome.err


def test_a_new_file_gets_the_pinned_format_and_keeps_it(cli, closes, monkeypatch, tmp_path):
    """An older pin stands in for today's under a newer library."""
    with monkeypatch.context() as patch:
        patch.setattr(database, "STORAGE_VERSION", "v1.5.0")
        cli("init", old := tmp_path / "old")
    cli("init", new := tmp_path / "new")
    closes.to_csv(tmp_path / "closes.csv")
    for folder, wanted in (old, "v1.5.0+"), (new, "v2.0.0+"):
        cli("-C", folder, "ingest", tmp_path / "closes.csv")
        with duckdb.connect(folder / "spillwatch.duckdb", read_only=True) as connection:
            query = "SELECT tags.storage_version FROM duckdb_databases() WHERE NOT internal"
            assert connection.execute(query).fetchall() == [(wanted,)]


def test_being_stuck_counts_as_being_down(desk, caplog):
    beating, freed, stopping = threading.Event(), threading.Event(), threading.Event()

    def work():
        while not beating.wait(0.01):
            heartbeat()()
        freed.wait()

    state, worker = ServiceState(desk.open()), Worker("part", work, stopping, Backoff(), 0.5)
    state.workers = [worker]
    state.refresh(), worker.start()
    assert not freed.wait(0.8) and state.problems() == {"part": None}
    beating.set()
    assert "stuck" in eventually(lambda: state.problems()["part"])
    figures = samples(state.metrics().decode())
    assert figures["part_up", "part"] == 0 and figures["part_busy_seconds", "part"] >= 0.5
    worker.watch(), worker.watch()
    assert caplog.text.count("part is stuck") == 1
    freed.set()
    eventually(lambda: not state.problems()["part"])
    stopping.set(), worker.wake()
