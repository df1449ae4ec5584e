"""Closes that a vendor only repeated. Taken as returns of zero, they make the next day's catch-up
look like contagion.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spillwatch.ingest.bonds import maturity_of, par_returns
from spillwatch.ingest.market_data import MarketData

_ROUNDING = 1e-3  # percent: a holiday's close may be the last one, rounded differently
_BIG_DAY = 1.5  # percent, the median size of the other markets' returns
_FEWEST_OTHERS = 3
_FEWEST_REPLAYED = 5  # markets that move; fewer may come back to an older row by chance


class Repeats(NamedTuple):
    """Masks, (days, markets)."""

    holiday: NDArray[np.bool_]  # the exchange was shut: certainly no close
    stale: NDArray[np.bool_]  # part of a run
    idle: NDArray[np.bool_]  # alone, on a day when the other markets moved a lot
    replayed: NDArray[np.bool_]  # the whole row is an older day's again


def own_returns(data: MarketData, values: NDArray[Any], carry: bool = True) -> NDArray[Any]:
    """Log returns in percent from each market's last close, in its own currency.

    ``values`` are the data's, less any that are ignored. Without ``carry``, bonds earn nothing.
    """
    prices, bonds = data.are("prices"), data.are("yields")
    levels = np.log(values) if prices.all() else np.log(values, where=prices, out=values.copy())
    earlier, gaps = np.full_like(levels, np.nan), np.isnan(levels).any(axis=0)
    earlier[1:] = levels[:-1]
    earlier[:, gaps] = pd.DataFrame(earlier[:, gaps], copy=False).ffill().to_numpy()
    returns: NDArray[Any] = np.subtract(levels, earlier, out=levels)
    returns *= 100
    returns[:, ~prices] = values[:, ~prices]
    if bonds.any():
        before, after = earlier[:, bonds], values[:, bonds]
        days = np.where(np.isnan(after), np.nan, data.days.astype(float)[:, None])
        held = days - pd.DataFrame(days).ffill().shift().to_numpy()
        years = np.array([maturity_of(data.units[m]) for m in data.values.columns[bonds]])
        found = par_returns(before, after, held * carry, years)
        returns[:, bonds] = found if carry else np.where(before == after, 0, found)
    return returns


def find_repeats(data: MarketData) -> Repeats:
    """A run counts from its first day, once it is long enough; nothing else looks ahead."""
    sizes = np.abs(own_returns(data, data.values.to_numpy(float), carry=False))
    holiday = data.trading(data.days)[1] & (sizes < _ROUNDING)
    repeated, moved = (sizes == 0) & ~holiday, (sizes > 0) & ~holiday
    stale = np.zeros_like(repeated)
    if not data.stale_after:
        return Repeats(holiday, stale, stale, stale)
    for column in np.flatnonzero(repeated.sum(axis=0) >= data.stale_after):
        run = moved[:, column].cumsum()[repeated[:, column]]
        stale[repeated[:, column], column] = np.bincount(run)[run] >= data.stale_after
    others = moved.sum(axis=1)
    big = (others >= _FEWEST_OTHERS) & (2 * (sizes > _BIG_DAY).sum(axis=1) > others)
    values = data.values.to_numpy(float)
    replayed = _replays(values, others >= _FEWEST_REPLAYED)[:, None] & moved
    return Repeats(holiday, stale, repeated & ~stale & big[:, None], replayed)


def _replays(values: NDArray[Any], eligible: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The rows that equal an earlier one in every cell. Of a run of them, only the first."""
    weights = np.sqrt(np.arange(2, values.shape[1] + 2))
    codes = pd.factorize(np.einsum("ij,j->i", np.nan_to_num(values), weights))[0]
    first = np.unique(codes, return_index=True)[1][codes]
    again = first < np.arange(len(values))
    again[again] = np.isclose(values[again], values[first[again]], 0, 0, True).all(axis=1)
    lone: NDArray[np.bool_] = again & eligible & ~np.append(False, again & eligible)[:-1]
    return lone
