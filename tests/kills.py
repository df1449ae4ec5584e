"""SIGKILL at random moments of every command that writes. The tables must end as they do without.

    python -m tests.kills KILLS

Each command is a fork of this process, so no kill is spent on Python's start.
"""

import gc
import os
import random
import shutil
import signal
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import pandas as pd

from spillwatch.monitor.cli import main
from spillwatch.monitor.workspace import Workspace
from spillwatch.storage import tables
from tests.desks import QUICK, crashing_closes, day

RELEASED = Path(__file__).with_name("released") / "0.1.0.zip"
CONFIG = """
[books.core]
positions = { M01 = 1e6, M04 = -5e5 }
[contagion]
""" + "".join(f"{key} = {value}\n" for key, value in QUICK.items())


def run(folder, words, seconds=None):
    """Returns the exit status, or None if it was killed after so many seconds."""
    gc.collect()  # a fork must not inherit a database engine
    if not (child := os.fork()):
        sys.argv = ["spillwatch", "-C", str(folder), *map(str, words)]
        for stream in 1, 2:
            os.dup2(os.open(folder.parent / "log", os.O_WRONLY | os.O_CREAT | os.O_APPEND), stream)
        try:
            main()
        except SystemExit as stopped:
            os._exit(stopped.code)
        finally:
            os._exit(70)
    if seconds is not None:
        time.sleep(seconds)
        os.kill(child, signal.SIGKILL)
    status = os.waitpid(child, 0)[1]
    return None if os.WIFSIGNALED(status) else os.WEXITSTATUS(status)


def table(folder, name):
    rows = tables.read_table(Workspace.open(folder).database, name)
    return rows.drop(columns="time", errors="ignore")


def story(home, closes):
    wrong = closes.iloc[[-5]] * [1, 1, 1, 0.85, 1]
    files = {"wrong": wrong, "right": closes.iloc[-5:-3], "last": closes.iloc[-3:]}
    files["stray"] = closes.iloc[[-4], :1].set_axis(pd.DatetimeIndex(["2025-12-27"], name="date"))
    for name, frame in files.items():
        frame.to_csv(home / f"{name}.csv")
    why = "--reason", "a slip"
    return [
        ("ingest", home / "wrong.csv"),
        ("update",),
        ("withdraw", "--load", 2, *why),
        ("ingest", home / "right.csv"),
        ("restate", "--from", day(closes, -5), *why),
        ("ingest", home / "stray.csv"),
        ("backup", home / "saved.zip"),
        ("withdraw", "--market", "M01", "--date", "2025-12-27", *why),
        ("restore", home / "saved.zip"),
        ("confirm", "--market", "M03", "--date", day(closes, -4)),
        ("rename", "M01", "Zed"),
        ("split", "--market", "M05", "--date", day(closes, -1), "--ratio", "21:20"),
        ("ingest", home / "last.csv"),
        ("update",),
    ]


def warm_up(folder, closes):
    """In this process, so that each fork finds the libraries and the kernels loaded."""
    folder.mkdir()
    (folder / "spillwatch.toml").write_text(CONFIG)
    closes.iloc[:-5].to_csv(folder / "first.csv")
    restate = "restate", "--from", day(closes, -6), "--reason", "none", "--dry-run"
    for words in (
        ("ingest", folder / "first.csv"),
        ("fit", "--until", day(closes, -7)),
        ("update",),
        restate,
    ):
        sys.argv = ["spillwatch", "-C", str(folder), *map(str, words)]
        try:
            main()
        except SystemExit as stopped:
            assert not stopped.code


def disturbed(folder, words, seconds, chance, kills):
    """Kill it, and then do as a user would: run it again, unless it is on record."""
    before = len(table(folder, "corrections")) if words[0] == "withdraw" else None
    status = run(folder, words, chance.uniform(0, seconds))
    kills[words[0]] += status is None
    if before is None or len(table(folder, "corrections")) == before:
        status = run(folder, words)
    assert not status, (words, (folder.parent / "log").read_text()[-2000:])


def old_workspace(folder):
    shutil.rmtree(folder, ignore_errors=True)
    shutil.unpack_archive(RELEASED, folder)
    return folder


def check(wanted):
    home, closes, chance = Path(tempfile.mkdtemp()), crashing_closes(), random.Random(wanted)
    warm_up(home / "start", closes)
    steps, seconds, kills = story(home, closes), [], Counter()
    calm, old = shutil.copytree(home / "start", home / "calm"), old_workspace(home / "old")
    for folder, words in [*((calm, words) for words in steps), (old, ("loads",))]:
        began = time.monotonic()
        assert run(folder, words) == 0, (words, (home / "log").read_text()[-2000:])
        seconds.append(time.monotonic() - began)
    expected = [{name: table(folder, name) for name in tables.KEYS} for folder in (calm, old)]
    while kills.total() < wanted:
        shutil.rmtree(home / "killed", ignore_errors=True)
        killed = shutil.copytree(home / "start", home / "killed")
        for words, longest in zip(steps, seconds, strict=False):
            disturbed(killed, words, longest, chance, kills)
        disturbed(old_workspace(old), ("loads",), seconds[-1], chance, kills)  # which migrates it
        for folder, own in zip((killed, old), expected, strict=True):
            for name, rows in own.items():
                pd.testing.assert_frame_equal(table(folder, name), rows, check_exact=True, obj=name)
    shutil.rmtree(home)
    kills["migration"] = kills.pop("loads", 0)
    print(f"{kills.total()} kills, and equal tables: {dict(kills)}")


if __name__ == "__main__":
    check(int(sys.argv[1]))
