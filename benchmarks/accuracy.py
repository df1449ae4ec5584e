"""The figures in docs/validation.md, on real prices.

    SPILLWATCH_DATA=DIR python benchmarks/accuracy.py [STUDY]...

DIR holds panels/msci-europe16.csv and panels/europe19.csv. The studies are paper, default, war,
drift, crash, noise and holes; together they take about an hour.
"""

import os
import sys
import tempfile
import time
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

import spillwatch
from spillwatch.ingest.frames import from_frame
from spillwatch.monitor.convergence import convergence_summary
from spillwatch.monitor.cycle import fits
from spillwatch.monitor.cycle.run import Cycle
from spillwatch.monitor.intake import store
from spillwatch.monitor.workspace import Workspace

EVENT_DAYS = {
    "2008-01-21": ["DE", "PT", "ES"],
    "2010-05-10": ["BE", "FR", "PT"],
    "2016-06-24": ["FR", "ES", "GR", "GB"],
    "2022-02-24": ["HU", "GB", "GR", "PL"],
    "2025-04-04": ["GB", "NO"],
}
CRASH_DAYS = ["2020-03-09", "2020-03-12", "2020-03-16", "2021-11-26", "2022-02-24", "2025-04-04"]


def closes(name: str) -> pd.DataFrame:
    path = Path(os.environ["SPILLWATCH_DATA"], "panels", f"{name}.csv")
    return pd.read_csv(path, index_col=0, parse_dates=True)


def paper() -> None:
    """The paper's model, to set beside its tables."""
    for name in "msci-europe16", "europe19":
        started = time.perf_counter()
        result = spillwatch.fit(closes(name), spec="panel")
        print(f"{name}: {time.perf_counter() - started:.0f} s.")
        print(convergence_summary(result.parameters))
        table = result.parameters.assign(error=lambda t: t["sd"] / np.sqrt(t["ess"]))
        for column in ("mean", "error") if name == "msci-europe16" else ():
            wide = table.pivot(index="market", columns="parameter", values=column)
            print(column, wide.round(4).to_string(), sep="\n")
        history = result.history.set_index(["date", "market"])
        for day, markets in EVENT_DAYS.items():
            if day in history.index:
                print(day, history["p_high"][day][markets].round(2).to_dict())
        years = history["integration"].groupby(lambda key: key[0].year).mean()
        print("Mean integration:", years.round(2).to_dict())
        alerts = (history["p_high"] >= 0.8) & (history["effect"].abs() >= 0.5)
        print("Days that meet the alert rule:", alerts.groupby("date").any().sum())


def default() -> None:
    """A default fit: its time, its convergence, and what it makes of the extensions."""
    started = time.perf_counter()
    result = spillwatch.fit(closes("msci-europe16"))
    print(f"msci-europe16: {time.perf_counter() - started:.0f} s.")
    print(convergence_summary(result.parameters))
    means = result.parameters.pivot(index="market", columns="parameter", values="mean")
    print(means.round(3).to_string())
    alerts = result.history.query("p_high >= 0.8 and abs(effect) >= 0.5")
    print("Smoothed days that meet the alert rule:", alerts["market"].value_counts().to_dict())


def war() -> None:
    """Fit to the end of 2021, then update into the invasion of Ukraine."""
    with tempfile.TemporaryDirectory() as folder:
        workspace = Workspace.create(Path(folder), ["contagion.spec=panel"])
        store.store_table(workspace, from_frame(closes("europe19"), "prices"))
        fits.fit(workspace, "contagion", date(2021, 12, 31))
        for day in Cycle(workspace, date(2022, 2, 25)).update("contagion"):
            for alert in day.alerts:
                print(alert.state, alert.severity, alert.rule, alert.message)


def differences(one: spillwatch.ContagionResult, other: spillwatch.ContagionResult) -> str:
    first, second = (r.signals.set_index(["date", "market"]).loc[r.date] for r in (one, other))
    p_high = (first["p_high"] - second["p_high"]).abs()
    var = (one.forecast()["var"] / other.forecast()["var"] - 1).abs()
    return (
        f"{one.date.date()}: p_high differs by {p_high.mean():.3f} on average and "
        f"{p_high.max():.3f} at most; VaR by {var.mean():.1%} and {var.max():.1%}"
    )


def warm_against_cold(fitted_to: str, days: int) -> None:
    data = closes("europe19")
    data = data.iloc[: len(data.loc[:fitted_to]) + days]
    warm = spillwatch.fit(data.loc[:fitted_to], spec="paper").update(data)
    print(
        f"{days} updates against a cold fit,",
        differences(warm, spillwatch.fit(data, spec="paper", seed=1)),
    )


def drift() -> None:
    """A year of updates."""
    warm_against_cold("2021-12-31", 250)


def crash() -> None:
    """Updates into 2020-03-12."""
    warm_against_cold("2019-12-31", len(closes("europe19").loc["2020-01-01":"2020-03-12"]))


def noise() -> None:
    """The whole pipeline under five seeds: a fit, and ten updates that end on the crash."""
    data = closes("europe19").loc[:"2020-03-12"]
    runs = [
        spillwatch.fit(data.iloc[:-10], spec="paper", seed=seed).update(data) for seed in range(5)
    ]
    var = pd.concat(run.forecasts for run in runs).query("level == 0.99")
    groups = var.groupby(["date", "market"])["var"]
    spread = (100 * groups.std() / groups.mean()).groupby("date").agg(["mean", "max"])
    print("Standard deviation of the 99% VaR over seeds, in percent of it; mean and worst market")
    print(spread.round(2).to_string())


def holes() -> None:
    """Remove each market's close on each crash day; does its next day raise a new alert?"""
    data, cases, raised = closes("europe19"), 0, []

    def signal(result: spillwatch.ContagionResult, day: pd.Timestamp, market: str) -> pd.Series:
        return result.signals.set_index(["date", "market"]).loc[(day, market)]

    def fires(row: pd.Series) -> bool:
        return row["p_high"] >= 0.8 and abs(row["effect"]) >= 0.5

    for crash in pd.to_datetime(CRASH_DAYS):
        row = data.index.get_loc(crash)
        before = spillwatch.fit(data.iloc[:row], spec="panel", burn=1000, draws=2000)
        days = data.iloc[row : row + 2]
        full = before.update(days)
        for market in days.dropna(axis=1):
            holed = days.assign(**{market: [np.nan, days[market].iloc[1]]})
            after = signal(before.update(holed), days.index[1], market)
            whole = [signal(full, day, market) for day in days.index]
            cases += 1
            if fires(after) and not any(map(fires, whole)):
                raised.append(market)
            if fires(after) or after["p_high"] > 0.6:
                shown = (f"{one['p_high']:.2f} {one['effect']:+.2f}" for one in (*whole, after))
                print(crash.date(), market, "full: {}, then {}; with the hole: {}".format(*shown))
        print(f"To {crash.date()}: {len(raised)} new alerts in {cases} cases", flush=True)


if __name__ == "__main__":
    studies = {study.__name__: study for study in (paper, default, war, drift, crash, noise, holes)}
    for name in sys.argv[1:] or studies:
        studies[name]()
