"""Ten thousand instruments: a night of many panels of 50 markets by 7,852 days, on a Dask cluster.

    python -m benchmarks.night [PANELS] [--keep FOLDER] [--jobs N]

Run it from the project's root, with the development extras, on Linux. A worker is killed partway,
and the same night then runs without a cluster, for comparison.

The panels are built cheaply. There are only four simulated histories, each with a short fit and two
updates. Its kept draws are repeated, with a little noise, up to their usual 1,000 a chain, so the
checkpoints have their real size. A panel is a copy of one history with its own closes of the night.
``--keep`` keeps the histories for another run. The copies lie beside them, and are deleted.
"""

import argparse
import shutil
import socket
import socketserver
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, redirect_stdout, suppress
from multiprocessing import get_context
from pathlib import Path

import duckdb
import numpy as np
import psutil
from distributed import Client

from benchmarks.commands import command, fill_draws
from spillwatch.monitor.cli import app
from spillwatch.monitor.intake.samples import simulated_closes
from tests.servers import Dask, eventually

MARKETS, DAYS, HISTORIES, WORKERS = 50, 7852, 4, 3
DISK = 220e6  # bytes of a panel after its night
# These say when and how a day was run, and not what came of it.
RECORDS = {"runs", "provenance", "documents", "loads"}


def history(home: Path, number: int) -> None:
    if (folder := home / f"history-{number}").exists():
        return
    shutil.rmtree(draft := home / "draft", ignore_errors=True)
    closes = simulated_closes(MARKETS, DAYS + 1, number).iloc[:-1]
    command("init", draft)
    closes.to_csv(draft / "closes.csv")
    command("-C", draft, "ingest", draft / "closes.csv")
    (draft / "closes.csv").unlink()
    command("-C", draft, "fit", "--until", closes.index[-3].date(), "--burn", 200, "--draws", 100)
    command("-C", draft, "update")
    fill_draws(draft)
    draft.rename(folder)


def copy(folder: Path, number: int) -> None:
    """The night's returns are the simulated ones, each off by a third of its usual size."""
    shutil.copytree(folder.parents[1] / f"history-{number % HISTORIES}", folder)
    closes = simulated_closes(MARKETS, DAYS + 1, number % HISTORIES)
    noise = np.random.default_rng(number).normal(0, np.log(closes).diff().abs().mean() / 3)
    (closes.iloc[-1:] * np.exp(noise)).to_csv(folder / "night.csv")
    with redirect_stdout(None):
        app(["-C", str(folder), "ingest", str(folder / "night.csv")], standalone_mode=False)


@contextmanager
def panels(home: Path, count: int):
    """The same ones each time."""
    with tempfile.TemporaryDirectory(dir=home) as scratch:
        folders = [Path(scratch, f"panel-{number}") for number in range(count)]
        with ProcessPoolExecutor(2, get_context("spawn")) as pool:
            list(pool.map(copy, folders, range(count)))
        subprocess.run(["sync", "-f", scratch], check=True)
        yield folders


def contents(folder: Path) -> dict[str, tuple]:
    """Each table's number of rows and a hash of them. A checkpoint's words count in their order."""
    found = {}
    with duckdb.connect(folder / "spillwatch.duckdb", read_only=True) as connection:
        query = "SELECT table_name FROM duckdb_tables()"
        for table in {name for (name,) in connection.execute(query).fetchall()} - RECORDS:
            row = "rowid, word" if table.startswith("checkpoint_") else "one"
            query = f"SELECT count(*), sum(hash({row})) FROM {table} one"
            found[table] = connection.execute(query).fetchone()
    return found


class Counter(socketserver.ThreadingTCPServer):
    """Stands between the callers and the scheduler, and counts the bytes in each direction."""

    daemon_threads = True

    def __init__(self, port: int) -> None:
        super().__init__(("127.0.0.1", 0), None)
        self.port, self.there, self.back = port, [], []
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def finish_request(self, caller, _address):
        with socket.create_connection(("127.0.0.1", self.port)) as scheduler:
            back = threading.Thread(target=self.carry, args=[scheduler, caller, self.back])
            back.start()
            self.carry(caller, scheduler, self.there)
            back.join()

    @staticmethod
    def carry(source, target, counts):
        with suppress(OSError):
            target.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while piece := source.recv(2**20):
                counts.append(len(piece))
                target.sendall(piece)
            target.shutdown(socket.SHUT_WR)


