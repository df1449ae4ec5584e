"""A value for every day, from that day and earlier ones alone.

A missing one is its mean given the other markets' of that day. A return that covers such days keeps
only what they leave of it. So a holiday is neither a zero, nor a day's delay in following the rest.
"""

import numpy as np
import pandas as pd

from spillwatch.estimators.books import Array
from spillwatch.records import LONGEST_SPAN

_PAST, _LEVEL_DAYS = 250, 10  # that the covariance, and a volatility's level, are taken from
_RIDGE = 0.05
MEMORY = _PAST + 2 * LONGEST_SPAN + _LEVEL_DAYS  # earlier days change no value


def filled_returns(returns: Array, spans: Array, first: int = 0) -> Array:
    """From row ``first`` on. ``spans`` has the days that each return covers."""
    is_plain = np.isfinite(returns) & (spans == 1)
    found = _filled(np.where(is_plain, returns, np.nan), max(first - LONGEST_SPAN, 0))
    covering = np.isfinite(returns) & ~is_plain & (spans <= LONGEST_SPAN)
    for day, market in np.argwhere(covering[first:]) + np.array([first, 0]):
        shut = found[max(day + 1 - spans[day, market], 0) : day, market]
        found[day, market] = returns[day, market] - shut.sum()
    return found[first:]


def filled_levels(values: Array, first: int = 0) -> Array:
    """The same for persistent values, whose surprise is measured from their recent mean."""
    recent = pd.DataFrame(values).rolling(_LEVEL_DAYS, min_periods=1).mean().ffill().shift()
    level = np.where(recent.isna(), values, recent)
    return np.asarray(np.nan_to_num(level + _filled(values - level, first))[first:])


def _filled(values: Array, first: int) -> Array:
    known = np.isfinite(values)
    zeroed = np.where(known, values, 0.0)
    found, recent = zeroed.copy(), pd.DataFrame(known).rolling(LONGEST_SPAN, min_periods=1).max()
    wanted = ~known & (recent.to_numpy() > 0)
    for day in first + np.flatnonzero(wanted[first:].any(axis=1) & known[first:].any(axis=1)):
        past, seen = (one[max(day - _PAST, 0) : day] for one in (zeroed, known))
        sizes = np.sqrt(np.sum(past**2, axis=0) / np.maximum(seen.sum(axis=0), 1))
        given = known[day] & (sizes > 0)
        others, own = past[:, given] / sizes[given], past[:, wanted[day]]
        # The fewer the days for so many markets, the less the past is believed.
        gram = others.T @ others + (_RIDGE * len(past) + given.sum()) * np.eye(given.sum())
        weights = others @ np.linalg.solve(gram, values[day, given] / sizes[given])
        share = len(past) / np.maximum(seen[:, wanted[day]].sum(axis=0), len(past) / 2 + 1e-9)
        found[day, wanted[day]] = weights @ own * share
    return found
