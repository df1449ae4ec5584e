"""What another column of a file says of a market's splits, whatever it is called.

Vendors disagree on which way a factor points, on whether it is cumulative, and on whether the
close has had it applied. So each reading is tried against the close's own jumps.
"""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spillwatch.ingest.reading.fields import Field

JUMP = 0.17  # as a log: just under a split of six for five
_AGREE = 0.002  # a printed return this near the close's own is the same return
_MOSTLY = 0.6

_Series = NDArray[np.float64]


class Witness(NamedTuple):
    """A column beside the close."""

    values: _Series
    field: Field | None
    power: int | None  # as in `Vendor.factors`


class Doubt(Exception):
    """The column may be an adjusted close, or the value of all shares. It holds the row."""


def multipliers(close: _Series, days: NDArray[Any], witness: Witness) -> _Series | None:
    """What adjusts each of the closes, which are positive and oldest first; None if nothing."""
    steps = np.diff(np.log(close))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        logs = np.log(np.where((witness.values > 0) & (witness.values < np.inf), witness.values, 0))
        logs[np.isinf(logs)] = np.nan
        if witness.power:
            return _of_known_factor(steps, witness.power * _filled(logs))
        if witness.field is Field.FACTOR:
            mends = _of_named_factor(steps, logs)
        else:
            mends = _of_returns(close, days, witness, logs)
            if witness.field is None and not mends.any():
                mends = _of_unnamed_factor(steps, logs)
    # The last close stays as it is.
    later: _Series = np.append(mends[::-1].cumsum()[::-1], 0)
    return np.exp(-later) if mends.any() else None


def is_event(values: _Series) -> bool:
    """Whether a factor marks single days, and does not stay at a level."""
    marked = (values > 0) & (values != 1)
    return not (marked[1:] & marked[:-1]).any()


def _filled(logs: _Series) -> _Series:
    return np.asarray(pd.Series(logs).ffill().bfill().fillna(0), np.float64)


def _shows(steps: _Series, mends: _Series) -> NDArray[np.bool_]:
    """Which changes of a factor are large enough to be seen among the close's own moves."""
    usual = np.median(np.abs(steps)) if len(steps) > 3 else np.inf
    return np.abs(mends) > min(JUMP, max(6 * float(usual), 0.04))


def _of_known_factor(steps: _Series, levels: _Series) -> _Series | None:
    mends = np.diff(levels)
    large = _shows(steps, mends)
    applied_already = large.any() and not (np.abs(steps + mends) < np.abs(steps))[large].any()
    return None if applied_already or not levels.any() else np.exp(levels)


def _readings(logs: _Series) -> Iterator[_Series]:
    """What each would add to the returns: cumulative, or marking the day or its eve; either way."""
    events = np.nan_to_num(logs)
    for mends in np.diff(_filled(logs)), events[1:], events[:-1]:
        yield from (mends, -mends)


def _of_named_factor(steps: _Series, logs: _Series) -> _Series:
    cumulative = np.diff(_filled(logs))
    if len(steps) > 3 and np.mean(cumulative != 0) > _MOSTLY:  # whatever it is, it is no factor
        return 0 * steps
    if not is_event(np.exp(logs)) and not _shows(steps, cumulative).any():
        # Dividends are too small to show in the returns, but they only ever add to them.
        return cumulative if cumulative.sum() > 0 else -cumulative
    return min([0 * steps, *_readings(logs)], key=lambda mends: np.abs(steps + mends).sum())


def _of_unnamed_factor(steps: _Series, logs: _Series) -> _Series:
    """Only a column that stands still, but for jumps by plain ratios just where the close jumps."""
    if np.mean(np.diff(np.nan_to_num(logs)) == 0) >= _MOSTLY:
        for mends in _readings(logs):
            large = np.abs(mends) > JUMP
            undone = np.abs(steps + mends) < 0.35 * np.abs(mends)
            if large.any() and undone[large].all() and all(map(_is_plain_ratio, mends[large])):
                return np.where(large, mends, 0)
    return 0 * steps


def _of_returns(close: _Series, days: NDArray[Any], witness: Witness, logs: _Series) -> _Series:
    """Where a column that otherwise gives the close's own returns has no jump."""
    steps, gaps = np.diff(np.log(close)), np.diff(days).astype(int)
    given = {
        "decimal": np.log1p(witness.values[1:]),
        "percent": np.log1p(witness.values[1:] / 100),
        "previous": np.log(close[1:]) - logs[1:],
        "level": np.diff(logs),
    }
    agreement = {name: np.mean(np.abs(one - steps) < _AGREE) for name, one in given.items()}
    best = max(agreement, key=agreement.__getitem__)
    mends = given[best] - steps
    found = (np.abs(mends) > JUMP) & (np.abs(given[best]) < np.abs(steps) / 2)
    if best != "level":  # after missing rows, a day's return and the close's change differ anyway
        found &= gaps <= max(5, 1.5 * np.median(gaps))
    if agreement[best] < _MOSTLY or not found.any():
        return 0 * steps
    if best == "level" and not (np.abs(logs - np.log(close))[[0, -1]] < _AGREE).any():
        for row in np.flatnonzero(found):
            if not _is_plain_ratio(mends[row]):
                raise Doubt(int(row) + 1)
    return np.where(found, mends, 0)


def _is_plain_ratio(mend: float) -> bool:
    ratio = float(np.exp(min(abs(mend), 20)))
    return abs(float(Fraction(ratio).limit_denominator(5)) / ratio - 1) < 0.003
