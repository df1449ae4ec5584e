"""Large moves that no other market shares. Each may be real, or a wrong close."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spillwatch.records import Panel

_DAYS, _FEWEST_DAYS = 60, 20  # before the move, which give each market's usual sizes
_LARGE, _LEAST = 6.0, 3.0  # usual own moves; and percent
_UNUSUAL = 3.0  # usual moves, from which another market has not just had an ordinary day
_COMPANY = 0.05  # of the markets, so that in a wide panel chance does not supply it


def doubtful(panel: Panel, row: int) -> NDArray[np.bool_]:
    """Which of that day's returns are such moves. No later day counts."""
    days = slice(max(row - _DAYS, 0), row + 1)
    today, moves = panel.returns[row], panel.returns[days] / np.sqrt(panel.spans[days].clip(1))
    seen = np.isfinite(moves)
    large = (np.abs(today) > _LEAST) & (seen[:-1].sum(axis=0) >= _FEWEST_DAYS)
    if not large.any():
        return np.asarray(large)
    own = moves - np.where(seen.sum(axis=1) >= 3, np.nanmedian(moves, axis=1), 0)[:, None]
    large &= np.abs(own[-1]) > _LARGE * _usual(own[:-1])
    unusual = np.abs(moves[-1]) > _UNUSUAL * _usual(moves[:-1])
    for column in np.flatnonzero(large):
        others = seen[-1] & (np.arange(len(today)) != column)
        shares = today[others] / today[column]
        company = (unusual[others] & (shares >= 0.5)).sum() >= max(_COMPANY * others.sum(), 1)
        large[column] = not (company or (others.any() and np.median(shares) >= 0.25))
    return np.asarray(large)


def _usual(moves: NDArray[Any]) -> NDArray[Any]:
    """A standard deviation from the mean size, with each outlier cut to four median sizes."""
    sizes = np.abs(moves)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a market without any
        return np.asarray(1.25 * np.nanmean(np.minimum(sizes, 4 * np.nanmedian(sizes, 0)), 0))
