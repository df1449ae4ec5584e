"""Closes that a vendor only repeated. Taken as returns of zero, they make the next day's catch-up
look like contagion.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spillwatch.ingest.market_data import MarketData

_ROUNDING = 1e-3  # percent: a holiday's close may be the last one, rounded differently
_BIG_DAY = 1.5  # percent, the median size of the other markets' returns
_FEWEST_OTHERS = 3


class Repeats(NamedTuple):
    """Masks, (days, markets)."""

    holiday: NDArray[np.bool_]  # the exchange was shut: certainly no close
    stale: NDArray[np.bool_]  # part of a run
    idle: NDArray[np.bool_]  # alone, on a day when the other markets moved a lot


def previous_rows(present: NDArray[np.bool_]) -> NDArray[Any]:
    """For each row, and one more for the next day: the last earlier row with a value, or -1."""
    rows = np.arange(-1, len(present), dtype=np.int32)[:, None]
    padded = np.vstack([np.ones((1, present.shape[1]), bool), present])
    return np.maximum.accumulate(np.where(padded, rows, np.int32(-1)), axis=0)


def change(levels: NDArray[Any], previous: NDArray[Any]) -> NDArray[Any]:
    """Each level less the one in its ``previous`` row; NaN without one."""
    steps: NDArray[Any] = levels - np.take_along_axis(levels, previous, 0)
    steps[previous < 0] = np.nan
    return steps


def own_returns(values: NDArray[Any], priced: NDArray[np.bool_]) -> NDArray[Any]:
    """Log returns in percent from each market's last close, in its own currency."""
    returns, closes = values.copy(), values[:, priced]
    returns[:, priced] = 100 * change(np.log(closes), previous_rows(~np.isnan(closes))[:-1])
    return returns


def find_repeats(data: MarketData) -> Repeats:
    """A run counts from its first day, once it is long enough; nothing else looks ahead."""
    sizes = np.abs(own_returns(data.values.to_numpy(float), data.priced))
    holiday = data.trading(data.days)[1] & (sizes < _ROUNDING)
    repeated, moved = (sizes == 0) & ~holiday, (sizes > 0) & ~holiday
    stale = np.zeros_like(repeated)
    if not data.stale_after:
        return Repeats(holiday, stale, stale)
    for column in np.flatnonzero(repeated.sum(axis=0) >= data.stale_after):
        run = moved[:, column].cumsum()[repeated[:, column]]
        stale[repeated[:, column], column] = np.bincount(run)[run] >= data.stale_after
    others = moved.sum(axis=1)
    big = (others >= _FEWEST_OTHERS) & (2 * (sizes > _BIG_DAY).sum(axis=1) > others)
    return Repeats(holiday, stale, repeated & ~stale & big[:, None])
