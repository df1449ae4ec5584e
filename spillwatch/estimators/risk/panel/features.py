"""What is known of a market's volatility at each close. Row t uses the days up to t only."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from spillwatch.estimators.kernels.jit import kernel
from spillwatch.estimators.kernels.lanes import Array
from spillwatch.records import LONGEST_SPAN

SIZE_LIVES, TREND_LIVES, SPREAD_LIVES = (2, 8, 32, 128), (1, 5, 25, 125), (3, 20)  # half-lives
_WEEK = SIZE_LIVES[1]
RANGE_LIVES = (0.7, 2, 8, 32)
USUAL_LIFE, RECENT_LIFE = 750, 20
POWER = 1.5  # of a return, for its size; a square heeds one outlier too much
FLOOR = 0.1  # of the usual size, added to each recent one, so that a still week is no certainty
_SEASONED = 20  # returns before a market's features count
LEADS_CLIP = 4.0
_RANGE_RATIO = 0.41  # a random walk's mean return over its mean range, both to that power
_OUTLIER, _SMALLEST = 15.0, 1e-4  # times the mean size of the last weeks; the least such size
_HABIT_LIFE, _MOSTLY_STILL, _ONE_WAY = 60, 0.4, 0.6  # a share of zero returns; a mean sign
_DWARFED = 0.07  # of the upper quartile of the markets' usual sizes
_APART = 1.4  # from the median market, in log size: about four times
_SUDDEN_LIFE, _SUDDEN_SHARE = 5, 0.4  # a half-life; the part of that size which a scale must have


class Features(NamedTuple):
    """For (days, markets). Sizes are logarithms relative to the usual size; trends have no unit."""

    daily: Array  # the return, scaled to one day; NaN where missing
    single: Array  # whether it covers one day
    seen: Array  # how many returns there have been
    log_usual: Array  # the log of the market's usual size
    # With ranges, each of these two has a further row for each of `RANGE_LIVES`.
    own: Array  # (rows, days, markets): sizes, trends, and the week's trend where it is down
    shared: Array  # (rows, days): 1; the mean sizes; the panel's trends, its fall, and its spreads
    moves: Array  # the day's return over the recent size, clipped; 0 unless typical
    typical: Array  # whether the market counts for the panel, and for what is estimated
    sudden: Array  # the least scale that its last returns allow: see `_sudden`

    def log_scale(self, coefficients: Array) -> Array:
        """Of the next day's return."""
        own, shared = np.split(coefficients, [len(self.own)])
        return np.asarray(
            self.log_usual + np.tensordot(own, self.own, 1) + (shared @ self.shared)[:, None]
        )

    def effects(self, coefficients: Array) -> tuple[Array, Array]:
        """The parts of the last day's `log_scale` that are due to the trends, and to the ranges."""
        own, shared = np.split(coefficients, [len(self.own)])
        own, shared = own[:, None] * self.own[:, -1], shared * self.shared[:, -1]
        sizes, end = len(SIZE_LIVES), len(SIZE_LIVES) + len(TREND_LIVES) + 1
        trends = own[sizes:end].sum(axis=0) + shared[1:][sizes:end].sum()
        return trends, own[end:].sum(axis=0) + shared[1 + end + len(SPREAD_LIVES) :].sum()

    def bounds(self) -> tuple[Array, Array]:
        """For the scale. They bind where the regression is out of its depth, as when a peg breaks.

        The least is the median size of the last 5 or 21 days, or half that for a typical
        market, and no less than `sudden`. The most is a multiple of the largest of its sizes.
        """
        sizes = np.pad(np.abs(np.nan_to_num(self.daily)), ((20, 0), (0, 0)))
        last = sliding_window_view(sizes, 21, axis=0)
        least = np.max([np.sort(last[..., -days:])[..., days // 2] for days in (5, 21)], axis=0)
        least = np.maximum(least * np.where(self.typical, 0.5, 1.0), self.sudden)
        most = 5 * np.exp(self.log_usual + self.own[: len(SIZE_LIVES)].max(axis=0))
        return least, np.maximum(most, least)

    def on(self, days: slice) -> "Features":
        """Some of the days."""
        own, shared = self.own[:, days], self.shared[:, days]
        return Features(*(one[days] for one in self))._replace(own=own, shared=shared)


@kernel
def _average(values: Array, decay: float, out: Array, weights: Array, means: Array) -> None:
    for day in range(len(values)):
        for column in range(values.shape[1]):
            value, mean = values[day, column], means[column]
            weights[column] = weight = weights[column] * decay + (value == value)  # not NaN
            moved = mean + (value - mean) / weight
            means[column] = moved if value == value else mean
        row = day + len(out) - len(values)
        if row >= 0:
            for column in range(values.shape[1]):
                out[row, column] = means[column]


def recent_mean(values: Array, half_life: float, last: int = 0) -> Array:
    """The exponentially weighted mean of each column's values so far; 0 before the first.

    With ``last``, only on so many last days.
    """
    columns = np.require(values, float, ["C", "W"]).reshape(len(values), -1)
    out = np.empty_like(columns[-last:])
    _average(columns, 0.5 ** (1 / half_life), out, *np.zeros((2, columns.shape[1])))
    return out.reshape(values[-last:].shape)


def across(values: Array) -> Array:
    """Each row's mean over the markets that have a value; NaN if none has."""
    count = np.isfinite(values).sum(axis=1)
    return np.asarray(np.nansum(values, axis=1) / np.where(count, count, np.nan))


@kernel
def _curb(daily: Array, sizes: Array, counts: Array) -> None:
    for day in range(len(daily)):
        for market in range(daily.shape[1]):
            value = daily[day, market]
            if value == value:
                if counts[market] >= _SEASONED:
                    limit = _OUTLIER * max(sizes[market], _SMALLEST)
                    value = daily[day, market] = min(max(value, -limit), limit)
                counts[market] += 1
                sizes[market] += (abs(value) - sizes[market]) / min(counts[market], 30.0)


def build(returns: Array, spans: Array, ranges: Array | None = None, *, last: int = 0) -> Features:
    """``returns`` and ``ranges``, (days, markets), are NaN where missing and cover ``spans``.

    With ``last``, only so many last days have ``own``, ``shared``, ``moves`` and ``sudden``.
    """
    daily, single, kept = np.array(returns, float, order="C"), spans == 1, slice(-last, None)
    daily[~single] /= np.sqrt(spans[~single])
    curbed = daily.copy()
    _curb(curbed, np.zeros(daily.shape[1]), np.zeros(daily.shape[1]))
    count = np.isfinite(daily).cumsum(axis=0, dtype=np.int32)
    usual, size, recent, own = _history(daily, curbed, count, last)
    seasoned = count >= _SEASONED
    seasoned[LONGEST_SPAN:] &= count[LONGEST_SPAN:] > count[:-LONGEST_SPAN]
    typical = _typical(daily, usual, size, seasoned)

    relative = np.where(typical, curbed / usual, np.nan)
    common = across(relative)
    spread = across(np.abs(relative - common[:, None])) + 0.02
    usual_spread = recent_mean(spread, USUAL_LIFE) + 1e-12

    def means(rows: Array) -> Array:
        counted = typical[kept]
        return np.asarray(np.einsum("rdm,dm->rd", rows, counted) / np.maximum(counted.sum(1), 1))

    spreads = (recent_mean(spread, life) + 1e-12 for life in SPREAD_LIVES)
    shared = [
        np.ones(len(recent)),
        *means(own[: len(SIZE_LIVES)]),
        *_history(common, common, np.isfinite(common).cumsum(), last)[-1][len(SIZE_LIVES) :],
        *(np.log(one / usual_spread)[kept] for one in spreads),
    ]
    if ranges is not None:
        further = _range_rows(curbed, ranges, usual)[:, kept]
        own, shared = np.concatenate([own, further]), [*shared, *means(further)]
    moves = np.clip(np.nan_to_num(daily[kept] / recent), -LEADS_CLIP, LEADS_CLIP) * typical[kept]
    seen = np.isfinite(returns).cumsum(axis=0, dtype=np.int32)
    rows = own, np.array(shared), moves
    return Features(daily, single, seen, np.log(usual), *rows, typical, _sudden(daily, spans, last))


def _sudden(daily: Array, spans: Array, last: int) -> Array:
    """A share of the last days' root mean square, which one huge move lifts at once.

    The regression takes such a move for an outlier, but a broken peg or a collapse is not over in a
    day. A reopening counts as one day's move, since its price is only then being found. The size is
    no more than that of the mean move, so that a bad tick ceases to count once it is undone.
    """
    whole = daily * np.sqrt(np.minimum(spans, LONGEST_SPAN))
    mean, square = (recent_mean(one, _SUDDEN_LIFE, last) for one in (whole, whole**2))
    return np.asarray(np.minimum(_SUDDEN_SHARE * np.sqrt(square), np.abs(mean)))


def _range_rows(curbed: Array, ranges: Array, usual: Array) -> Array:
    """How each size changes when ranges stand in for the returns, wherever there is one.

    A row is 0 for a market without ranges, and 0 on average with them, so the scale's level stays
    as it is when they begin or stop.
    """
    plain, wide = np.abs(curbed) ** POWER, np.minimum(ranges, 2 * _OUTLIER * usual) ** POWER
    ranged = np.isfinite(wide + plain)
    means = (recent_mean(np.where(ranged, one, np.nan), USUAL_LIFE) for one in (plain, wide))
    known = ranged.cumsum(axis=0) / (ranged.cumsum(axis=0) + _SEASONED)
    ratio = known * next(means) / (next(means) + 1e-12) + (1 - known) * _RANGE_RATIO
    mixed, floor = np.where(ranged, ratio * wide, plain), FLOOR * usual**POWER
    rows = np.empty((len(RANGE_LIVES), *ranges.shape))
    for row, life in zip(rows, RANGE_LIVES, strict=True):
        row[:] = np.log((recent_mean(mixed, life) + floor) / (recent_mean(plain, life) + floor))
        share = recent_mean(ranged, life)
        row -= share * recent_mean(row, USUAL_LIFE) / (recent_mean(share, USUAL_LIFE) + 1e-12)
    return rows / POWER


def _typical(daily: Array, usual: Array, size: Array, seasoned: Array) -> Array:
    """A peg, a cash fund or a bad tick must teach the other markets nothing."""
    signs = np.sign(daily)
    still = recent_mean(1 - np.abs(signs), _HABIT_LIFE)
    drift = np.abs(recent_mean(signs, _HABIT_LIFE))
    moving = seasoned & (still < _MOSTLY_STILL) & (drift < _ONE_WAY)
    moving &= usual > _DWARFED * _ranked(usual, moving, 0.75)
    return np.asarray(moving & (np.abs(size - _ranked(size, moving, 0.5)) < _APART))


def _ranked(values: Array, counted: Array, share: float) -> Array:
    """(days, 1): the value that has this share of the counted ones below it."""
    place = (share * np.maximum(counted.sum(axis=1, keepdims=True) - 1, 0)).astype(int)
    (ordered := np.where(counted, values, np.inf)).sort(axis=1)
    return np.take_along_axis(ordered, place, axis=1)


def _history(daily: Array, curbed: Array, count: Array, last: int) -> tuple[Array, ...]:
    """The usual size and the week's; and on the ``last`` days, the recent size and `Features.own`.

    The slow means are of the ``curbed`` returns, so that they do not remember an outlier for years.
    """
    fast, slow = _size(daily), _size(curbed)
    whole_mean = _borrowing(slow, count)
    usual = whole_mean(USUAL_LIFE, 0) + 1e-12
    recent = (recent_mean(fast, RECENT_LIFE, last) + FLOOR * usual[-last:]) ** (1 / POWER)

    def size(life: float, days: int) -> Array:
        mean = recent_mean(fast, life, days) if life < RECENT_LIFE else whole_mean(life, days)
        return np.asarray(np.log((mean / usual[-days:] + FLOOR) / (1 + FLOOR)) / POWER)

    rows, week = np.empty((len(SIZE_LIVES) + len(TREND_LIVES) + 1, *recent.shape)), size(_WEEK, 0)
    for row, life in enumerate(SIZE_LIVES):
        rows[row] = week[-last:] if life == _WEEK else size(life, last)
    # A mean of fewer returns than its half-life calls for is the noisier, and is scaled so.
    for row, life in enumerate(TREND_LIVES, len(SIZE_LIVES)):
        trend = recent_mean(daily if life < RECENT_LIFE else curbed, life, last)
        rows[row] = np.clip(trend * np.sqrt(np.minimum(life, count[-last:] / 3)) / recent, -4, 4)
    rows[-1] = np.minimum(rows[len(SIZE_LIVES) + 1], 0)
    return usual ** (1 / POWER), week, recent, rows


def _borrowing(sizes: Array, count: Array) -> Callable[[float, int], Array]:
    """`recent_mean` of ``sizes``, as if each market had been there since the panel began.

    Before its first return, a market is taken to have been as calm or wild as the others were. So
    a listing that has seen only a crash does not take that for its usual size.
    """
    late = count[LONGEST_SPAN] == 0 if count.ndim == 2 and len(count) > LONGEST_SPAN else False
    if not np.any(late):
        return partial(recent_mean, sizes)
    weights = np.isfinite(sizes) * np.minimum(count, USUAL_LIFE)
    relative = np.nan_to_num(sizes / (recent_mean(sizes, USUAL_LIFE) + 1e-12))
    panel = (weights * relative).sum(axis=1) / np.where(weights.any(axis=1), weights.sum(1), np.nan)
    since = np.where(count[:, late] > 0, panel[:, None], np.nan)

    def mean(life: float, last: int) -> Array:
        own, always, lately = (recent_mean(one, life, last) for one in (sizes, panel, since))
        own[:, late] *= (always[:, None] + 1e-12) / (lately + 1e-12)
        return own

    return mean


def _size(returns: Array) -> Array:
    """To the `POWER`."""
    sizes = np.abs(returns)
    sizes *= np.sqrt(sizes)
    return np.asarray(sizes)
