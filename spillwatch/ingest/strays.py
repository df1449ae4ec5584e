"""Lone closes on a day without trading. Taken in, one would make a trading day for every market."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spillwatch.ingest.market_data import MarketData
from spillwatch.ingest.repeats import find_repeats

_OCCASIONS = 8  # other days of the same sort, which show whether a market trades on them
_RECENT = 5  # rows, in which a market counts as live if it has a close


def find_strays(data: MarketData, weekdays: Collection[int]) -> NDArray[np.bool_]:
    """A mask like the values. ``weekdays`` are those of a market without a calendar; 0 is Monday.

    A close is lone if it is the only one, or under half of its peers have one. Its peers are the
    markets of its exchange, or else the panel's.
    """
    present = data.values.notna().to_numpy()
    strays = np.zeros_like(present)
    if not (len(present) and data.is_daily):
        return strays
    days = np.arange(data.days[0], data.days[-1] + 1)
    rows, weekday = (data.days - days[0]).astype(int), pd.DatetimeIndex(days).day_of_week
    rest = ~np.isin(weekday, list(weekdays))
    if not (data.calendars or rest[rows].any()):
        return strays
    is_open, shut = data.trading(days)
    most_shut = ~is_open.any(axis=1) & (2 * shut.sum(axis=1) >= shut.shape[1])
    off = shut | (~is_open & (~data.in_week(days, ~rest) | most_shut[:, None]))
    if not (present & off[rows]).any():
        return strays
    new = present & ~find_repeats(data).holiday
    exchanges = np.array(
        [getattr(data.calendars.get(m), "exchange", "") for m in data.values.columns]
    )
    for column in np.flatnonzero((new & off[rows]).any(axis=0)):
        closes = rows[present[:, column]]
        if len(closes) < 3 or np.median(np.diff(closes)) > 4:  # a weekly or monthly series
            continue
        traded = np.zeros(len(days), bool)
        traded[rows] = new[:, column]
        listed = (np.arange(len(days)) >= closes[0]) & (np.arange(len(days)) <= closes[-1])
        usual = _usual(traded, off[:, column] & listed, np.where(rest, weekday, -1))[rows]
        alone = shut[rows, column] & ~rest[rows] & (new.sum(axis=1) == 1)
        for row in np.flatnonzero(new[:, column] & off[rows, column] & (alone | ~usual)):
            peers = (exchanges == exchanges[column]) | ~shut[rows[row], column]
            live = present[max(row - _RECENT, 0) : row + 1, peers].any(axis=0).sum()
            count = new[row, peers].sum()
            strays[row, column] = count == 1 or 2 * count < live
    return strays


def _usual(
    traded: NDArray[np.bool_], off: NDArray[np.bool_], sorts: NDArray[Any]
) -> NDArray[np.bool_]:
    """The days off on which a close is no surprise, as it had one on half the last such days.

    Until there are enough of those, the next ones fill up their number.
    """
    usual = np.zeros_like(traded)
    for sort in np.unique(sorts[off & traded]):
        own = traded[days := np.flatnonzero(off & (sorts == sort))]
        total, start = np.append(0, own.cumsum()), (np.arange(len(own)) - _OCCASIONS).clip(0)
        end = np.minimum(start + _OCCASIONS + 1, len(own))
        others = total[end] - total[start] - own
        usual[days] = (others > 0) & (2 * others >= end - start - 1)
    return usual
