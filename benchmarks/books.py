"""What books and horizons cost, as whole commands. Each figure is the median of five.

python -m benchmarks.books [narrow] [wide]
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import tomlkit

from benchmarks.commands import command
from spillwatch.monitor.intake.samples import simulated_closes

CURRENCIES = "EUR", "USD", "GBP", "JPY"


def prepare(home, markets, days, books, positions):
    """Published with books up to the last day but one. They share a file, and trade each day."""
    closes, generator = simulated_closes(markets, days, 0), np.random.default_rng(0)
    closes.to_csv(home / "closes.csv")
    noise = generator.normal(0, 0.005, (days, 3)).cumsum(axis=0)
    pd.DataFrame(np.exp(noise), closes.index, CURRENCIES[1:]).to_csv(home / "rates.csv")
    command("init", start := home / "start")
    command("-C", start, "ingest", home / "closes.csv")
    command("-C", start, "ingest", home / "rates.csv", "--kind", "fx")

    def hold():
        rows = [
            (f"b{book}", closes.columns[at], CURRENCIES[at % 4], round(generator.normal(1e5, 3e5)))
            for book in range(books)
            for at in np.random.default_rng(book).choice(markets, positions, replace=False)
        ]
        table = pd.DataFrame(rows, columns=["book", "market", "currency", "value"])
        table.to_csv(home / "held.csv", index=False)

    own = {"file": str(home / "held.csv"), "currency": "EUR", "es_limit": 1e5}
    plain = {"contagion": {"burn": 60, "draws": 60}}
    held = plain | {"books": {f"b{book}": own for book in range(books)}}
    (start / "spillwatch.toml").write_text(tomlkit.dumps(held))
    hold()
    command("-C", start, "fit", "--until", closes.index[-2].date())
    hold()
    return {"one day": plain | {"horizons": [1]}, "horizons": plain, "books": held}


def updates(home, configs):
    """Seconds and MB for each config, in turns."""
    found = {name: [] for name in configs}
    for turn in range(5):
        for name, config in [*configs.items()][:: (-1) ** turn]:
            shutil.rmtree(desk := home / "desk", ignore_errors=True)
            shutil.copytree(home / "start", desk)
            (desk / "spillwatch.toml").write_text(tomlkit.dumps(config))
            os.sync()  # or else the copy is still being written
            found[name].append(command("-C", desk, "update"))
    return {name: np.median(runs, axis=0) for name, runs in found.items()}


def measure(markets, days, books, positions):
    with tempfile.TemporaryDirectory() as folder:
        cost = updates(home := Path(folder), prepare(home, markets, days, books, positions))
        market = pd.read_csv(home / "closes.csv", nrows=0).columns[1]
        asked = [command("-C", home / "desk", "what-if", "b0", f"{market}=1e6") for _ in range(5)]
    (bare, _), usual, (seconds, size) = cost["one day"], cost["horizons"], cost["books"]
    print(
        f"{markets} markets by {days:,} days: an update takes {usual[0]:.2f} s and "
        f"{usual[1]:.0f} MB, {usual[0] / bare:.2f} times as long as with no longer horizon. "
        f"{books} books of {positions} add {seconds - usual[0]:.2f} s and {size - usual[1]:.0f} "
        f"MB. A what-if takes {np.median(asked, axis=0)[0]:.2f} s.",
        flush=True,
    )


if __name__ == "__main__":
    for part in sys.argv[1:] or ("narrow", "wide"):
        measure(*{"narrow": (19, 7852, 1, 19), "wide": (335, 2510, 100, 300)}[part])
