"""A move that raises the factor for some years, and lowers all loadings in the same years.

The returns fix only their product. Drawn in turn, each holds the other in place, and the factor's
volatility takes hundreds of sweeps to forget where it started.

The move picks evenly spaced days, the knots, and a number c for each. It multiplies β̃ on a knot by
e^-c, and adds the line between those changes to the days between. It multiplies f and its deviation
by the exponential of the line between the c. Two such moves make another, so c can be proposed from
a Gaussian approximation about either end, for a Metropolis step. The average loading is free on the
way; see `scale`.
"""

import math
from typing import TypeAlias

from spillwatch.estimators.contagion.data import (
    MOST_SEGMENTS,
    Data,
    Scratch,
    market_blocks,
    net_returns,
)
from spillwatch.estimators.contagion.factor import set_exposure
from spillwatch.estimators.contagion.loadings import without_regimes
from spillwatch.estimators.contagion.model import (
    AR,
    MU,
    PHI,
    SIGMA2,
    SIGMA2_LOADING,
    Priors,
    State,
    regime_sizes,
    scatter_ties,
    scattered,
    switched,
)
from spillwatch.estimators.contagion.scale import (
    all_moments,
    average_full_loading,
    restore_scale,
    scale_log_prior,
    walks_log_prior,
    walks_pull,
)
from spillwatch.estimators.kernels.banded import banded_log_density, draw_banded
from spillwatch.estimators.kernels.days import STRIDE, strides
from spillwatch.estimators.kernels.functions import ramp
from spillwatch.estimators.kernels.jit import inline, kernel, routine
from spillwatch.estimators.kernels.lanes import (
    LANES,
    Array,
    Lanes,
    day_before,
    double,
    fold,
    load,
    single,
    store,
    total,
    where,
    wide,
)
from spillwatch.estimators.kernels.random import accepts, one_uniform
from spillwatch.estimators.kernels.team import claim, owns, wait

# Columns of a block's ``scratch.segments``, which has a row for the days up to each knot: their log
# density; its slopes in the c before and after; its curvatures; and the sum of the loadings.
_DENSITY, _LEFT, _RIGHT, _LEFTS, _BOTH, _RIGHTS, _LOADINGS = range(7)
# Rows of scratch.by_day: c; a copy; the new average loading or 0.
_FORTH, _BACK, _VERDICT = range(3)
_FURTHEST = 1.0  # a larger c is rejected untried, as undoing it would lose digits
_WIDE = 6  # blocks; a wider panel makes the move less often, as it would be a sixth of a sweep
_SHORTEST = 200  # days between knots, unless that leaves under three segments

_Sums: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes, Lanes, Lanes]


@inline
def _knot(state: State, segments: int, index: int) -> int:
    return index * (len(state.factor) - 1) // segments


@inline
def _observe(sums: _Sums, precision: Lanes, error: Lanes, left: Lanes, right: Lanes) -> _Sums:
    """Add a Gaussian term, whose ``error`` falls by ``left`` and ``right`` with the two c."""
    pull, lean = precision * error, precision * left
    return (
        sums[0] - 0.5 * pull * error,
        sums[1] + pull * left,
        sums[2] + pull * right,
        sums[3] + lean * left,
        sums[4] + lean * right,
        sums[5] + precision * right * right,
    )


@routine
def _factor_volatility(
    data: Data, state: State, block: int, start: int, stop: int, sums: _Sums
) -> _Sums:
    """Add the prior of the factor's log variance on the days after ``start``, up to ``stop``."""
    parameters, path = state.parameters[block], state.log_variance[block]
    ties, mu = scatter_ties(state, block), single(load(parameters, MU))
    phi, step = single(load(parameters, PHI)), 1 / (stop - start)
    precision = single(1 / load(parameters, SIGMA2)) * (0 - load(data.fixed_loading, block))
    last, place = wide(load(path, start) - scattered(state, start, ties) - mu), ramp(1)
    if start == 0:
        first = precision * (1 - phi * phi) * (1 - ramp(0))
        sums = _observe(sums, first, last, wide(-2.0), wide(0.0))
    for day in strides(start + 1, stop + 1):
        own = load(path, day) - scattered(state, day, ties) - mu
        share = step * (place - phi * (place - 1))
        error, counted = (
            own - phi * day_before(last, own),
            precision * load(data.weight[block], day),
        )
        sums = _observe(sums, counted, error, 2 * (share - (1 - phi)), -2 * share)
        last, place = own, place + STRIDE
    return sums


