"""The days of contagion, with hindsight, as in the paper's Table 5."""

import numpy as np
import pandas as pd

from spillwatch.monitor.display import show_table
from spillwatch.monitor.terminal import say

_LONGEST_LULL = 5  # trading days within an episode


def find(
    history: pd.DataFrame, returns: pd.DataFrame, probability: float, min_effect: float
) -> pd.DataFrame:
    """Episode, date, market, p_high, effect and return, for each market and day that qualifies."""
    rows = history.merge(returns, on=["date", "market"]).sort_values(["date", "market"])
    day = rows["date"].rank(method="dense")
    chosen = (rows["p_high"] >= probability) & (rows["effect"].abs() >= min_effect)
    episode = (np.diff(day[chosen], prepend=-np.inf) > _LONGEST_LULL).cumsum()
    columns = ["episode", "date", "market", "p_high", "effect", "return"]
    return rows[chosen].assign(episode=episode)[columns].reset_index(drop=True)


def show(episodes: pd.DataFrame) -> None:
    """A line a day."""
    if episodes.empty:
        say("No day reaches the thresholds.")
        return
    rows = []
    for day, own in episodes.groupby("date"):
        markets = (
            f"{r['market']} {r['effect']:+.1f} ({r['return']:+.1f})" for r in own.to_dict("records")
        )
        rows.append([str(own["episode"].iloc[0]), f"{day:%Y-%m-%d}", ", ".join(markets)])
    show_table(["episode", "date", "market, excess exposure (and return) in percent"], rows)
    say(f"{len(rows)} days in {episodes['episode'].max()} episodes.")
