"""Flags on doubtful data. A flag changes no value: a spike or a split may be a real crash."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spillwatch.ingest.market_data import MarketData
from spillwatch.ingest.ranges import find_ranges
from spillwatch.ingest.repeats import Repeats, find_repeats, own_returns

ROUTINE = ("holiday", "repeated", "zero_range")  # flags that need nobody's attention

_OUTLIER = 12  # robust standard deviations of a market's own moves
_SMALLEST_SPIKE = 5.0  # percent
_SPLITS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100, 1000])
_NEAR_SPLIT = 4.0  # percent, for the day's true move
_JUMP = 100.0  # percent, as a log return
_FEWEST_TO_JUDGE = 5  # returns
_LATE_FOR = np.timedelta64(30, "D")  # after that a market counts as delisted

_Flag = tuple[Any, str, str, str]  # date, market, flag, detail


def flags(data: MarketData, repeats: Repeats | None = None) -> pd.DataFrame:
    """The ``quality`` table."""
    returns = own_returns(data, data.values.to_numpy(float), carry=False)
    repeats = repeats or find_repeats(data)
    constant = (np.isfinite(returns).sum(axis=0) >= _FEWEST_TO_JUDGE) & (
        np.fmax.reduce(returns, initial=-np.inf) - np.fmin.reduce(returns, initial=np.inf) < 1e-9
    )
    first = np.zeros(returns.shape, bool)
    for column in np.flatnonzero(constant):
        first[np.isfinite(returns[:, column]).argmax(), column] = True
    unseen = "; the model leaves it out"
    masks = [
        (first, "constant", "the returns never vary, so the model leaves it out"),
        (repeats.holiday, "repeated", "the exchange was shut and the close is the last one again"),
        (repeats.stale & ~constant, "stale", f"part of a run of unchanged closes{unseen}"),
        (repeats.idle & ~constant, "stale", f"unchanged while the others moved a lot{unseen}"),
        (repeats.replayed, "stale", f"every market has an older day's close again{unseen}"),
    ]
    if data.offsets is not None:
        unknown = data.offsets.reindex_like(data.values).isna() & data.values.notna()
        masks.append((unknown.to_numpy(), "no_rate", f"no rate to convert it with{unseen}"))
    if ranges := find_ranges(data):
        unused = "; the range is not used"
        masks += [
            (ranges.lone, "bad_range", f"a high without a low, or a low without a high{unused}"),
            (ranges.outside, "bad_range", f"the close is not between the low and the high{unused}"),
            (ranges.far, "bad_range", f"the high or the low is far from any close{unused}"),
            (ranges.zero, "zero_range", f"the high equals the low{unused}"),
        ]
    tables = [_listed(data, data.days, *mask) for mask in masks]
    tables += _calendar_flags(data, repeats.holiday) if data.calendars and data.is_daily else []
    returns[np.logical_or.reduce(repeats)] = np.nan
    tables.append(pd.DataFrame(list(_jumps(data, returns)), columns=tables[0].columns))
    waiting = "a lone close on a day without trading; it is left out until you `confirm` it"
    tables.append(pd.DataFrame([(*c, "held", waiting) for c in data.held], None, tables[0].columns))
    table = pd.concat([one for one in tables if len(one)] or tables[:1], ignore_index=True)
    table = table.astype({"date": "datetime64[us]", "market": str})
    return table.sort_values(["date", "market", "flag"], ignore_index=True)


def _listed(
    data: MarketData, days: NDArray[Any], mask: NDArray[Any], flag: str, detail: str
) -> pd.DataFrame:
    rows, columns = np.nonzero(mask if mask.any() else mask[:0])
    markets = data.values.columns[columns]
    return pd.DataFrame({"date": days[rows], "market": markets, "flag": flag, "detail": detail})


def _calendar_flags(data: MarketData, repeated: NDArray[np.bool_]) -> list[pd.DataFrame]:
    """Over every day, so that one which no file has is missed too."""
    if not len(data.values):
        return []
    days = np.arange(data.days[0], data.days[-1] + 1)
    rows = (data.days - days[0]).astype(int)
    present, again = np.zeros((2, len(days), data.values.shape[1]), bool)
    present[rows], again[rows] = data.values.notna().to_numpy(), repeated
    is_open, shut = data.trading(days)
    last = days[len(days) - 1 - present[::-1].argmax(axis=0)]
    listed = (present.cumsum(axis=0) > 0) & (days[:, None] <= last + _LATE_FOR)
    absent, after = listed & ~present, days[:, None] > last
    masks = [
        (absent & shut & present.any(axis=1, keepdims=True), "holiday", "the exchange was shut"),
        (absent & is_open & after, "late", "the exchange was open, but no close has come"),
        (absent & is_open & ~after, "gap", "the exchange was open, but there is no close"),
        (present & shut & ~again, "off_calendar", "a new close, though the exchange was shut"),
    ]
    return [_listed(data, days, *mask) for mask in masks]


def _jumps(data: MarketData, returns: NDArray[Any]) -> Iterator[_Flag]:
    """Large moves that the other markets did not share."""
    if not returns.size:
        return
    days = data.values.index.to_numpy()
    ordered, count = np.sort(returns, axis=1), np.isfinite(returns).sum(axis=1, keepdims=True)
    middle = np.take_along_axis(ordered, np.hstack([(count - 1) // 2, count // 2]), 1)
    common = np.where(count[:, 0] < 3, 0.0, middle.mean(axis=1))  # `nanmedian`, but quicker
    for market, column in zip(data.values.columns, np.ascontiguousarray(returns.T), strict=True):
        rows = np.flatnonzero(np.isfinite(column))
        if len(rows) < _FEWEST_TO_JUDGE:
            continue
        move, own = column[rows], column[rows] - common[rows]
        # A move that every market shares is no fault, unless it is too large for any crash.
        own = np.where(np.abs(move) > _JUMP, move, own)
        if np.abs(move).max() <= _SMALLEST_SPIKE:
            continue
        least = max(_OUTLIER * 1.48 * np.median(np.abs(own)), _SMALLEST_SPIKE)
        undone, can_split = -1, data.kinds[market] != "yields"
        for at in np.flatnonzero((np.abs(own) > least) & (np.abs(move) > least)).tolist():
            day, size = days[rows[at]], f"{move[at]:+.1f}%"
            if at == undone:
                continue
            split = _SPLITS[np.argmin(np.abs(100 * np.log(_SPLITS) - abs(own[at])))]
            if at + 1 < len(rows) and all(
                abs(x[at] + x[at + 1]) < 0.2 * abs(x[at]) for x in (own, move)
            ):
                undone = at + 1
                yield day, market, "spike", f"{size}, undone by {move[undone]:+.1f}% the next day"
            elif can_split and abs(100 * np.log(split) - abs(own[at])) < min(_NEAR_SPLIT, split):
                ratio = f"{split:g}-for-1" if own[at] < 0 else f"1-for-{split:g}"
                yield day, market, "split", f"{size}, the size of a {ratio} split or change of unit"
            elif abs(own[at]) > _JUMP:
                yield (
                    day,
                    market,
                    "jump",
                    f"{size}: the price moved {np.exp(abs(move[at]) / 100):.3g}-fold",
                )