def memory(processes: list[psutil.Process]) -> float:
    """In GB. A page that several processes share counts once."""
    total = 0
    for process in processes:
        with suppress(psutil.Error):
            total += process.memory_full_info().pss
    return total / 1e9


def night(folders: list[Path], flags: list[str], partway=lambda: None) -> str:
    """``partway`` is called once a third of the panels are published."""
    line = [sys.executable, "-m", "spillwatch", "update-all", *folders, *flags]
    began, cores, peaks, done = time.monotonic(), psutil.cpu_times(), [], threading.Event()

    def watch():
        while not done.wait(0.5):
            peaks.append(memory(psutil.Process().children(recursive=True)))

    with ThreadPoolExecutor(2) as pool, tempfile.TemporaryFile("w+") as log:
        pool.submit(watch)
        try:
            with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=log, text=True) as process:
                published, event = 0, None
                for text in process.stdout:
                    published += ": Published " in text
                    if not event and 3 * published >= len(folders):
                        event = pool.submit(partway)
        finally:
            done.set()
        seconds = time.monotonic() - began
        log.seek(0)
        messages = log.read()
    if process.returncode or published != len(folders) or "Refitting" in messages:
        raise SystemExit(f"{published} of {len(folders)} were published\n{messages}")
    event.result()
    busy = sum(psutil.cpu_times()[:3]) - sum(cores[:3])
    return (
        f"{seconds:.0f} s, or {seconds / len(folders):.2f} s a panel and "
        f"{busy / len(folders):.1f} s of the machine's CPU; {max(peaks):.1f} GB at the peak"
    )


def on_a_cluster(home: Path, folders: list[Path], flags: list[str]) -> None:
    with (
        tempfile.TemporaryDirectory(dir=home) as scratch,
        Dask(Path(scratch), WORKERS) as dask,
        Counter(dask.scheduler.port) as counter,
    ):

        def kill_one_at_work():
            with Client(dask.address, set_as_default=False) as client:
                busy = eventually(lambda: [k for k, v in client.processing().items() if v], 30)
            worker = next(one for one in dask.workers if busy[0].endswith(f":{one.port}"))
            worker.kill()
            print(
                f"Killed the worker with the process id {worker.process.pid}, while it had a task"
            )

        address = f"--set=cluster.address=tcp://127.0.0.1:{counter.server_address[1]}"
        print(f"On {WORKERS} workers: {night(folders, [*flags, address], kill_one_at_work)}")
        counter.shutdown()
    there, back = (sum(one) / len(folders) / 1e6 for one in (counter.there, counter.back))
    print(f"  A panel sent {there:.1f} MB to the scheduler, and got {back:.1f} MB back")


def main(count: int, home: Path, jobs: int) -> None:
    if (free := shutil.disk_usage(home).free) < (needed := (count + HISTORIES) * DISK):
        raise SystemExit(f"{home} has {free / 1e9:.0f} GB free, and needs {needed / 1e9:.0f} GB")
    began, flags = time.monotonic(), [f"--jobs={jobs}"]
    for number in range(min(count, HISTORIES)):
        history(home, number)
    with panels(home, count) as folders:
        print(f"Built {count} panels in {time.monotonic() - began:.0f} s", flush=True)
        on_a_cluster(home, folders, flags)
        there = list(map(contents, folders))
    with panels(home, count) as folders:
        print(f"Without a cluster: {night(folders, flags)}")
        here = list(map(contents, folders))
    for number, (ours, theirs) in enumerate(zip(here, there, strict=True)):
        if tables := sorted(table for table in ours if ours[table] != theirs[table]):
            raise SystemExit(f"Panel {number} differs in {', '.join(tables)}")
    words = [one["checkpoint_contagion"] for one in here]
    print(
        f"All {len(here[0])} tables of each panel are equal, its checkpoint among them. There are "
        f"{len(set(words))} different checkpoints, of {8e-6 * words[0][0]:.0f} MB."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("panels", type=int, nargs="?", default=200)
    parser.add_argument("--keep", type=Path, metavar="FOLDER")
    parser.add_argument("--jobs", type=int, default=3)
    given = parser.parse_args()
    if given.panels < 2 * given.jobs:
        parser.error("for a worker to be killed partway, give twice as many panels as jobs")
    with tempfile.TemporaryDirectory() as scratch:
        (home := given.keep or Path(scratch)).mkdir(parents=True, exist_ok=True)
        main(given.panels, home, given.jobs)
