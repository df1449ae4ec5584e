"""Whole commands at the paper's size: 19 simulated markets by 7,852 days.

    python benchmarks/speed.py [update | memory]...

Run it on an idle machine.
"""

import statistics
import sys
import tempfile
from pathlib import Path

from commands import command

MARKETS, DAYS, ROUNDS = 19, 7852, 5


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


def memory(folder: Path) -> None:
    """Four chains, as by default."""
    where, _ = workspace(folder)
    command(where, "fit", "--burn", 0, "--draws", 1)  # compiles, if need be
    for draws in 1000, 4000, 16000:
        seconds, peak = command(where, "fit", "--burn", 100, "--draws", draws)
        print(f"A fit with {draws:,} draws a chain: {peak:.0f} MB at the peak, {seconds:.0f} s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (update, memory)}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch))
