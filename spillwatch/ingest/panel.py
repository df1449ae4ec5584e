"""From closes to the returns that a model sees."""

import numpy as np
import pandas as pd

from spillwatch.records import Observations, Panel


def to_panel(observations: Observations, markets: list[str], until: pd.Timestamp) -> Panel:
    """The returns of ``markets`` up to ``until``. Nothing later has any part in the result.

    A return from closes runs from the market's previous close, so after a holiday it covers
    several of the panel's days. A return that was given as one covers one day.
    """
    table = observations.values.loc[:until, markets]
    values = table.to_numpy(float)
    prices = np.array([observations.kinds[market] == "prices" for market in markets], bool)
    rows = np.arange(len(values))[:, None]
    # For each row, and one more for the next day: the row of the market's last value before it.
    latest = np.maximum.accumulate(np.where(np.isnan(values), -1, rows), axis=0)
    previous = np.vstack([np.full((1, len(markets)), -1), latest])
    earlier = np.where(previous[:-1] < 0, np.nan, np.take_along_axis(values, previous[:-1], 0))
    returns = values.copy()
    returns[:, prices] = 100 * (np.log(values[:, prices]) - np.log(earlier[:, prices]))

    kept = np.append(np.isfinite(returns).any(axis=1), True)
    day_number = np.cumsum(kept)
    spans = np.where(prices & (previous >= 0), day_number[:, None] - day_number[previous], 1)
    return Panel(pd.DatetimeIndex(table.index[kept[:-1]]), markets, returns[kept[:-1]], spans[kept])
