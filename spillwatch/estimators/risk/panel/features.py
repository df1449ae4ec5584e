"""What is known of a market's volatility at each close. Row t uses the days up to t only."""

from typing import NamedTuple

import numpy as np

from spillwatch.estimators.kernels.jit import kernel
from spillwatch.estimators.kernels.lanes import Array
from spillwatch.records import LONGEST_SPAN

SIZE_LIVES, TREND_LIVES, SPREAD_LIVES = (2, 8, 32, 128), (1, 5, 25, 125), (3, 20)  # half-lives
_USUAL_LIFE, _RECENT_LIFE = 750, 20
_POWER = 1.5  # of a return, for its size; a square heeds one outlier too much
_FLOOR = 0.1  # of the usual size, added to each recent one, so that a still week is no certainty
_SEASONED = 20  # returns before a market's features count
_LEADS_CLIP = 4.0


class Features(NamedTuple):
    """For (days, markets). Sizes are logarithms relative to the usual size; trends have no unit."""

    daily: Array  # the return, scaled to one day; NaN where missing
    log_usual: Array  # the log of the market's usual size
    own: Array  # (9, days, markets): sizes, trends, and the week's trend where it is down
    shared: Array  # (12, days): 1; the mean sizes; the panel's trends, its fall, and its spreads
    moves: Array  # the day's return over the recent size, clipped; 0 where missing
    seasoned: Array

    def log_scale(self, coefficients: Array) -> Array:
        """Of the next day's return."""
        own, shared = np.split(coefficients, [len(self.own)])
        return np.asarray(
            self.log_usual + np.tensordot(own, self.own, 1) + (shared @ self.shared)[:, None]
        )

    def tail(self, days: int) -> "Features":
        """The last days."""
        last = slice(-days, None)
        return Features(
            self.daily[last],
            self.log_usual[last],
            self.own[:, last],
            self.shared[:, last],
            self.moves[last],
            self.seasoned[last],
        )


@kernel
def _average(values: Array, decay: float, out: Array, weights: Array) -> None:
    for day in range(len(values)):
        for column in range(values.shape[1]):
            value, mean = values[day, column], out[day - 1, column] if day else 0.0
            weights[column] *= decay
            if value == value:  # not NaN
                weights[column] += 1
                mean += (value - mean) / weights[column]
            out[day, column] = mean


def recent_mean(values: Array, half_life: float) -> Array:
    """The exponentially weighted mean of each column's values so far; 0 before the first."""
    columns = np.array(values, float, order="C").reshape(len(values), -1)
    out = np.empty_like(columns)
    _average(columns, 0.5 ** (1 / half_life), out, np.zeros(columns.shape[1]))
    return out.reshape(values.shape)


def across(values: Array) -> Array:
    """Each row's mean over the markets that have a value; NaN if none has."""
    count = np.isfinite(values).sum(axis=1)
    return np.asarray(np.nansum(values, axis=1) / np.where(count, count, np.nan))


def build(returns: Array, spans: Array) -> Features:
    """``returns`` (days, markets) are NaN where missing, and cover ``spans`` days each."""
    daily = np.where(spans <= LONGEST_SPAN, returns / np.sqrt(spans), np.nan)
    usual, recent, own = _history(daily)
    count = np.isfinite(daily).cumsum(axis=0)
    earlier = np.vstack([np.zeros_like(count[:LONGEST_SPAN]), count[:-LONGEST_SPAN]])
    seasoned = (count >= _SEASONED) & (count > earlier)
    # A newcomer's sizes say little, so it counts for the panel only while nothing better is there.
    counted = np.where(seasoned.any(axis=1, keepdims=True), seasoned, count > earlier)

    relative = np.where(counted, daily / usual, np.nan)
    common = across(relative)
    spread = across(np.abs(relative - common[:, None])) + 0.02
    usual_spread = recent_mean(spread, _USUAL_LIFE) + 1e-12
    shared = [
        np.ones(len(daily)),
        *((size * counted).sum(axis=1) / np.maximum(counted.sum(axis=1), 1) for size in own[:4]),
        *_history(common)[2][len(SIZE_LIVES) :],
        *(np.log((recent_mean(spread, life) + 1e-12) / usual_spread) for life in SPREAD_LIVES),
    ]
    moves = np.clip(np.nan_to_num(daily / recent), -_LEADS_CLIP, _LEADS_CLIP)
    return Features(daily, np.log(usual), own, np.array(shared), moves, seasoned)


def _history(daily: Array) -> tuple[Array, Array, Array]:
    """The usual size, the recent size, and the rows of `Features.own`."""
    powered = np.abs(daily) ** _POWER
    usual = recent_mean(powered, _USUAL_LIFE) + 1e-12
    recent = (recent_mean(powered, _RECENT_LIFE) + _FLOOR * usual) ** (1 / _POWER)
    rows = np.empty((len(SIZE_LIVES) + len(TREND_LIVES) + 1, *daily.shape))
    for row, life in enumerate(SIZE_LIVES):
        rows[row] = np.log((recent_mean(powered, life) / usual + _FLOOR) / (1 + _FLOOR)) / _POWER
    # A mean of fewer returns than its half-life calls for is the noisier, and is scaled so.
    count = np.isfinite(daily).cumsum(axis=0)
    for row, life in enumerate(TREND_LIVES, len(SIZE_LIVES)):
        rows[row] = recent_mean(daily, life) * np.sqrt(np.minimum(life, count / 3)) / recent
    rows[-1] = np.minimum(rows[len(SIZE_LIVES) + 1], 0)
    return usual ** (1 / _POWER), recent, rows
