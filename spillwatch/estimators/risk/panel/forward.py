"""The regression, run forward: a path's returns move its sizes and trends, and so its next scale.

So a fall early in a path makes the rest of it wilder, in all markets, and a lead carries one
market's move into another's next day. What does not come from closes, such as ranges and the
posterior's say, is an offset to tomorrow's scale that fades.
"""

import math
from collections.abc import Collection
from typing import NamedTuple, Self

import numpy as np

from spillwatch.estimators.kernels.functions import exp, log, maximum, minimum
from spillwatch.estimators.kernels.jit import in_threads, inline, kernel, routine
from spillwatch.estimators.kernels.lanes import (
    LANES,
    Array,
    Lanes,
    load,
    pack,
    single,
    sqrt,
    store,
    unpack,
    zeros,
)
from spillwatch.estimators.risk.panel import features as f
from spillwatch.estimators.risk.panel.estimation import EACH_MARKET, Coefficients
from spillwatch.estimators.risk.panel.prediction import MOST_EXPECTED
from spillwatch.estimators.risk.skew_t import SkewT

_FADING = 10  # days: the offset's half-life
# The most that a day's scale can be: over the usual size, or if that is more, over tomorrow's. The
# regression has seen nothing wilder, and without it a few paths would fall ever faster.
_WILDEST, _MOST_GROWTH = 8.0, 1.5
_MEMORY = 4000  # days that the state is taken from
_TASK, _GROUP = 2048, 4  # paths in one task; vectors of paths that take their steps together
_SIZES, _TRENDS, _SPREADS = len(f.SIZE_LIVES), len(f.TREND_LIVES), len(f.SPREAD_LIVES)
_ROWS = _MEANS = _SIZES + _TRENDS + 1
_LIVES = np.array([*f.SIZE_LIVES, f.RECENT_LIFE, *f.TREND_LIVES, *f.SPREAD_LIVES])
_GAINS = (1 - 0.5 ** (1 / _LIVES)).astype(np.float32)
_TREND_SIZES = np.sqrt(f.TREND_LIVES, dtype=np.float32)
# The working rows of a group of paths are (kinds, series, paths). The means are the first kinds.
_SPREAD, _LAST, _MOVE, _ALONG, _LEAD, _SCALE, _OFFSET, _SHOCK, _TOTAL, _KINDS = range(
    _MEANS, _MEANS + 10
)


class Dynamics(NamedTuple):
    """The state at a close. Returns count in usual sizes; the last series is the panel's mean."""

    means: Array  # (sizes, the recent size and trends; series): the weighted means
    spreads: Array  # of the markets around their mean, over the usual spread
    usual: Array  # (series,): the size
    usual_spread: Array
    typical: Array
    levels: Array
    own: Array  # the coefficients of the rows on closes
    shared: Array
    leads: Array
    shock: Array  # its mean and deviation
    directions: Array = EACH_MARKET

    @classmethod
    def of(cls, features: f.Features, coefficients: Coefficients) -> Self:
        """At the last day."""
        features = features.on(slice(-_MEMORY, None))
        usual = np.exp(features.log_usual)
        relative = np.where(features.typical, np.clip(features.daily / usual, -15, 15), np.nan)
        common = f.across(relative)
        spread = f.across(np.abs(relative - common[:, None])) + 0.02
        size = (f.recent_mean(np.abs(common) ** f.POWER, f.USUAL_LIFE)[-1] + 1e-12) ** (1 / f.POWER)
        last = np.column_stack([features.daily / usual[-1], common / size])[-1000:]
        powers = np.abs(last) ** f.POWER
        means = [f.recent_mean(powers, life, 1)[0] for life in _LIVES[: _SIZES + 1]]
        means += [f.recent_mean(last, life, 1)[0] for life in f.TREND_LIVES]
        usual_spread = f.recent_mean(spread, f.USUAL_LIFE)[-1] + 1e-12
        own, shared = np.split(coefficients.scale, [len(features.own)])
        shock = SkewT(*coefficients.shock.tolist())
        return cls(
            np.array(means),
            np.array([f.recent_mean(spread, life)[-1] for life in f.SPREAD_LIVES]) / usual_spread,
            np.append(usual[-1], size),
            np.asarray(usual_spread),
            features.typical[-1],
            coefficients.levels,
            own[:_ROWS],
            shared[: 1 + _ROWS + len(f.SPREAD_LIVES)],
            coefficients.leads,
            np.array([shock.mean, shock.deviation]),
            coefficients.directions,
        )


class _Plan(NamedTuple):
    """What all paths share. Those without a shape are by market."""

    dynamics: Dynamics
    start: Array  # tomorrow's log scale, over the usual size
    most: Array  # and the largest of any day
    kept: Array  # (days, markets): the share of the offset that is left
    counted: Array  # (days, markets): the usual size, or 0 on a day that the first return covers
    units: Array  # of the first return
    weights: Array  # in the panel's mean
    directions: Array  # transposed, as the leads are
    leads: Array
    slots: Array  # (days,): each one's place among the horizons, or -1


