"""Closes that a vendor only repeated. Taken as returns of zero, they make the next day's catch-up
look like contagion.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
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


def own_returns(values: NDArray[Any], priced: NDArray[np.bool_]) -> NDArray[Any]:
    """Log returns in percent from each market's last close, in its own currency."""
    logs = np.log(values, where=priced, out=np.zeros_like(values))
    earlier = pd.DataFrame(logs, copy=False).ffill().shift().to_numpy()
    return np.where(priced, 100 * (logs - earlier), values)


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
