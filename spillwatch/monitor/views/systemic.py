"""The ranking by systemic risk, as the command ``systemic`` and the page show it."""

import math
from typing import NamedTuple

import pandas as pd


class Ranking(NamedTuple):
    """A table as text, the first column being the market."""

    headings: list[str]
    rows: list[list[str]]
    note: str


def ranking(table: pd.DataFrame) -> Ranking | None:
    """Of one day's rows: by SRISK where that is known, and then by MES."""
    if table.empty:
        return None
    table = table.sort_values(["srisk", "mes"], ascending=False)
    shortfall = table["srisk"].clip(lower=0)
    table = table.assign(share=100 * shortfall / (shortfall.sum() or 1))
    columns = {"mes": ("MES", "z.2f"), "long_run_mes": ("long-run MES", "z.0f")}
    columns["delta_covar"] = "ΔCoVaR", "z.2f"
    tail = 100 - 100 * table["level"].iloc[0]
    note = (
        f"MES is a market's mean loss on the system's worst {tail:g}% "
        "of days, long-run MES its loss in a crisis, and ΔCoVaR what its distress adds to the "
        "system's VaR; all in percent."
    )
    if table["srisk"].notna().any():
        columns = {"srisk": ("SRISK", "z,.0f"), "share": ("% of all", "z.1f")} | columns
        note = f"SRISK is the capital that a firm would lack in a crisis. {note}"
    rows = [
        [row["market"]]
        + ["" if math.isnan(row[key]) else f"{row[key]:{own[1]}}" for key, own in columns.items()]
        for row in table.to_dict("records")
    ]
    return Ranking(["market", *(heading for heading, _ in columns.values())], rows, note)