@routine
def _measure_block(data: Data, state: State, scratch: Scratch, block: int, segments: int) -> None:
    path, market = state.loading[block], load(data.is_market, block)
    sizes, returns = regime_sizes(state, block), net_returns(data, scratch)[block]
    ar, zero = single(load(state.parameters[block], AR)), wide(0.0)
    stiffness = market * single(1 / load(state.parameters[block], SIGMA2_LOADING))
    for segment in range(segments):
        start, stop = _knot(state, segments, segment), _knot(state, segments, segment + 1)
        before, after, step = load(path, start), load(path, stop), 1 / (stop - start)
        x_before, z_before = without_regimes(returns, state, scratch, block, start, sizes)
        last, place = wide(z_before - before * x_before), ramp(min(segment, 1))
        sums, loadings = (double(zero), zero, zero, zero, zero, zero), double(zero)
        walk = stiffness * step * (1 - ramp(0))  # once, and not on each day of a stride
        sums = _observe(sums, walk, wide(after - before), wide(0 - before), wide(after))
        for day in strides(start + min(segment, 1), stop + 1):
            x, noise = load(scratch.exposure[block], day), load(scratch.noise[block], day)
            loading = load(path, day) + switched(state, block, day, sizes)
            residual, share = load(returns, day) - loading * x, place * step
            shock = residual - ar * load(data.link[block], day) * day_before(last, residual)
            left, right = (loading + noise - before) * x, (loading + noise - after) * x
            precision = load(scratch.precision[block], day)
            sums = _observe(sums, precision, shock - noise * x, left - share * left, share * right)
            loadings += where(load(data.weight[block], day) > 0, market * load(path, day), 0.0)
            last, place = residual, place + STRIDE
        if block == data.markets // LANES:
            sums = _factor_volatility(data, state, block, start, stop, sums)
        row = scratch.segments[block, segment]
        row[_DENSITY], row[_LOADINGS] = total(fold(sums[0])), total(fold(loadings))
        slopes = sums[1:]
        for column in range(len(slopes)):
            row[_LEFT + column] = total(fold(slopes[column]))


