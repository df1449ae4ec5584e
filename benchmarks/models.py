"""The weekly and monthly models' speed, as whole commands with default settings.

    SPILLWATCH_DATA=DIR python benchmarks/models.py [MODEL]...

Run it on an idle machine. A short run first compiles the kernels, if need be.
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from commands import command

EUROPE = (
    "Germany Austria Belgium Denmark France Italy Netherlands Norway Spain Sweden Switzerland UK"
)


def real(name: str) -> pd.DataFrame:
    return pd.read_csv(Path(os.environ["SPILLWATCH_DATA"], name), index_col=0, parse_dates=True)


def workspace(folder: Path, values: pd.DataFrame, kind: str, *settings: str) -> str:
    home = Path(tempfile.mkdtemp(dir=folder))
    command("init", home, *(f"--set={one}" for one in settings))
    values.to_csv(home / "values.csv", index_label="date")
    command("-C", home, "ingest", home / "values.csv", "--kind", kind)
    return f"-C{home}"


def measure(folder: Path, model: str, values: pd.DataFrame, kind: str, *settings: str) -> None:
    """A default fit and an update; then a fixed number of sweeps on one and four times the rows."""
    where = workspace(folder, values, kind, *settings)
    fit = where, "fit", "--model", model
    command(*fit, "--until", values.index[-3].date(), "--burn", 0, "--draws", 10)
    command(where, "update", "--until", values.index[-2].date())
    print(f"{model}, {values.shape[1]} markets by {len(values):,} periods", flush=True)
    seconds, peak = command(*fit, "--until", values.index[-2].date(), shown=True)
    print(f"  a fit: {seconds:.1f} s, {peak:.0f} MB")
    print("  an update: {:.1f} s, {:.0f} MB".format(*command(where, "update")))

    returns = values if kind == "returns" else 100 * np.log(values).diff().iloc[1:]
    step, times = "W-FRI" if model == "regional" else "ME", []
    for copies in 1, 4:
        dates = pd.date_range(end="2020-12-31", periods=copies * len(returns), freq=step)
        longer = pd.concat([returns] * copies).set_axis(dates)
        where = workspace(folder, longer, "returns", *settings)
        times.append(command(where, "fit", "--model", model, "--burn", 0, "--draws", 1000)[0])
    print(f"  four times the periods: {times[1]:.1f} s against {times[0]:.1f} s", flush=True)


def integration(folder: Path) -> None:
    """Simulated, with drifting loadings and volatilities."""
    generator = np.random.default_rng(0)
    drift = generator.normal(0, 0.012, (2, 501, 17)).cumsum(axis=1)
    bursts = np.repeat(generator.normal(0, 0.2, (51, 17)), 10, axis=0)[:501]
    shocks = 4 * generator.normal(size=(501, 17)) * np.exp(drift[0] + bursts)
    returns = (1 + drift[1, :, 1:]) * shocks[:, :1] + shocks[:, 1:]
    dates = pd.date_range(end="2020-12-31", periods=501, freq="ME")
    measure(folder, "integration", pd.DataFrame(returns, dates).add_prefix("M"), "returns")


def efficiency(folder: Path) -> None:
    """Each of the seven markets, and all together."""
    measure(folder, "efficiency", real("monthly/g7-prices.csv"), "prices")


def synchronization(folder: Path) -> None:
    measure(folder, "synchronization", real("monthly/size-excess-returns.csv"), "returns")


def regional(folder: Path) -> None:
    closes = real("panels/msci-world18.csv").resample("W-FRI").last()
    measure(
        folder,
        "regional",
        closes,
        "prices",
        f"regional.regions.Europe={EUROPE.split()}",
        "regional.anchor=US",
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (integration, efficiency, synchronization, regional)}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch))
