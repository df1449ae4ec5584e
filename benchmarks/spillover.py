"""The spillover model: its speed beside the package diebold-yilmaz, and what chance alone gives.

    SPILLWATCH_DATA=DIR python -m benchmarks.spillover [rolling | wide | chance | firms]...

``rolling`` needs that package and statsmodels; OMP_NUM_THREADS=1 gives each side one thread.
"""

import os
import shutil
import sys
import tempfile
import time
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd

import spillwatch
from benchmarks.commands import command
from spillwatch.estimators.spillover import connectedness as ours
from spillwatch.monitor.intake.samples import simulated_closes
from spillwatch.monitor.models.spillover.rules import SpilloverRise

WINDOW, FORM = 200, ours.Form(2, 10, "generalized")
DATA = Path(os.environ.get("SPILLWATCH_DATA", "."))


def path_of(values):
    tables = ours.rolling(values, WINDOW, np.arange(WINDOW - 1, len(values)), FORM)
    return np.concatenate([one.shares for one in tables])


def rolling():
    import diebold_yilmaz as peer

    closes = simulated_closes(19, 5001, 0)
    values = 100 * np.diff(np.log(closes.to_numpy()), axis=0)

    def theirs():
        windows = (values[end - WINDOW : end] for end in range(WINDOW, len(values) + 1))
        fits = (peer.fit_var(one, FORM.lags, horizon=FORM.horizon)[:2] for one in windows)
        return np.array([peer.connectedness(*one).table for one in fits])

    def whole():
        return spillwatch.fit(closes, model="spillover").path("smoothed_total")[""].to_numpy()

    seconds, found = {theirs: [], (bare := lambda: path_of(values)): [], whole: []}, {}
    for work in [*seconds] * 3:
        began = time.perf_counter()
        found[work] = work()
        seconds[work].append(time.perf_counter() - began)
    slow, quick, fitted = map(np.median, seconds.values())
    totals = ours.directional(found[theirs])["total"][:, 0]
    gap = max(np.abs(found[theirs] - found[bare]).max(), np.abs(totals - found[whole]).max())
    print(
        f"{len(totals):,} windows of 19 markets: {quick:.2f} s against {slow:.2f} s, or "
        f"{slow / quick:.1f} times as fast; spillwatch.fit, from the closes and with the last "
        f"day's bands, {slow / fitted:.1f} times. The values differ by {gap:.0e} points at most."
    )


def wide():
    with tempfile.TemporaryDirectory() as folder:
        start, desk = Path(folder, "start"), Path(folder, "desk")
        command("init", start, "--set=contagion.enabled=false")
        command("-C", start, "ingest", file := DATA / "panels/us-stocks335.csv.gz")
        eve = pd.read_csv(file, usecols=[0]).iloc[-2, 0]
        fit, runs = command("-C", start, "fit", "--model=spillover", "--until", eve), []
        for _ in range(3):
            shutil.copytree(start, desk, dirs_exist_ok=True)
            whole = command("-C", desk, "update")
            with duckdb.connect(desk / "spillwatch.duckdb") as connection:
                query = "SELECT seconds FROM runs WHERE NOT cold"
                runs.append((*whole, connection.execute(query).fetchone()[0]))
    whole, size, step = np.median(runs, axis=0)
    print(
        f"335 stocks: the fit takes {fit[0]:.0f} s and {fit[1]:.0f} MB. A day takes {whole:.2f} s "
        f"and {size:.0f} MB as a whole command, and {step:.2f} s up to its commit."
    )


def alerts(totals):
    """The days on which the default rule begins to fire."""
    rule, changes = SpilloverRise(), totals.diff(5)
    holds = changes >= np.maximum(rule.share * (100 - totals + changes), rule.min_change)
    return totals.index[
        holds & ~holds.rolling(5, min_periods=1).max().shift(fill_value=0).astype(bool)
    ]


def chance():
    generator = np.random.default_rng(0)
    for markets in 4, 19, 25, 26, 335:
        own = [path_of(generator.normal(size=(WINDOW, markets))) for _ in range(20)]
        total = ours.directional(np.array(own))["total"].mean()
        print(f"{markets} unrelated markets: a total of {total:.1f}")
    for markets, degrees in (4, 1000), (19, 1000), (4, 4), (19, 4):
        shocks = generator.standard_t(degrees, (25_200, markets + 1))
        totals = ours.directional(path_of(shocks[:, 1:] + shocks[:, :1]))["total"][:, 0]
        rate = len(alerts(pd.Series(totals))) / 100
        print(f"{markets} markets, t({degrees}) shocks and no change: {rate:.2f} alerts a year")
    closes = pd.read_csv(DATA / "panels/europe19.csv", index_col=0, parse_dates=True)
    totals = spillwatch.fit(closes, model="spillover").path("smoothed_total")[""]
    print("19 European indices:", *alerts(totals).date)


def firms():
    """The ranking that a fit on each date publishes."""
    with tempfile.TemporaryDirectory() as desk:
        file = DATA / "systemic/us-financials20.csv.gz"
        command("init", desk, "--set=systemic.index=SP500")
        command("-C", desk, "ingest", file)
        kinds = {"market_value": "market_cap", "assets": "book_assets", "equity": "book_equity"}
        for kind, column in kinds.items():
            command("-C", desk, "ingest", file, "--kind", kind, "--column", column)
        for day in "2007-06-29", "2008-09-12":
            command("-C", desk, "fit", "--until", day, "--time-budget", 60)
            command("-C", desk, "systemic", shown=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (rolling, wide, chance, firms)}
    for name in sys.argv[1:] or parts:
        parts[name]()
