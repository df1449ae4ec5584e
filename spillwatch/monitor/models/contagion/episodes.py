"""The days of contagion, with hindsight, as in the paper's Table 5."""

import numpy as np
import pandas as pd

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
