"""Each day's high less its low, where the two can be believed. A bad pair costs only its range."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spillwatch.ingest.market_data import MarketData

_ROUNDING = 0.02  # percent: a close may lie this far outside its range
_FARTHEST = 8.0  # usual ranges beyond both the day's close and the one before
_HALF_LIFE, _FEWEST_DAYS = 20, 5  # of the usual range
_FEWEST_MARKETS = 3  # for a day to count as wild for all


class Ranges(NamedTuple):
    """Each is (days, markets). At most one fault is set for a cell."""

    sizes: NDArray[Any]  # log percent, with any gap from the last close; NaN if absent or at fault
    lone: NDArray[np.bool_]  # a high without a low, or the reverse
    outside: NDArray[np.bool_]  # the close is not between them
    zero: NDArray[np.bool_]
    far: NDArray[np.bool_]


def find_ranges(data: MarketData) -> Ranges | None:
    """None if there are no highs and lows. A day is judged by that day and earlier ones alone."""
    if not data.extremes:
        return None
    values = data.values
    high, low = (
        100 * np.log(side.reindex(index=values.index, columns=values.columns).to_numpy(float))
        for side in data.extremes
    )
    close = 100 * np.log(np.where(data.are("prices"), values.to_numpy(float), np.nan))
    given = np.isfinite(close) & (np.isfinite(high) | np.isfinite(low))
    if not given.any():
        return None
    lone = given & np.isnan(high - low)
    outside = given & ~lone & ((high < low) | (np.maximum(close - high, low - close) > _ROUNDING))
    zero = given & ~outside & (high == low)
    spread = np.where(given & ~outside & ~zero, high - low, np.nan)

    before = pd.DataFrame(close, copy=False).ffill().shift().to_numpy()
    reach = np.maximum(high - np.fmax(close, before), np.fmin(close, before) - low)
    recent = pd.DataFrame(np.log(spread)).ewm(halflife=_HALF_LIFE, min_periods=_FEWEST_DAYS)
    usual = np.exp(recent.mean().shift().to_numpy())
    # A wide swing that the other markets shared is real.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # days with no range
        wild = np.nanmedian(spread / usual, axis=1, keepdims=True)
    wild[np.isfinite(spread / usual).sum(axis=1) < _FEWEST_MARKETS] = 1
    allowed = np.fmax(usual * np.fmax(wild, 1), np.abs(close - before) / 2)
    far = np.isfinite(spread + usual) & (reach > _FARTHEST * allowed)
    sizes = np.fmax(high, before) - np.fmin(low, before)
    return Ranges(np.where(np.isnan(spread) | far, np.nan, sizes), lone, outside, zero, far)
