"""Carry one draw forward onto a new day, and say how well it foresaw that day.

The volatilities and loadings are drawn from their own laws. Given them and the factor, markets
are independent, so each market's regime and t weight are summed out exactly. That leaves one
integral, over the factor, done on a randomly shifted grid: the estimate is unbiased, and the
factor picked from the grid is properly weighted.

The log weight comes in a part for each *group* of blocks: the density of the group's returns given
all the others'. The last group, which has the factor, takes what those leave of the whole.
"""

import math

from spillwatch.estimators.contagion.data import Data, Scratch, is_market
from spillwatch.estimators.contagion.factor import full_loading, set_exposure
from spillwatch.estimators.contagion.forecast import next_high, next_loading, next_log_variance
from spillwatch.estimators.contagion.model import AR, GAMMA, NU, State, member
from spillwatch.estimators.kernels.functions import exp, log, maximum
from spillwatch.estimators.kernels.jit import inline, kernel, routine
from spillwatch.estimators.kernels.lanes import (
    Array,
    Lanes,
    lane,
    load,
    single,
    store,
    total,
    where,
)
from spillwatch.estimators.kernels.random import log_uniform, uniform
from spillwatch.estimators.kernels.volatility import student_log_constant

_GRID = 64
_PEAKS, _TERMS, _WITHOUT = range(3)  # rows of scratch.by_series, of which a group uses one number


@inline
def _log_sum(left: float, right: float) -> float:
    return max(left, right) + math.log1p(math.exp(-abs(left - right)))


@inline
def _terms(data: Data, state: State, scratch: Scratch, block: int) -> tuple[Lanes, ...]:
    """The new day's return less its AR term, β̃, γ, Pr(S = 1), ν and the shock's precision."""
    day, parameters = len(state.factor) - 1, state.parameters[block]
    common = full_loading(state, block, day - 1) * load(scratch.exposure[block], day - 1)
    residual = load(data.returns[block], day - 1) - common
    lag = single(load(parameters, AR)) * load(data.link[block], day)
    return (
        load(data.returns[block], day) - lag * residual,
        load(state.loading[block], day),
        single(load(parameters, GAMMA)),
        next_high(state, block, day - 1),
        single(load(parameters, NU)),
        load(scratch.precision[block], day),
    )


@routine
def _given_factor(
    data: Data, state: State, scratch: Scratch, block: int, factor: float
) -> tuple[Lanes, Lanes]:
    """Each series' log density, less its constant, and its Pr(S = 1), at one value of f."""
    target, loading, jump, prior_high, nu, precision = _terms(data, state, scratch, block)
    x = load(scratch.exposure[block], len(state.factor) - 1) + factor
    low_shock, high_shock = target - loading * x, target - (loading + jump) * x
    low = -0.5 * (nu + 1) * log(1 + precision * low_shock * low_shock / nu)
    high = -0.5 * (nu + 1) * log(1 + precision * high_shock * high_shock / nu)
    top = maximum(low, high)
    high_mass = prior_high * exp(high - top)
    mass = high_mass + (1 - prior_high) * exp(low - top)
    return top + log(mass), high_mass / mass


@routine
def _locate_factor(data: Data, state: State, scratch: Scratch) -> tuple[float, float]:
    """A centre and spread for the grid, by least squares that discounts outliers."""
    centre = information = 0.0
    for attempt in range(6):
        information = score = 0.0
        for block in range(len(data.returns)):
            target, loading, jump, high, nu, precision = _terms(data, state, scratch, block)
            x = load(scratch.exposure[block], len(state.factor) - 1) + centre
            slope = loading + jump * high
            shock = target - slope * x
            precision = precision / (1 + precision * high * (1 - high) * jump * jump * x * x)
            if attempt > 0:
                precision = precision * (nu + 1) / (nu + precision * shock * shock)
            information += total(precision * slope * slope)
            score += total(precision * slope * shock)
        centre += score / information
    return centre, 1.5 / math.sqrt(information)


@routine
def _advance(data: Data, state: State, scratch: Scratch, stream: Array, weights: Array) -> None:
    day, blocks, groups = len(state.factor) - 1, len(data.returns), len(weights)
    peaks, terms = scratch.by_series[_PEAKS, :, 0], scratch.by_series[_TERMS, :, 0]
    without = scratch.by_series[_WITHOUT, :, 0]  # the log mass, had the group no returns
    for group in range(groups):
        peaks[group], without[group] = 0.0, -math.inf
    state.factor[day] = 0.0  # the day's exposure then holds only the days that it catches up on
    set_exposure(data, state, scratch)
    for block in range(len(data.returns)):
        log_variance = next_log_variance(state, block, day - 1, stream)
        loading = where(is_market(data, block), next_loading(state, block, day - 1, stream), -1.0)
        precision = load(data.weight[block], day) * exp(0 - log_variance)
        store(state.log_variance[block], day, log_variance)
        store(state.loading[block], day, loading)
        store(scratch.precision[block], day, precision)
        peak = student_log_constant(load(state.parameters[block], NU)) + 0.5 * log(precision)
        peaks[block * groups // blocks] += total(where(precision > 0, peak, 0.0))

    # The grid is the quantiles of a t with 2 degrees of freedom; one point is kept as it goes by.
    centre, spread = _locate_factor(data, state, scratch)
    offset, log_mass = lane(uniform(stream), 0), -math.inf
    for point in range(_GRID):
        level = (point + offset) / _GRID
        z = (2 * level - 1) / math.sqrt(2 * level * (1 - level))
        factor = centre + spread * z
        log_weight = math.log(spread / _GRID) + 1.5 * math.log(2 + z * z)
        for group in range(groups):
            terms[group] = 0.0
        for block in range(blocks):
            term = total(_given_factor(data, state, scratch, block, factor)[0])
            terms[block * groups // blocks] += term
            log_weight += term
        for group in range(groups - 1):
            without[group] = _log_sum(without[group], log_weight - terms[group])
        log_mass = _log_sum(log_mass, log_weight)
        if lane(log_uniform(stream), 0) <= log_weight - log_mass:
            state.factor[day] = factor

    for block in range(len(data.returns)):
        high = _given_factor(data, state, scratch, block, state.factor[day])[1]
        store(state.regime[block], day, single(uniform(stream) < high))
    weights[-1] = peaks[groups - 1] + log_mass
    for group in range(groups - 1):
        weights[group] = peaks[group] + log_mass - without[group]
        weights[-1] -= log_mass - without[group]


@kernel
def advance(data: Data, states: State, scratch: Scratch, streams: Array, weights: Array) -> None:
    """Draw each member's last day.

    ``weights`` is (members, groups). Each row's sum is the log density of that day's returns.
    Block b is in group b·groups // blocks.
    """
    for index in range(len(weights)):
        _advance(data, member(states, index), scratch, streams[index], weights[index])