def later_shocks(shocks: Array, day: int, paths: Array) -> Array:
    """Those of a day after tomorrow, out of a set that is in random order.

    Each day starts at its own place. With even steps, a path would be another's, a day later.
    """
    return shocks.take(paths + 3 * day**3, 1, mode="wrap")


def simulate(
    dynamics: Dynamics,
    first: Array,
    spans: Array,
    ahead: Array,
    shocks: Array,
    deviations: Array,
    horizons: Collection[int],
    threads: int = 1,
) -> dict[int, Array]:
    """Log returns in percent up to each horizon, (markets, paths).

    ``first`` has the paths' next returns, which cover ``spans`` days, ``ahead`` of them to come.
    ``shocks`` are an ordinary day's, standardised and shuffled, and ``deviations`` its sizes.
    """
    own = Dynamics(*(np.array(one, np.float32, order="C") for one in dynamics))
    start = np.log(deviations / dynamics.shock[1] / dynamics.usual[:-1])
    most = np.maximum(np.log(_WILDEST), start + np.log(_MOST_GROWTH))
    (markets, paths), days = first.shape, np.arange(1, max(horizons) + 1)[:, None]
    # A market that the regression does not suit, such as a peg, keeps its offset.
    kept = np.where(own.typical, 0.5 ** ((days - 1) / _FADING), 1)
    weights = own.typical / max(own.typical.sum(), 1)
    counted, units = own.usual[:-1] * (days > ahead), own.usual[:-1] * np.sqrt(spans)
    start, most, kept, counted, units, weights = (
        np.array(one, np.float32) for one in (start, most, kept, counted, units, weights)
    )
    plan = _Plan(
        own,
        start,
        most,
        kept,
        counted,
        units,
        weights,
        _in_fours(own.directions.T),
        _in_fours(own.leads.T),
        np.array([sorted(horizons).index(day) if day in horizons else -1 for day in days[:, 0]]),
    )
    totals, places = np.empty((len(horizons), markets, paths), np.float32), np.arange(len(shocks.T))
    shocks = np.require(shocks, np.float32, ["C", "W"])

    def work(at: int) -> None:
        some = np.array(first[:, at : at + _TASK], np.float32, order="C")
        columns = at + np.arange(_TASK)
        drawn = np.array([later_shocks(places[None], day, columns)[0] for day in days[:, 0]])
        rows = zeros((_KINDS, _GROUP * (markets + _GROUP), LANES), np.float32)
        _simulate(plan, some, shocks, drawn, rows, totals, at)

    in_threads(work, range(0, paths, _TASK), threads)
    return dict(zip(sorted(horizons), totals, strict=True))


def _in_fours(matrix: Array) -> Array:
    return np.ascontiguousarray(np.pad(matrix, ((0, -len(matrix) % 4), (0, 0))))


@inline
def _get(rows: Array, kind: int, series: int) -> Lanes:
    own, at = rows[kind], _GROUP * series
    return pack(load(own, at), load(own, at + 1), load(own, at + 2), load(own, at + 3))


@inline
def _set(rows: Array, kind: int, series: int, values: Lanes) -> None:
    for index, part in enumerate(unpack(values)):
        store(rows[kind], _GROUP * series + index, part)


@inline
def _wide(value: float) -> Lanes:
    one = single(value)
    return pack(one, one, one, one)


@inline
def _clip(values: Lanes, limit: float) -> Lanes:
    return minimum(maximum(values, 0 - limit), limit)


@routine
def _take(plan: _Plan, rows: Array) -> None:
    """`features.build`, a day at a time: add the `_LAST` returns to the means."""
    own, markets, common, spread = plan.dynamics, len(plan.weights), _wide(0.0), _wide(0.02)
    for market in range(markets):
        common += plan.weights[market] * _get(rows, _LAST, market)
    for market in range(markets):
        gap = _get(rows, _LAST, market) - common
        spread += plan.weights[market] * maximum(gap, 0 - gap)
    for row in range(_SPREADS):
        mean, gain = _get(rows, _SPREAD, row), _GAINS[_MEANS + row]
        _set(rows, _SPREAD, row, mean + gain * (spread / own.usual_spread.item() - mean))
    _set(rows, _LAST, markets, common / own.usual[markets])
    for series in range(markets + 1):
        change = _clip(_get(rows, _LAST, series), 50.0)
        size = maximum(change, 0 - change)
        size = size * sqrt(size)  # to the power of `features.POWER`
        for row in range(_MEANS):
            mean, news = _get(rows, row, series), size if row <= _SIZES else change
            _set(rows, row, series, mean + _GAINS[row] * (news - mean))


