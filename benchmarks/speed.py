"""Whole commands at the paper's size, 19 simulated markets by 7,852 days.

    python benchmarks/speed.py [update | release | memory]...

Run it on an idle machine. `release` needs SPILLWATCH_RELEASE to name a checkout of an earlier one.
"""

import contextlib
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import duckdb
from commands import command

MARKETS, DAYS, ROUNDS = 19, 7852, 5
# Runs the command once for each line that it is sent, and answers with the seconds.
RESIDENT = """
import contextlib, sys, time
from spillwatch.monitor.cli import main
for line in sys.stdin:
    sys.argv[1:], began = line.strip().split("\\t"), time.perf_counter()
    try:
        with contextlib.redirect_stdout(sys.stderr):
            main()
    except SystemExit as end:
        assert not end.code
    print(time.perf_counter() - began, flush=True)
"""


def workspace(folder: Path) -> tuple[str, list[str]]:
    """A workspace whose last day is a crash of 8%; returns the -C flag and the dates."""
    closes = folder / "closes.csv"
    command("simulate", "--markets", MARKETS, "--days", DAYS + ROUNDS + 3, "-o", closes)
    *lines, last = closes.read_text().splitlines()
    crash = [last[:10], *(str(0.92 * float(close)) for close in lines[-1].split(",")[1:])]
    closes.write_text("\n".join([*lines, ",".join(crash)]))
    command("init", folder)
    command("-C", folder, "ingest", closes)
    return f"-C{folder}", [line[:10] for line in [*lines[1:], last]]


def update(folder: Path) -> None:
    """The whole command with default settings, start-up and database included."""
    where, dates = workspace(folder)
    command(where, "fit", "--until", dates[DAYS], "--burn", 500, "--draws", 1000)
    command(where, "update", "--until", dates[DAYS + 1])  # compiles what a fit does not use
    *ordinary, crash = (command(where, "update", "--until", day) for day in dates[DAYS + 2 :])
    seconds, peak = zip(*ordinary, strict=True)
    print(f"An update: {statistics.median(seconds):.1f} s (median of {ROUNDS}), {max(peak):.0f} MB")
    print(f"  on a crash: {crash[0]:.1f} s, {crash[1]:.0f} MB")
    for name in "--help", "status":
        seconds = statistics.median(command(where, name)[0] for _ in range(ROUNDS))
        print(f"{name}: {seconds:.2f} s")


def release(folder: Path, days: int = 9) -> None:
    """Each version updates its own workspace under its own defaults, in turns.

    In a running process a day is timed as `serve` does it: from opening the database to the end of
    the commit, with the libraries and kernels loaded.
    """
    roots = {"then": Path(os.environ["SPILLWATCH_RELEASE"]), "now": Path(__file__).parents[1]}
    closes = Path(os.environ.get("SPILLWATCH_CLOSES", folder / "closes.csv"))
    if not closes.exists():
        command("simulate", "--markets", MARKETS, "--days", DAYS, "-o", closes)
    dates = [line[:10] for line in closes.read_text().splitlines()[-2 * days - 2 :]]

    def run(name: str, *words: object) -> float:
        with contextlib.chdir(roots[name]):  # python -m looks there first
            return command("-C", folder / name, *words)[0]

    def run_inside(name: str, day: str) -> float:
        print("-C", folder / name, "update", "--until", day, sep="\t", file=running[name].stdin)
        return float(running[name].stdout.readline())

    def cycles(name: str) -> float:
        """The median of the times that the workspace has recorded, which end before the commit."""
        with duckdb.connect(folder / name / "spillwatch.duckdb", read_only=True) as connection:
            query = "SELECT median(seconds) FROM runs WHERE date > ?"
            return connection.execute(query, [dates[-days]]).fetchone()[0]

    for name in roots:
        run(name, "init", folder / name)
        run(name, "ingest", closes)
        run(name, "fit", "--until", dates[0], "--burn", 300, "--draws", 1000)
        run(name, "update", "--until", dates[1])
    os.sync()
    whole = [[run(name, "update", "--until", day) for name in roots] for day in dates[2:-days]]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with contextlib.ExitStack() as stack:
        line = [sys.executable, "-c", RESIDENT]
        running = {
            name: stack.enter_context(subprocess.Popen(line, 1, cwd=root, text=True, **pipes))
            for name, root in roots.items()
        }
        _, *inside = ([run_inside(name, day) for name in roots] for day in dates[-days:])
    for label, (then, now) in {
        "As a command": map(statistics.median, zip(*whole, strict=True)),
        "In a running process": map(statistics.median, zip(*inside, strict=True)),
        "  of which up to the commit": map(cycles, roots),
    }.items():
        print(f"{label}: {now:.2f} s against {then:.2f} s, {now / then:.2f} times")


def memory(folder: Path) -> None:
    """Four chains, as by default."""
    where, _ = workspace(folder)
    command(where, "fit", "--burn", 0, "--draws", 1)  # compiles, if need be
    for draws in 1000, 4000, 16000:
        seconds, peak = command(where, "fit", "--burn", 100, "--draws", draws)
        print(f"A fit with {draws:,} draws a chain: {peak:.0f} MB at the peak, {seconds:.0f} s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (update, release, memory)}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch))
