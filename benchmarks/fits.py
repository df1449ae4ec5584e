"""Fits that run until they converge, and the first demo, as whole commands.

    SPILLWATCH_DATA=DIR python benchmarks/fits.py [europe | demo | stocks | thousand]...

Run it on an idle machine. `europe` and `demo` need SPILLWATCH_RELEASE to name a checkout of an
earlier release. `stocks` and `thousand` take about a quarter of an hour each.
"""

import contextlib
import gzip
import os
import shutil
import sys
import tempfile
from pathlib import Path
from statistics import median
from unittest.mock import patch

import pandas as pd
from commands import command

DAYS, SEEDS = 6, int(os.environ.get("SEEDS", 3))


def panel(name: str) -> Path:
    return Path(os.environ["SPILLWATCH_DATA"], "panels", name)


def versions():
    """Yields each one's name, from its folder, where python -m looks first."""
    roots = {"then": Path(os.environ["SPILLWATCH_RELEASE"]), "now": Path(__file__).parents[1]}
    for name, root in roots.items():
        with contextlib.chdir(root):
            yield name


def fit(home: Path, closes: Path, *flags: object) -> tuple[float, str]:
    """Its seconds, and a line on how it went."""
    command("init", home)
    command("-C", home, "ingest", closes)
    return timed_fit(home, *flags)


def timed_fit(home: Path, *flags: object) -> tuple[float, str]:
    seconds, peak = command("-C", home, "fit", *flags)
    command("-C", home, "export", "parameters", "-o", path := home / "parameters.csv")
    rhat, ess = (pd.read_csv(path)[name] for name in ("rhat", "ess"))
    return seconds, (
        f"{seconds:.0f} s, {peak:.0f} MB; R-hat {rhat.max():.3f}, ESS {ess.min():.0f}; "
        f"{((rhat > 1.05) | (ess < 200)).sum()} of {len(ess)} parameters miss 1.05 or 200"
    )


def compiled(folder: Path) -> None:
    command("simulate", "--days", 300, "-o", closes := folder / "small.csv")
    fit(home := folder / "small", closes, "--burn", 8, "--draws", 16)
    shutil.rmtree(home)


def europe(folder: Path) -> None:
    """Each version under its own defaults; the release's are the paper's model and a looser aim."""
    times = {}
    for _ in versions():
        compiled(folder)
    for seed in range(SEEDS):
        for name in versions():
            home, closes = folder / f"{name}-{seed}", panel("msci-europe16.csv")
            seconds, line = fit(home, closes, f"--set=seed={seed}")
            times.setdefault(name, []).append(seconds)
            print(f"Seed {seed}, {name}: {line}", flush=True)
    print(f"Now against then, in the medians: {median(times['now']) / median(times['then']):.2f}")


def demo(folder: Path) -> None:
    """With nothing compiled, and then again in another workspace."""
    times = {}
    for name in versions():
        with patch.dict(os.environ, NUMBA_CACHE_DIR=str(folder / f"kernels-{name}")):
            first, second = (command("demo", folder / f"{name}-{turn}")[0] for turn in range(2))
        times[name] = first
        print(f"{name}: {first:.0f} s, of which {first - second:.0f} s are compilation", flush=True)
    print(f"Now against then: {times['now'] / times['then']:.2f}")


def stocks(folder: Path) -> None:
    """Ten minutes of the default's fit, as long again as it needs, and the last days."""
    closes = panel("us-stocks335.csv.gz")
    lines = gzip.decompress(closes.read_bytes()).decode().splitlines()
    fitted, *dates = (line[:10] for line in lines[-DAYS - 1 :])
    compiled(folder)
    print("The fit:", fit(folder, closes, "--until", fitted, "--time-budget", 600)[1], flush=True)
    if (folder / "spillwatch.fit.npz").exists():
        print("Resumed:", timed_fit(folder, "--resume", "--time-budget", 900)[1], flush=True)
    os.sync()
    days = [command("-C", folder, "update", "--until", day) for day in dates]
    seconds, peaks = zip(*days[1:], strict=True)
    print(
        f"A day: median {median(seconds):.1f} s, longest {max(seconds):.1f} s, {max(peaks):.0f} MB"
    )


def thousand(folder: Path) -> None:
    """Simulated markets by 2,500 days, each panel until it converges or for 14 minutes."""
    compiled(folder)
    for markets in 1000, 250:
        closes, home = folder / f"{markets}.csv", folder / str(markets)
        command("simulate", "--markets", markets, "--days", 2501, "-o", closes)
        line = fit(home, closes, "--time-budget", 840, "--set=contagion.precise=false")[1]
        print(f"{markets} markets: {line}", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (europe, demo, stocks, thousand)}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch))
