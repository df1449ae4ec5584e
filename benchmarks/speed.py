"""Time and memory at the paper's size: 19 simulated markets by 7,852 days.

    python benchmarks/speed.py [sweep | update | memory]...

Run it on an idle machine. If Rscript is on the PATH with the package factorstochvol, a sweep is
set against that on the same data.
"""

import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from commands import command

MARKETS, DAYS, ROUNDS = 19, 7852, 5

PEER = """
y <- as.matrix(read.csv(commandArgs(TRUE)[1], header = FALSE))
seconds <- function(n) system.time(factorstochvol::fsvsample(
    y, factors = 1, draws = n, burnin = 0, runningstore = 0, quiet = TRUE))[["user.self"]]
invisible(seconds(2))
cat((seconds(120) - seconds(20)) / 100)
"""


def peer_sweep(returns: Path) -> float | None:
    """CPU seconds a sweep of factorstochvol, as a long run less a short one; None without it."""
    if not shutil.which("Rscript"):
        return None
    outcome = subprocess.run(["Rscript", "-e", PEER, returns], capture_output=True, text=True)
    return float(outcome.stdout) if outcome.returncode == 0 else None


def sweep(folder: Path) -> None:
    """One chain on one thread, in turns with the peer so that both meet the same machine."""
    import numpy as np

    from spillwatch.estimators.contagion.chains import Chains
    from spillwatch.estimators.contagion.data import prepare
    from spillwatch.estimators.contagion.model import Priors
    from spillwatch.estimators.contagion.simulate import simulate
    from spillwatch.estimators.contagion.start import dispersed_start

    generator = np.random.default_rng(0)
    returns = simulate(MARKETS, DAYS, generator).returns
    np.savetxt(folder / "returns.csv", returns, delimiter=",")
    data = prepare(returns, np.ones(returns.shape, int), returns.mean(axis=0))
    start = dispersed_start(data, 1, generator)
    chain = Chains(data, start, None, Priors(), generator, 1, lambda _: None)
    chain.burn_in(200)

    def cpu_seconds(work, count):
        started = time.process_time()
        work(count)
        return (time.process_time() - started) / count

    ours, floor, peer = [], [], []
    for _ in range(ROUNDS):
        ours.append(cpu_seconds(lambda count: chain.run(count, count // 10), 300))
        floor.append(cpu_seconds(lambda count: generator.normal(size=(count, DAYS, MARKETS)), 20))
        peer.append(peer_sweep(folder / "returns.csv"))
    median = statistics.median(ours)
    print(f"A sweep: {1e3 * median:.1f} ms of CPU (median of {ROUNDS})")
    print(f"  {median / statistics.median(floor):.1f} times NumPy filling the panel with normals")
    if None in peer:
        print("  R with factorstochvol was not found, so there is no ratio to it")
    else:
        theirs = statistics.median(peer)
        print(f"  factorstochvol: {1e3 * theirs:.1f} ms, which is {theirs / median:.1f} times ours")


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


def memory(folder: Path) -> None:
    """Four chains, as by default."""
    where, _ = workspace(folder)
    command(where, "fit", "--burn", 0, "--draws", 1)  # compiles, if need be
    for draws in 1000, 4000, 16000:
        seconds, peak = command(where, "fit", "--burn", 100, "--draws", draws)
        print(f"A fit with {draws:,} draws a chain: {peak:.0f} MB at the peak, {seconds:.0f} s")


if __name__ == "__main__":
    # A child's peak memory starts from its parent's, so what loads the models here goes last.
    parts = {part.__name__: part for part in (update, memory, sweep)}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch))
