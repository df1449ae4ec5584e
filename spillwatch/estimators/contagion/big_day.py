"""A joint move of the factor, the regimes and the loadings on a day of large returns.

A crash can be read as a huge factor with few markets in the high regime, or a smaller one with
many. One block at a time cannot cross between those readings: the regimes, the loadings and the
t weights have all bent to fit the one that the chain is in. So this move changes one day's factor
with all three summed out, market by market.

A market's loadings are summed along one direction, β̃ + c·u, where u is how the path bends to a
pull on that day. c runs over an even grid through its current value, 0. Neither u nor the grid
depends on anything that the move changes, so it is exact however coarse the grid is.
"""

import math

from spillwatch.estimators.contagion.data import (
    Data,
    Scratch,
    is_market,
    market_blocks,
    net_returns,
)
from spillwatch.estimators.contagion.factor import full_loading, set_exposure_on
from spillwatch.estimators.contagion.growth import sum_out_noise
from spillwatch.estimators.contagion.loadings import (
    factorise_loadings,
    observed_sum,
    without_regimes,
)
from spillwatch.estimators.contagion.model import (
    AR,
    LAG,
    NU,
    SIGMA2_LOADING,
    P,
    Priors,
    Q,
    State,
    growth_rate,
    regime_sizes,
)
from spillwatch.estimators.kernels.days import STRIDE, strides
from spillwatch.estimators.kernels.functions import (
    NAT,
    exp,
    log,
    log_octaves,
    maximum,
    ramp,
    relative_weight,
)
from spillwatch.estimators.kernels.jit import inline, kernel, routine
from spillwatch.estimators.kernels.lanes import (
    Array,
    Lanes,
    double,
    floor,
    fold,
    lane,
    load,
    single,
    sqrt,
    store,
    total,
    unpack,
    where,
    wide,
)
from spillwatch.estimators.kernels.paths import solve
from spillwatch.estimators.kernels.random import log_uniform, normal, uniform
from spillwatch.estimators.kernels.team import claim, wait

GRID = 16  # points on which c is summed out
_REACH = 384  # days on either side beyond which u is zero, so that the cost does not grow with them
_SPACING = 0.5  # of the grid, in standard deviations of c given the other days
_TRIES = 8  # Metropolis steps on the factor, one a lane of a random vector
_FIRST_SCORE, _MEAN, _DEVIATION = range(3)  # rows of scratch.by_series; c = mean + score·deviation


@inline
def _span(state: State, day: int) -> tuple[int, int]:
    """The days on which u may differ from zero: from the first up to the second."""
    return max(day - _REACH, 0), min(day + _REACH, len(state.factor))


@inline
def _taper(state: State, span: tuple[int, int], day: int) -> float:
    """1, falling to 0 at each end of the span that is not an end of the sample."""
    after_start = day - span[0] if span[0] > 0 else _REACH
    before_end = span[1] - 1 - day if span[1] < len(state.factor) else _REACH
    return min(min(after_start, before_end) * (4 / _REACH), 1.0)


@inline
def _touched(data: Data) -> int:
    """The days, from its own on, whose shocks hold a day's factor: by the AR term, and a lag."""
    return 3 if data.has_lags else 2


@routine
def _find_bend(
    data: Data, state: State, scratch: Scratch, priors: Priors, block: int, day: int, anchored: bool
) -> None:
    """Write u to ``scratch.direction``."""
    first, stop = span = _span(state, day)
    bend, weight = scratch.direction[block, first:stop], data.weight[block, first:stop]
    for touched in range(day, min(day + _touched(data), stop)):
        store(scratch.precision[block], touched, 0.0)
    factorise_loadings(data, state, scratch, priors, block, span, anchored)
    for row in range(len(bend)):  # the trace keeps denormals out of u's tails
        store(bend, row, 1.0 if first + row == day else 1e-20)
    solve(scratch.factors, bend)
    taper = scratch.square[: len(bend)]
    for row in range(len(bend)):
        store(taper, row, where(is_market(data, block), _taper(state, span, first + row), 0.0))
        store(bend, row, load(bend, row) * load(taper, row))
    if not anchored:  # a bend with a mean of zero keeps the constraint on the loadings' mean
        level = single(observed_sum(weight, bend) / maximum(observed_sum(weight, taper), 1e-9))
        for row in range(len(bend)):
            store(bend, row, load(bend, row) - level * load(taper, row))


