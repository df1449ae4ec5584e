"""From stored values to returns: the table of them, and the panel that a model sees."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spillwatch.ingest.market_data import MarketData
from spillwatch.ingest.ranges import find_ranges
from spillwatch.ingest.repeats import Repeats, find_repeats, own_returns
from spillwatch.records import Panel

_HORIZON = 30  # days in which a market's next close is looked for, and its last one is recent
_YEAR, _MOST_OF = 250, 0.75  # returns; a share of the panel's days


def returns_table(data: MarketData, repeats: Repeats | None = None) -> pd.DataFrame:
    """Each market's returns, without those of closes repeated on a holiday."""
    returns, _ = returns_and_starts(data, (repeats or find_repeats(data)).holiday)
    return pd.DataFrame(returns, data.values.index, data.values.columns, copy=False)


def to_panel(data: MarketData) -> Panel:
    """The returns, with every suspect repeat as missing, and the days that each return covers."""
    returns, previous = returns_and_starts(data, np.logical_or.reduce(find_repeats(data)))
    kept = np.append(np.isfinite(returns).any(axis=1), True)
    day_number = np.cumsum(kept)
    spans = np.where(previous >= 0, day_number[:, None] - day_number[previous], 1)[kept]
    ahead = _days_to_next_close(data)
    spans[-1] += ahead - 1
    dates = pd.DatetimeIndex(data.values.index[kept[:-1]])
    returns, ranges = returns[kept[:-1]], None
    if found := find_ranges(data):
        ranges = np.where(np.isfinite(returns) & (spans[:-1] == 1), found.sizes[kept[:-1]], np.nan)
    return Panel(dates, list(data.values.columns), returns, spans, ahead, ranges)


def short_histories(panel: Panel) -> list[str]:
    """The markets whose forecasts lean on the others: under a year of returns, and far fewer."""
    counts = np.isfinite(panel.returns).sum(axis=0)
    young = (counts < _YEAR) & (counts < _MOST_OF * len(panel.dates))
    return [market for market, is_young in zip(panel.markets, young, strict=True) if is_young]


def returns_and_starts(
    data: MarketData, ignored: NDArray[np.bool_]
) -> tuple[NDArray[Any], NDArray[Any]]:
    """The returns, and the row that each starts from; that has one more row, for the next day."""
    values, priced = np.where(ignored, np.nan, data.values.to_numpy(float)), data.priced
    returns, previous = own_returns(data, values), _previous_rows(~np.isnan(values))
    # A market's first return, if it was given as one, has only the row before to start from.
    one_day = ~priced & (data.one_day_returns | (previous < 0))
    previous = np.where(one_day, np.arange(-1, len(values), dtype=np.int32)[:, None], previous)
    if data.offsets is not None:
        offsets = data.offsets.reindex(index=data.values.index, columns=data.values.columns)
        returns += _change(offsets.to_numpy(float), previous[:-1])
    return returns, previous


def _previous_rows(present: NDArray[np.bool_]) -> NDArray[Any]:
    """For each row, and one more for the next day: the last earlier row with a value, or -1."""
    rows = np.arange(-1, len(present), dtype=np.int32)[:, None]
    padded = np.vstack([np.ones((1, present.shape[1]), bool), present])
    return np.maximum.accumulate(np.where(padded, rows, np.int32(-1)), axis=0)


def _change(levels: NDArray[Any], previous: NDArray[Any]) -> NDArray[Any]:
    """Each level less the one in its ``previous`` row; NaN without one."""
    steps: NDArray[Any] = levels - np.take_along_axis(levels, previous, 0)
    steps[previous < 0] = np.nan
    return steps


def _days_to_next_close(data: MarketData) -> NDArray[Any]:
    """Counted in the panel's days: those on which any of its markets is due to trade."""
    if not (data.calendars and len(data.values) and data.is_daily):
        return np.ones(data.values.shape[1], int)
    days = data.days[-1] + np.arange(1, _HORIZON + 1)
    due = data.due(days, np.is_busday(days))
    live = data.values.iloc[-_HORIZON:].notna().any().to_numpy()
    due = due[due[:, live].any(axis=1)]
    ahead: NDArray[Any] = 1 + np.vstack([due, np.ones((1, len(live)), bool)]).argmax(axis=0)
    return np.where(data.one_day_returns & ~data.priced, 1, ahead)
