"""What undoing a slip costs, and how the rule for doubtful closes does on real prices.

python -m benchmarks.corrections [times] [doubts]
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd

from benchmarks.commands import command
from spillwatch.ingest.doubts import doubtful
from spillwatch.ingest.market_data import MarketData
from spillwatch.ingest.panel import to_panel
from spillwatch.monitor.intake.samples import simulated_closes

PANELS = "europe19.csv", "msci-europe16.csv", "msci-world18.csv", "us-stocks335.csv.gz"


def times() -> None:
    """Whole commands on 19 markets by 7,852 days, after a short fit; the median of three."""
    closes, found = simulated_closes(19, 7853, 0), []
    with tempfile.TemporaryDirectory() as home:
        start, desk, file = (Path(home, name) for name in ("start", "desk", "closes.csv"))
        command("init", start)
        closes.to_csv(file)
        command("-C", start, "ingest", file)
        command("-C", start, "fit", "--until", closes.index[-7].date(), "--burn=300", "--draws=300")
        command("-C", start, "update", "--until", closes.index[-6].date())
        closes.iloc[-752:, 1].to_csv(file)
        for _ in range(3):
            shutil.rmtree(desk, ignore_errors=True)
            shutil.copytree(start, desk)
            update, _ = command("-C", desk, "update")
            command("-C", desk, "ingest", file, "--market", closes.columns[0], "--force")
            why = "--reason", "a slip"
            withdraw, _ = command("-C", desk, "withdraw", "--load", 2, *why)
            restate, _ = command("-C", desk, "restate", "--from", closes.index[-5].date(), *why)
            found.append((withdraw, update, restate, restate / update))
    print(
        "Withdrawing 752 closes: {:.1f} s. Five days in one update: {:.1f} s; restated: {:.1f} s, "
        "{:.2f} times as long.".format(*map(median, zip(*found, strict=True)))
    )


def doubts() -> None:
    """Marks on the true closes, and the share caught of 1,000 that are made 10% wrong."""
    generator = np.random.default_rng(1)
    for name in PANELS:
        closes = pd.read_csv(Path(os.environ["SPILLWATCH_DATA"], "panels", name), index_col=0)
        closes.index = pd.DatetimeIndex(closes.index)
        panel = to_panel(MarketData(closes, dict.fromkeys(closes, "prices")))
        rows = np.arange(60, len(panel.dates))[-(500 if closes.shape[1] > 100 else 2500) :]
        marks, caught = sum(doubtful(panel, row).sum() for row in rows), []
        for row in generator.choice(rows, 1000):
            column = generator.choice(np.flatnonzero(np.isfinite(panel.returns[row])))
            true = panel.returns[row, column]
            panel.returns[row, column] += 100 * np.log(generator.choice([0.9, 1.1]))
            caught.append(doubtful(panel, row)[column])
            panel.returns[row, column] = true
        print(f"{name}: {250 * marks / len(rows):.1f} marks a year; {np.mean(caught):.0%} caught")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("times", "doubts"):
        {"times": times, "doubts": doubts}[part]()