@routine
def _lay_grid(
    data: Data, state: State, scratch: Scratch, priors: Priors, block: int, day: int, anchored: bool
) -> None:
    """Find u, and the Gaussian law of c given all shocks but the `_touched` ones."""
    _find_bend(data, state, scratch, priors, block, day, anchored)
    first, stop = _span(state, day)
    path, bend = state.loading[block, first:stop], scratch.direction[block, first:stop]
    market, ar = is_market(data, block), single(load(state.parameters[block], AR))
    sizes, returns = regime_sizes(state, block), net_returns(data, scratch)[block]
    stiffness = 1 / load(state.parameters[block], SIGMA2_LOADING)
    precision = linear = last_u = last_value = double(0.0)
    last_gain = last_error = single(0.0)
    for row in range(len(path)):
        x, z = without_regimes(returns, state, scratch, block, first + row, sizes)
        gain, error = load(bend, row) * x, z - load(path, row) * x
        lag = ar * load(data.link[block], first + row)
        slope, weight = gain - lag * last_gain, load(scratch.precision[block], first + row)
        precision += weight * slope * slope
        linear += weight * slope * (error - lag * last_error)
        u, value, last_gain, last_error = (
            double(load(bend, row)),
            double(load(path, row)),
            gain,
            error,
        )
        if row > 0:
            precision += stiffness * (u - last_u) * (u - last_u)
            linear -= stiffness * (u - last_u) * (value - last_value)
        elif not anchored:
            precision += u * u / priors.first_loading[1]
            linear -= u * (value - priors.first_loading[0]) / priors.first_loading[1]
        last_u, last_value = u, value

    # The grid fills a fixed interval about c's mean. A path that lies outside it stays as it is.
    score, half = 0 - linear / sqrt(precision), 0.5 * GRID * _SPACING
    inside = market & (score * score < half * half)
    lowest = score - _SPACING * floor((score + half) / _SPACING)
    store(scratch.by_series[_FIRST_SCORE], block, where(inside, lowest, 0.0))
    store(scratch.by_series[_MEAN], block, where(inside, linear / precision, 0.0))
    store(scratch.by_series[_DEVIATION], block, where(inside, 1 / sqrt(precision), 0.0))


@inline
def _grid(scratch: Scratch, block: int) -> tuple[Lanes, Lanes, Lanes]:
    """The first point's distance from c's mean in standard deviations; its c; and c's step."""
    score, deviation = (
        load(scratch.by_series[_FIRST_SCORE], block),
        load(scratch.by_series[_DEVIATION], block),
    )
    first = load(scratch.by_series[_MEAN], block) + score * deviation
    return single(score), single(first), single(_SPACING * deviation)