@routine
def _log_prior(data: Data, state: State, priors: Priors, scale: float) -> float:
    """The priors that feel the average loading, σ²_ω's among them."""
    count, linear, square = all_moments(data, state, priors)
    level = state.parameters[data.markets // LANES, MU, data.markets % LANES]
    unit = average_full_loading(data, state) + scale - 1
    walks = walks_log_prior(data, unit, walks_pull(data, state), priors.sigma2_loading)
    return float(walks + scale_log_prior((scale, linear, square), count, level, priors))


@routine
def _approximate(
    data: Data, state: State, scratch: Scratch, priors: Priors, segments: int
) -> tuple[float, float]:
    """Return the log density and the average loading, and leave c's law in ``scratch.band``."""
    band, linear, density, scale = scratch.band, scratch.linear, 0.0, 0.0
    for knot in range(segments + 1):
        band[knot, 0], band[knot, 1], linear[knot] = 1.0, 0.0, -data.markets  # the Jacobian's
    for block in range(len(data.returns)):
        for segment in range(segments):
            row = scratch.segments[block, segment]
            density, scale = density + row[_DENSITY], scale + row[_LOADINGS] / data.cells
            linear[segment] += row[_LEFT]
            linear[segment + 1] += row[_RIGHT]
            band[segment, 0] += row[_LEFTS]
            band[segment + 1, 1] += row[_BOTH]
            band[segment + 1, 0] += row[_RIGHTS]
    prior = _log_prior(data, state, priors, scale)
    slope = (_log_prior(data, state, priors, 0.99 * scale) - prior) / (0.01 * segments)
    for knot in range(segments + 1):
        linear[knot] += slope * (1.0 if 0 < knot < segments else 0.5)
    return density + prior, scale


@routine
def _apply(data: Data, state: State, scratch: Scratch, c: Array) -> None:
    member, segments = scratch.member, len(c) - 1
    for block in range(member.rank, market_blocks(data), member.size):
        path, market = state.loading[block], load(data.is_market, block)
        after = market * load(path, 0) * math.expm1(-c[0])
        store(path, 0, load(path, 0) + after)
        for segment in range(segments):
            start, stop = _knot(state, segments, segment), _knot(state, segments, segment + 1)
            before, after = after, market * load(path, stop) * math.expm1(-c[segment + 1])
            step, place = (after - before) * (1 / (stop - start)), ramp(1)
            for day in strides(start + 1, stop + 1):
                store(path, day, load(path, day) + (before + step * place))
                place += STRIDE
    if owns(member, 0):
        home, slot = data.markets // LANES, data.markets % LANES
        for segment in range(segments):
            start, stop = _knot(state, segments, segment), _knot(state, segments, segment + 1)
            lift, rise = c[segment], (c[segment + 1] - c[segment]) / (stop - start)
            times, growth = math.exp(lift), math.exp(rise)
            for day in range(start, stop + (segment == segments - 1)):
                state.factor[day] *= times
                state.log_variance[home, day, slot] += 2 * lift
                scratch.precision[home, day, slot] /= times * times
                lift, times = lift + rise, times * growth
    wait(member)


@routine
def _measure(data: Data, state: State, scratch: Scratch, segments: int) -> None:
    set_exposure(data, state, scratch)
    for block in range(scratch.member.rank, len(data.returns), scratch.member.size):
        _measure_block(data, state, scratch, block, segments)
    wait(scratch.member)


@kernel
def move_scale_path(
    data: Data, state: State, scratch: Scratch, priors: Priors, stream: Array
) -> None:
    """Given the precisions and the noise. The exposure is stale afterwards, as is the noise."""
    member, days, ratio = scratch.member, len(state.factor), 0.0
    if one_uniform(stream) * len(data.returns) > _WIDE:
        return
    most = min(max(days // _SHORTEST, 3), MOST_SEGMENTS, days - 1)
    segments = most - int(0.75 * most * one_uniform(stream))
    c, back = scratch.by_day[_FORTH, : segments + 1], scratch.by_day[_BACK, : segments + 1]
    band, reach, linear = scratch.band, scratch.pair_reach[1], scratch.linear
    verdict = scratch.by_day[_VERDICT]
    _measure(data, state, scratch, segments)
    leads = claim(member, 0, stream)
    if leads:
        ratio = -_approximate(data, state, scratch, priors, segments)[0]
        draw_banded(band, reach, linear, member.stream, c)
        for knot in range(len(c)):
            back[knot], ratio = c[knot], ratio - data.markets * c[knot]
        ratio -= banded_log_density(band, reach, linear, back)
    wait(member)
    for knot in range(len(c)):
        if not abs(c[knot]) < _FURTHEST:
            return
    _apply(data, state, scratch, c)
    _measure(data, state, scratch, segments)
    if leads:
        density, scale = _approximate(data, state, scratch, priors, segments)
        draw_banded(band, reach, linear, member.stream, back)  # for its factorisation
        for knot in range(len(c)):
            back[knot], c[knot] = -c[knot], -c[knot]
        ratio += density + banded_log_density(band, reach, linear, back)
        verdict[0] = scale if accepts(member.stream, ratio) else 0.0
    wait(member)
    if verdict[0]:
        restore_scale(data, state, scratch, verdict[0])
    else:
        _apply(data, state, scratch, c)