@routine
def _foresee(plan: _Plan, rows: Array) -> None:
    """The `_MOVE` of the last day, and the log `_SCALE` of the next over the usual size."""
    own, markets, shared = plan.dynamics, len(plan.weights), _wide(plan.dynamics.shared[0])
    has_typical = False
    for series in range(markets + 1):
        inverse = exp(log(_get(rows, _SIZES, series) + f.FLOOR) * (-1 / f.POWER))
        slopes, scale = own.own if series < markets else own.shared[1:], _wide(0.0)
        for row in range(_TRENDS):
            trend = _clip(_get(rows, _SIZES + 1 + row, series) * inverse * _TREND_SIZES[row], 4.0)
            scale += slopes[_SIZES + row] * trend
            if row == 1:
                scale += slopes[_ROWS - 1] * minimum(trend, 0.0)
        if series == markets:
            shared += scale
            break
        largest = _wide(-math.inf)
        for row in range(_SIZES):
            size = log((_get(rows, row, series) + f.FLOOR) * (1 / (1 + f.FLOOR))) * (1 / f.POWER)
            scale, largest = scale + slopes[row] * size, maximum(largest, size)
            shared += own.shared[1 + row] * plan.weights[series] * size
        move = _clip(_get(rows, _LAST, series) * inverse, f.LEADS_CLIP)
        _set(rows, _MOVE, series, move * own.typical[series])
        _set(rows, _SCALE, series, scale + own.levels[series])
        _set(rows, _LEAD, series, largest + math.log(5))  # as `Features.bounds`
        has_typical |= own.typical[series] > 0
    for row in range(_SPREADS if has_typical else 0):
        shared += own.shared[1 + _ROWS + row] * log(_get(rows, _SPREAD, row) + 1e-12)
    for market in range(markets):
        scale = _get(rows, _SCALE, market) + shared
        _set(rows, _SCALE, market, minimum(scale, _get(rows, _LEAD, market)))


@routine
def _multiply(matrix: Array, rows: Array, source: int, target: int) -> None:
    """Four sums at a time, as each waits on its last term."""
    for row in range(0, len(matrix), 4):
        a = b = c = d = _wide(0.0)
        for column in range(matrix.shape[1]):
            values = _get(rows, source, column)
            a += matrix[row, column] * values
            b += matrix[row + 1, column] * values
            c += matrix[row + 2, column] * values
            d += matrix[row + 3, column] * values
        for index, total in enumerate((a, b, c, d)):
            _set(rows, target, row + index, total)


@routine
def _begin(own: Dynamics, rows: Array) -> None:
    for row in range(_MEANS):
        for series in range(own.means.shape[1]):
            _set(rows, row, series, _wide(own.means[row, series]))
    for row in range(_SPREADS):
        _set(rows, _SPREAD, row, _wide(own.spreads[row]))


@routine
def _step(plan: _Plan, rows: Array, day: int) -> None:
    """From the `_LAST` returns and the day's `_SHOCK`, to its own returns. Tomorrow is day 0."""
    _take(plan, rows)
    _foresee(plan, rows)
    _multiply(plan.directions, rows, _MOVE, _ALONG)
    _multiply(plan.leads, rows, _ALONG if len(plan.directions) else _MOVE, _LEAD)
    mean, deviation = plan.dynamics.shock[0], plan.dynamics.shock[1]
    for market in range(len(plan.weights)):
        scale = _get(rows, _SCALE, market) + plan.kept[day, market] * _get(rows, _OFFSET, market)
        lead = _clip(_get(rows, _LEAD, market), MOST_EXPECTED) * plan.dynamics.typical[market]
        shock = lead + mean + deviation * _get(rows, _SHOCK, market)
        last = exp(minimum(scale, plan.most[market])) * shock
        _set(rows, _LAST, market, last)
        _set(rows, _TOTAL, market, _get(rows, _TOTAL, market) + plan.counted[day, market] * last)


@kernel
def _simulate(
    plan: _Plan, first: Array, shocks: Array, drawn: Array, rows: Array, totals: Array, at: int
) -> None:
    """The paths from ``at`` on. ``drawn``, (days, paths), has their places among the shocks."""
    (markets, paths), width = first.shape, _GROUP * LANES
    _begin(plan.dynamics, rows)
    _foresee(plan, rows)
    for market in range(markets):
        _set(rows, _OFFSET, market, plan.start[market] - _get(rows, _SCALE, market))
    total, shock = rows[_TOTAL].flat, rows[_SHOCK].flat
    for start in range(0, paths, width):
        count = min(width, paths - start)
        _begin(plan.dynamics, rows)
        for market in range(markets):
            for path in range(count):
                total[market * width + path] = first[market, start + path]
            _set(rows, _LAST, market, _get(rows, _TOTAL, market) / plan.units[market])
        for day, slot in enumerate(plan.slots):
            if day:
                for market in range(markets):
                    for path in range(count):
                        shock[market * width + path] = shocks[market, drawn[day, start + path]]
                _step(plan, rows, day)
            for market in range(markets if slot >= 0 else 0):
                for path in range(count):
                    totals[slot, market, at + start + path] = total[market * width + path]
