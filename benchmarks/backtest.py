"""``backtest`` as a whole command, on real prices.

    SPILLWATCH_DATA=DIR python benchmarks/backtest.py [size | paper | noise]...

`size` needs an idle machine.
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from commands import command

import spillwatch
from spillwatch.estimators.risk import statistics

PANELS = Path(os.environ["SPILLWATCH_DATA"], "panels")
LIGHT = {"chains": 2, "burn": 400, "draws": 600, "particles": 128, "daily_sweeps": 6}


def size(folder: Path, days: int = 2000, compared: int = 25) -> None:
    """Default settings, after four years to fit on; then `fit` and `update` over the first days."""
    closes = pd.read_csv(PANELS / "msci-europe16.csv", index_col=0).iloc[-days - 1000 :, :10]
    closes.to_csv(folder / "closes.csv")
    command("init", folder)
    command("-C", folder, "ingest", folder / "closes.csv")
    replayed, published = folder / "replayed.csv", folder / "published.csv"
    flags = "--from", closes.index[-days], "--forecasts", replayed
    seconds, memory = command("-C", folder, "backtest", *flags, shown=True)
    print(f"10 markets by {days:,} days: {seconds / 60:.1f} minutes, {memory:.0f} MB", flush=True)
    command("-C", folder, "fit", "--until", closes.index[-days - 1])
    command("-C", folder, "update", "--until", closes.index[compared - days - 1])
    command("-C", folder, "export", "forecasts", "-o", published)
    same = replayed.read_text().startswith(published.read_text())
    print(f"Its first {compared} days {'equal' if same else 'DIFFER FROM'} those of `update`")


def paper(folder: Path, first: str = "2022-01-01") -> None:
    """The paper's Table 6 on its 19 markets: mean losses, and the markets where "paper" differs."""
    command("init", folder, *(f"--set=contagion.{key}={value}" for key, value in LIGHT.items()))
    command("-C", folder, "ingest", PANELS / "europe19.csv")
    command("-C", folder, "export", "returns", "-o", folder / "returns.csv")
    returns = pd.read_csv(folder / "returns.csv").pivot(index="date", columns="market")["return"]
    forecasts, scores = {}, {}
    for spec in "paper", "rw":
        files = "--forecasts", folder / f"{spec}.csv", "--scores", folder / f"{spec}-scores.csv"
        command("-C", folder, "backtest", "--from", first, *files, f"--set=contagion.spec={spec}")
        forecasts[spec], scores[spec] = pd.read_csv(files[1]), pd.read_csv(files[3])

    def losses(spec, level, market):
        own = forecasts[spec].query("level == @level and market == @market").set_index("date")
        met = own.assign(y=returns[market].shift(-1)).dropna()
        y, var, es, tail = *met[["y", "var", "es"]].to_numpy().T, 1 - level
        return {
            "tick": statistics.tick_loss(y, var, tail),
            "fz0": statistics.fz0_loss(y, var, es, tail),
        }

    for level in 0.99, 0.95:
        own, rw = (one[one["level"] == level].groupby("model") for one in scores.values())
        for loss in "tick", "fz0":
            rivals = {
                name: own.get_group(name)[f"dm_{loss}_p"] for name in ("historical", "garch_t")
            }
            pairs = ([losses(spec, level, market)[loss] for spec in scores] for market in returns)
            rivals["rw"] = np.array([statistics.diebold_mariano(*pair).p_value for pair in pairs])
            means = dict(own[loss].mean()) | {"rw": rw[loss].mean()["spillwatch"]}
            print(f"{loss} at {level:.0%}: paper {means['spillwatch']:.4f}", end="")
            for name, p in rivals.items():
                print(
                    f"; {name} {means[name]:.4f} ({sum(p < 0.05)} won, {sum(p > 0.95)} lost)",
                    end="",
                )
            print()


def noise(_: Path, seeds: int = 5) -> None:
    """The default 99% VaR over seeds and chain lengths: a fit, and ten days that end on a crash."""
    closes = pd.read_csv(PANELS / "europe19.csv", index_col=0, parse_dates=True).loc[:"2020-03-12"]
    runs = [
        spillwatch.fit(closes.iloc[:-10], seed=seed, burn=600, draws=1000 * (1 + seed % 2)).update(
            closes
        )
        for seed in range(seeds)
    ]
    var = pd.concat(run.forecasts for run in runs).query("level == 0.99")
    groups = var.groupby(["date", "market"])["var"]
    spread = (100 * groups.std() / groups.mean()).groupby("date").agg(["mean", "max"])
    print("Its standard deviation, in percent of it; the mean and the worst market")
    print(spread.round(2).to_string())


if __name__ == "__main__":
    parts = {part.__name__: part for part in (size, paper, noise)}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch))
