"""What a desk would have been told in the euro crisis, from ten-year yields, with default settings.

    SPILLWATCH_DATA=DIR python benchmarks/bonds.py

DIR holds panels/euro11-10y.csv. The bonds' backtest is in forecasts.py.
"""

import os
import tempfile
from pathlib import Path

import pandas as pd
from commands import command

FIRST, LAST = "2010-03-31", "2011-12-30"
RULES = "high_exposure", "unusual_move", "hindsight", "widespread"


def main(folder: Path) -> None:
    def table(name):
        command("-C", folder, "export", name, "-o", folder / "table.csv")
        return pd.read_csv(folder / "table.csv")

    source = Path(os.environ["SPILLWATCH_DATA"], "panels", "euro11-10y.csv")
    command("init", folder)
    command("-C", folder, "ingest", source, "--kind", "yields", "--maturity", 10, "--until", LAST)
    command("-C", folder, "fit", "--until", FIRST)
    command("-C", folder, "update")
    alerts = table("alerts").query("state == 'firing'")
    print(pd.crosstab(alerts["date"].str[:4], alerts["rule"]))
    for row in alerts[alerts["rule"].isin(RULES)].itertuples():
        print(row.date, row.rule, row.message)
    forecasts = table("forecasts").query("level == 0.99").set_index(["date", "market"])["var"]
    print(forecasts.unstack().loc["2010-04-20":"2010-05-12"].round(1))
    met = table("outcomes").join(forecasts, ["forecast_date", "market"]).dropna()
    breached = met["return"] <= -met["var"]
    print(breached.groupby(met["date"].str[:4]).agg(["sum", "size", "mean"]))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