@routine
def _neighbour(
    data: Data, state: State, scratch: Scratch, block: int, day: int, change: Lanes
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """A day's terms, were its exposure x higher by ``change``. After the last day there are none.

    They are the residual; how much of it a unit of c takes away; the shock's precision over ν; and
    how many times the growth widens its variance.
    """
    if day >= len(state.factor):
        return single(0.0), single(0.0), single(0.0), single(1.0)
    x, weight = load(scratch.exposure[block], day) + change, load(data.weight[block], day)
    residual = load(net_returns(data, scratch)[block], day) - full_loading(state, block, day) * x
    widening = 1 + growth_rate(state, block) * weight * x * x
    tightness = weight * exp(0 - load(state.log_variance[block], day))
    tightness = tightness / (widening * single(load(state.parameters[block], NU)))
    return residual, load(scratch.direction[block], day) * x, tightness, widening


@routine
def _weigh(
    data: Data, state: State, scratch: Scratch, block: int, day: int, factor: float
) -> Lanes:
    """Each series' log density at ``factor``, less a constant.

    Leaves its parts, by S and then c, in ``scratch.tile``.
    """
    parameters, table, last = state.parameters[block], scratch.tile, len(state.factor) - 1
    after, ar, nu = min(day + 1, last), single(load(parameters, AR)), single(load(parameters, NU))
    lag, next_lag = ar * load(data.link[block], day), ar * load(data.link[block], after)
    change, none = single(factor - state.factor[day]), single(0.0)
    late = single(load(parameters, LAG)) * change
    previous, previous_slope, _, _ = _neighbour(data, state, scratch, block, day - 1, none)
    residual, slope, tightness, widening = _neighbour(
        data, state, scratch, block, day, change - late
    )
    following, following_slope, next_tightness, next_widening = _neighbour(
        data, state, scratch, block, day + 1, late
    )
    third = day + 2 if _touched(data) > 2 else last + 1
    far, far_slope, far_tightness, _ = _neighbour(data, state, scratch, block, third, none)
    far_lag = ar * load(data.link[block], min(third, last))
    far, far_slope = far - far_lag * following, far_slope - far_lag * following_slope
    excess = regime_sizes(state, block)[0] * (load(scratch.exposure[block], day) + (change - late))

    q, p = load(parameters, Q), load(parameters, P)
    was_high, then_high = (
        load(state.regime[block], day - 1) > 0,
        load(state.regime[block], after) > 0,
    )
    first_score, first, step = _grid(scratch, block)
    tops, power = wide(-math.inf), -0.5 * (nu + 1)
    for high in range(2):
        chance = where(was_high, p, 1 - q) if high else where(was_high, 1 - p, q)
        if after > day:
            chance *= where(then_high, p, 1 - p) if high else where(then_high, 1 - q, q)
        prior = NAT * log(chance)
        own = residual - (high - load(state.regime[block], day)) * excess
        place = ramp(0)
        for point in strides(0, GRID):
            c, score, place = first + place * step, first_score + place * _SPACING, place + STRIDE
            shock = (own - lag * previous) - c * (slope - lag * previous_slope)
            next_shock = (following - next_lag * own) - c * (following_slope - next_lag * slope)
            far_shock = far - c * far_slope
            surprise = (1 + tightness * shock * shock) * (1 + far_tightness * far_shock * far_shock)
            surprise *= 1 + next_tightness * next_shock * next_shock
            density = prior - (0.5 * NAT) * score * score + power * log_octaves(surprise)
            store(table, point + high * GRID, density)
            tops = maximum(tops, density)
    top, masses = maximum(unpack(tops)[0], unpack(tops)[-1]), wide(0.0)
    for row in strides(0, 2 * GRID):
        weight = relative_weight(load(table, row) - top)
        store(table, row, weight)
        masses += weight
    return top * (1 / NAT) + log(fold(masses) / sqrt(widening * next_widening))


@routine
def _log_density(data: Data, state: State, scratch: Scratch, day: int, factor: float) -> float:
    result = 0.0
    for block in range(len(data.returns)):
        result += total(double(_weigh(data, state, scratch, block, day, factor)))
    return result


@routine
def _move(data: Data, state: State, scratch: Scratch, day: int) -> None:
    stream, factor = scratch.member.stream, state.factor[day]
    density = _log_density(data, state, scratch, day, factor)
    size = (0.05 + 0.6 * uniform(stream)) * min(math.sqrt(20 / data.markets), 1.0)
    growths, thresholds = size * normal(stream), log_uniform(stream)
    for attempt in range(_TRIES):
        proposed = factor * math.exp(lane(growths, attempt))
        new_density = _log_density(data, state, scratch, day, proposed)
        if lane(thresholds, attempt) < new_density - density + lane(growths, attempt):
            factor, density = proposed, new_density

    for block in range(market_blocks(data)):
        _weigh(data, state, scratch, block, day, factor)
        for row in range(1, 2 * GRID):
            store(scratch.tile, row, load(scratch.tile, row - 1) + load(scratch.tile, row))
        threshold = uniform(stream) * load(scratch.tile, 2 * GRID - 1)
        _, lowest, step = _grid(scratch, block)
        c = lowest
        for row in range(1, 2 * GRID):
            beyond = load(scratch.tile, row - 1) < threshold
            c = where(beyond, lowest + row % GRID * step, c)
        store(state.regime[block], day, single(load(scratch.tile, GRID - 1) < threshold))
        path, (first, stop) = state.loading[block], _span(state, day)
        for bent in strides(first, stop):
            store(path, bent, load(path, bent) + c * load(scratch.direction[block], bent))
    state.factor[day] = factor


@kernel
def move_big_day(
    data: Data, state: State, scratch: Scratch, priors: Priors, stream: Array, anchored: bool
) -> None:
    """Move the day that ``data.attention`` picks, if any, after `draw_noise` if there is growth.

    The t weights are stale afterwards.
    """
    member, pick = scratch.member, lane(uniform(stream), 0)
    day, last = 0, len(data.attention) - 1
    if not pick < data.attention[last]:
        return
    while day < last:
        middle = (day + last) // 2
        day, last = (middle + 1, last) if data.attention[middle] < pick else (day, middle)
    set_exposure_on(data, state, scratch, _span(state, day))
    if priors.scatter:
        sum_out_noise(data, state, scratch, _span(state, day))
    for block in range(member.rank, len(data.returns), member.size):
        _lay_grid(data, state, scratch, priors, block, day, anchored)
    wait(member)
    if claim(member, 0, stream):
        _move(data, state, scratch, day)
    wait(member)
