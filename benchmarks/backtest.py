"""The tables in docs/risk.md: ``backtest`` on real prices, as a whole command.

    SPILLWATCH_DATA=DIR python benchmarks/backtest.py [PANEL]... [--set KEY=VALUE]...

Each panel has two books: all its markets in equal amounts, and alternate ones long and short.
"""

import os
import sys
import tempfile
from pathlib import Path

import pandas as pd
import tomlkit
from commands import command

PERIODS = {
    "msci-europe16": ("2010-01-01", "2018-03-12"),
    "europe19": ("2020-01-01", "2025-12-31"),
    "msci-world18": ("2010-01-01", "2020-12-31"),
}


def run(panel: str, settings: list[str]) -> None:
    path, (first, last) = (
        Path(os.environ["SPILLWATCH_DATA"], "panels", f"{panel}.csv"),
        PERIODS[panel],
    )
    markets = sorted(pd.read_csv(path, index_col=0, nrows=0).columns)
    paired = markets[: len(markets) // 2 * 2]
    books = {
        "equal": {"positions": dict.fromkeys(markets, 1.0)},
        "long-short": {"positions": {market: (-1.0) ** n for n, market in enumerate(paired)}},
    }
    with tempfile.TemporaryDirectory() as folder:
        command("init", folder)
        Path(folder, "spillwatch.toml").write_text(tomlkit.dumps({"books": books}))
        command("-C", folder, "ingest", path)
        flags = ("--from", first, "--until", last, *settings)
        seconds, memory = command("-C", folder, "backtest", *flags, shown=True)
    print(f"{panel}: {seconds:.0f} s, {memory:.0f} MB\n", flush=True)


if __name__ == "__main__":
    chosen = [word for word in sys.argv[1:] if word in PERIODS]
    for name in chosen or PERIODS:
        run(name, [word for word in sys.argv[1:] if word not in PERIODS])
