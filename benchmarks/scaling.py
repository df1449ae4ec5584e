"""Wide and long panels, as whole commands.

    SPILLWATCH_DATA=DIR python benchmarks/scaling.py [linear | stocks]...

DIR holds panels/us-stocks335.csv.gz. The stocks take about three quarters of an hour.
"""

import csv
import gzip
import os
import shutil
import sys
import tempfile
from pathlib import Path
from statistics import mean, median

from commands import command

UPDATES = 60


def linear(folder: Path) -> None:
    """A fit of 400 sweeps a chain, and an update, less what a tiny panel takes."""

    def measure(markets: int, days: int) -> list[float]:
        home, closes = folder / f"{markets}x{days}", folder / "closes.csv"
        command("simulate", "--markets", markets, "--days", days + 2, "-o", closes)
        dates = [line[:10] for line in closes.read_text().splitlines()]
        command("init", home, "--set=contagion.daily_sweeps=16")
        command("-C", home, "ingest", closes)
        fit = command("-C", home, "fit", "--until", dates[-2], "--burn", 100, "--draws", 300)
        return [*fit, *command("-C", home, "update")]

    measure(3, 61)  # compiles, if need be
    fixed, base = measure(3, 62), measure(23, 2510)
    print("Seconds and MB of a fit, and of an update")
    print("  A tiny panel:", *(f"{value:.1f}" for value in fixed))
    print("  23 markets by 2,510 days:", *(f"{value:.1f}" for value in base))
    for name, size in ("markets", (230, 2510)), ("days", (23, 25_110)):
        found = list(zip(measure(*size), base, fixed, strict=True))
        print(f"  Ten times the {name}, in multiples:", *(f"{a / b:.1f}" for a, b, _ in found))
        print("    less the tiny panel:", *(f"{(a - c) / (b - c):.1f}" for a, b, c in found))


def last_rows(home: Path, table: str, column: str) -> list[float]:
    command("-C", home, "export", table, "-o", path := home / "table.csv")
    with path.open() as file:
        rows = list(csv.DictReader(file))
    return [float(row[column]) for row in rows if row["date"] == rows[-1]["date"]]


def stocks(folder: Path) -> None:
    """Default settings."""
    source = Path(os.environ["SPILLWATCH_DATA"], "panels", "us-stocks335.csv.gz")
    with gzip.open(source, "rt") as file:
        dates = [line[:10] for line in file][-UPDATES - 1 :]
    warm, cold = folder / "warm", folder / "cold"
    command("init", warm)
    command("-C", warm, "ingest", source)
    shutil.copytree(warm, cold)
    seconds, peak = command("-C", warm, "fit", "--until", dates[0], shown=True)
    print(f"The fit: {seconds / 60:.1f} minutes, {peak:.0f} MB", flush=True)
    days = [command("-C", warm, "update", "--until", day) for day in dates[1:]]
    seconds, peaks = zip(*days, strict=True)
    print(
        f"A day: median {median(seconds):.1f} s, longest {max(seconds):.1f} s, {max(peaks):.0f} MB"
    )
    print("  all days:", *(f"{one:.0f}" for one in seconds))
    command("-C", warm, "export", "cycles", "-o", path := folder / "cycles.csv")
    with path.open() as file:
        sizes = [float(row["particle_ess"]) for row in csv.DictReader(file) if row["particle_ess"]]
    print(f"Particle ESS: median {median(sizes):.0f}, least {min(sizes):.0f}", flush=True)

    command("-C", cold, "fit", "--set=seed=1")
    print(f"After {UPDATES} updates, against a cold fit (mean and largest difference):")
    pair = (last_rows(home, "forecasts", "var") for home in (warm, cold))
    gaps = [abs(one / other - 1) for one, other in zip(*pair, strict=True)]
    print(f"  VaR: {mean(gaps):.1%}, {max(gaps):.1%}")
    pair = (last_rows(home, "signals", "p_high") for home in (warm, cold))
    gaps = [abs(one - other) for one, other in zip(*pair, strict=True)]
    print(f"  p_high: {mean(gaps):.3f}, {max(gaps):.3f}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (linear, stocks)}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch))
