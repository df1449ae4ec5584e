"""Tell one market's open, high, low and close from their numbers, whatever they are called."""

from collections.abc import Collection, Iterator, Mapping
from itertools import permutations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

MOST_COLUMNS = 14
_FEWEST_ROWS, _FEWEST_STEPS = 15, 4
_NEARLY_ALL = 0.95  # vendors do print the odd close outside its day's range
_CLEAR = 0.8  # of `_overnight`; open and close swapped give its inverse

_Column = NDArray[np.float64]


class Quotes(NamedTuple):
    """Columns that are one market's quotes."""

    close: int | None  # the adjusted one if there is one; None if the numbers do not tell
    extremes: tuple[int, ...] = ()  # the high, the low, and the close that is in their unit


def find_quotes(columns: Mapping[int, _Column]) -> Quotes | None:
    """Whether the columns, oldest first, are quotes and not markets.

    Two columns must bracket two others closely, and those two must keep changing places, which the
    levels of four markets do not. The open is then the one that starts near the other's last value.
    """
    logs = {
        key: np.log(np.where((values > 0) & (values < np.inf), values, np.nan))
        for key, values in columns.items()
        if (values > 0).any()
    }
    found = sorted(_brackets(logs))
    if not found:
        return Quotes(None) if _is_short_with_volume(columns) else None
    _, overnight, close, start, high, low = found[0]
    rest = {key: columns[key] for key in logs.keys() - {close, start, high, low}}
    adjusted = find_adjusted(columns[close], rest)
    # Quotes have no further prices that stray from the day's range; a panel of markets has.
    for key in rest.keys() - {adjusted}:
        near = np.abs(logs[key] - logs[close]) < 1
        outside = (logs[key] > logs[high]) | (logs[key] < logs[low])
        lagged = (logs[key][1:] == logs[close][:-1]).mean() > 0.8
        if near.mean() > 0.5 and outside.mean() > 0.1 and not lagged:
            return (
                Quotes(None)
                if (logs[close] == logs[high]).mean() > 0.02 and len(rest) < 4
                else None
            )
    # In a short file, only a price that touches the day's high or low rules out four markets.
    ranged = logs[high] > logs[low]
    touches = sum((logs[a] == logs[b])[ranged].sum() for a in (close, start) for b in (high, low))
    if overnight > _CLEAR or not (touches or ranged.sum() >= 4 * _FEWEST_ROWS):
        return Quotes(None)
    return Quotes(close if adjusted is None else adjusted, (high, low, close))


def _brackets(logs: Mapping[int, _Column]) -> Iterator[tuple[float, float, int, int, int, int]]:
    """Each way to read the columns: two figures to rank it by, then close, open, high and low."""
    for high, low in permutations(logs, 2):
        ranged = np.flatnonzero(logs[high] > logs[low])
        if len(ranged) < _FEWEST_ROWS or (logs[high] < logs[low]).mean() > 1 - _NEARLY_ALL:
            continue
        top, bottom = logs[high][ranged], logs[low][ranged]
        inside = {
            key: np.mean(((values[ranged] <= top) & (values[ranged] >= bottom))[known])
            for key, values in logs.items()
            if key not in (high, low) and (known := np.isfinite(values[ranged])).any()
        }
        for start, end in permutations((key for key in inside if inside[key] >= _NEARLY_ALL), 2):
            overnight = _overnight(top, bottom, logs[start][ranged], logs[end][ranged])
            if overnight <= 1:
                yield -float(inside[end]), overnight, end, start, high, low


def _overnight(high: _Column, low: _Column, start: _Column, end: _Column) -> float:
    """The move from a close to the next open, over that from an open to the next close."""
    known = np.isfinite(start + end)
    high, low, start, end = high[known], low[known], start[known], end[known]
    if len(end) < _FEWEST_ROWS:
        return np.inf
    turns = np.mean(np.diff(np.sign(end - start)) != 0)
    # A day's range is no level: it narrows and widens from one day to the next.
    spread = high - low
    lively = np.abs(np.diff(spread)).mean() > 0.15 * spread.mean()
    if turns < 0.15 or not lively or spread.mean() > 5 * np.abs(end - start).mean():
        return np.inf
    there, back = np.abs(start[1:] - end[:-1]).mean(), np.abs(end[1:] - start[:-1]).mean()
    return float(there / back) if back else np.inf


def _is_short_with_volume(columns: Mapping[int, _Column]) -> bool:
    """Too few rows to tell the close, but four or five prices side by side, and a whole number."""
    table = np.column_stack(list(columns.values()))
    table = table[np.isfinite(table).all(axis=1)]
    whole = ((table % 1 == 0) & (table >= 0)).all(axis=0)
    prices = table[:, ~whole & (table > 0).all(axis=0)]
    if not (0 < len(table) < 2 * _FEWEST_ROWS and whole.any() and prices.shape[1] in (4, 5)):
        return False
    return bool((prices.max(axis=1) < 1.15 * prices.min(axis=1)).all())


def find_adjusted(
    close: _Column, others: Mapping[int, _Column], headed: Collection[int] = ()
) -> int | None:
    """The one column that keeps step with the close, but for a dividend or a split now and then.

    Of those that are ``headed`` as adjusted in some way, keeping step is proof enough.
    """
    found = []
    for key, values in others.items():
        known = (close > 0) & (values > 0) & np.isfinite(close) & np.isfinite(values)
        if known.sum() < _FEWEST_STEPS + 1:
            continue
        ratio = np.log(values[known]) - np.log(close[known])
        usual = np.median(np.abs(np.diff(np.log(close[known]))))
        short = known.sum() < _FEWEST_ROWS
        apart = np.abs(np.diff(ratio)) > (0.05 if short else 0.1) * usual
        # An adjustment lowers the past more than the present, and leaves one end as it is.
        rises = ratio[0] < ratio[-1] - (0.25 if short else 0.1) * usual
        anchored = ratio[-1] < 0.001 or abs(ratio[0]) < 0.001
        if apart.sum() <= max(1, 0.15 * len(apart)) and ((rises and anchored) or key in headed):
            found.append((key not in headed, ratio[0] - ratio[-1], key))
    # Of two that are so headed, the one that has gained more takes in the dividends too.
    return min(found)[2] if len(found) == 1 or (found and not min(found)[0]) else None
