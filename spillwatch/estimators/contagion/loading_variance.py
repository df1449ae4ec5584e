"""σ²_ω, the variance of the loadings' steps, and the regimes' sizes, with the paths summed out.

Given a path of thousands of days σ²_ω could barely move. Summed over paths whose mean is 1, the
likelihood is each market's own, times the Gaussian density of that mean at 1. Kalman's filter
gives both, when the running sum of a market's loadings is added to its state.

The regimes' sizes move in the same way. A spell of years is much like a bend in the path, so given
the path its size is stuck, and the chain with it.
"""

import math

from spillwatch.estimators.contagion.data import (
    Data,
    Scratch,
    active_market_blocks,
    active_markets,
    net_returns,
)
from spillwatch.estimators.contagion.loadings import held_excess, without_regimes
from spillwatch.estimators.contagion.model import (
    AR,
    DROP,
    GAMMA,
    SIGMA2_LOADING,
    Priors,
    State,
)
from spillwatch.estimators.contagion.proposals import HIGH_STEPS, LOADING_STEP
from spillwatch.estimators.contagion.scale import (
    average_full_loading,
    usual_excess,
    walks_log_prior,
    walks_pull,
)
from spillwatch.estimators.kernels.days import strides
from spillwatch.estimators.kernels.functions import (
    inverse_gamma_log_kernel,
    log_modest,
    multiply_modest,
    new_product,
    normal_log_kernel,
)
from spillwatch.estimators.kernels.jit import inline, kernel, routine
from spillwatch.estimators.kernels.lanes import (
    LANES,
    TILE,
    Array,
    Lanes,
    double,
    exact_exp,
    fold,
    load,
    pair,
    single,
    sqrt,
    store,
    unpack,
    where,
    wide,
)
from spillwatch.estimators.kernels.random import log_uniform, normal, step_size, uniform
from spillwatch.estimators.kernels.team import claim, owns, wait

# Rows of scratch.candidates, for the current value and the proposal.
_VALUE, _TARGET, _EXCESS, _SPREAD, _GAMMA, _DROP, _THRESHOLD, _UNIT = range(8)
_EDGE = 8.0  # the information on a regime's size in a day on which it begins or ends, roughly


@routine
def _filter(
    data: Data,
    state: State,
    scratch: Scratch,
    block: int,
    variance: Lanes,
    sizes: tuple[Lanes, Lanes],
    start: tuple[float, float],
) -> tuple[Lanes, Lanes, Lanes]:
    """The log likelihood, and the posterior mean and variance of Σ b over the observed days.

    Here b is β̃ - 1, and ``variance`` and the ``sizes`` are each a `pair` of candidates.
    """
    days, step, ar = len(state.factor), single(variance), single(load(state.parameters[block], AR))
    returns, zero = net_returns(data, scratch)[block], pair(single(0.0), single(0.0))
    last_x, last_z = single(0.0), zero
    mean, spread = zero + (start[0] - 1), start[1] - step  # a step before the first day
    misfit = sum_mean = sum_spread = double(zero)
    covariance, widening = zero, new_product(step)
    for first in range(0, days, TILE):
        more_misfit = more_mean = more_spread = zero
        for day in range(first, min(first + TILE, days)):
            x, z = without_regimes(returns, state, scratch, block, day, sizes)
            weight, lag = load(scratch.precision[block], day), ar * load(data.link[block], day)
            lagged, target, last_x, last_z = lag * last_x, z - x - lag * last_z, x, z - x
            slope, kick = x - lagged, x * step
            ratio = (1 + weight * x * kick) + (weight * slope * slope) * spread
            shrink, error = 1 / ratio, target - slope * mean
            gain, tie = weight * shrink, slope * covariance
            pull = gain * error
            more_misfit += error * pull
            mean += (slope * spread + kick) * pull
            spread = (step + (1 + weight * lagged * lagged * step) * spread) * shrink
            covariance *= (1 + weight * lagged * kick) * shrink
            more_mean += tie * pull + where(weight > 0, mean, 0.0)
            more_spread += where(weight > 0, 2 * covariance + spread, 0.0) - tie * tie * gain
            covariance += where(weight > 0, spread, 0.0)
            widening = multiply_modest(widening, ratio, day)
        misfit += more_misfit
        sum_mean += more_mean
        sum_spread += more_spread
    return -0.5 * (misfit + log_modest(widening, days)), sum_mean, sum_spread


@inline
def _log_density_at_zero(mean: float, variance: float) -> float:
    return -0.5 * (mean * mean / variance + math.log(variance))


@routine
def _choose(data: Data, state: State, table: Array, prior: tuple[float, float]) -> None:
    """Accept or reject each market's proposal in turn."""
    excess = spread = 0.0
    for market in range(*active_markets(data)):
        excess += table[market // LANES, 0, _EXCESS, market % LANES]
        spread += table[market // LANES, 0, _SPREAD, market % LANES]
    unit, pull = average_full_loading(data, state), walks_pull(data, state)
    for market in range(*active_markets(data)):
        block, slot = market // LANES, market % LANES
        old, new = table[block, 0, :, slot], table[block, 1, :, slot]
        moved = excess + new[_EXCESS] - old[_EXCESS], spread + new[_SPREAD] - old[_SPREAD]
        ratio = _log_density_at_zero(*moved) - _log_density_at_zero(excess, spread)
        new_unit = unit + new[_UNIT] * data.counts[block, slot] / data.cells
        ratio += walks_log_prior(data, new_unit, pull, prior) - walks_log_prior(
            data, unit, pull, prior
        )
        if new[_THRESHOLD] < ratio + new[_TARGET] - old[_TARGET]:
            (excess, spread), unit, own = moved, new_unit, state.parameters[block, :, slot]
            own[SIGMA2_LOADING], own[GAMMA], own[DROP] = new[_VALUE], new[_GAMMA], new[_DROP]


@routine
def _size_step(states: Array, stream: Array) -> Lanes:
    """The fewer the days on which a regime begins or ends, the longer the step."""
    edges = wide(0.0)
    for day in strides(0, len(states) - 1):
        change = load(states, day + 1) - load(states, day)
        edges += change * change
    return 2 * step_size(stream) * normal(stream) / sqrt(_EDGE * (1 + fold(edges)))


@routine
def _try(
    data: Data,
    state: State,
    scratch: Scratch,
    priors: Priors,
    block: int,
    unit: float,
    step: tuple[Lanes, Lanes, Lanes],
) -> None:
    """Weigh the current point, and one with that ``step`` in log σ²_ω, γ and δ."""
    parameters, table = state.parameters[block], scratch.candidates[block]
    variance, jump, drop = (
        load(parameters, SIGMA2_LOADING),
        load(parameters, GAMMA),
        load(parameters, DROP),
    )
    is_outside = (jump + step[1] < 0) | (drop + step[2] < 0)
    variance = pair(variance, variance * exact_exp(step[0]))
    jump, drop = pair(jump, jump + step[1]), pair(drop, drop + step[2])
    sizes, prior = (single(jump), single(drop)), priors.sigma2_loading
    target, excess, spread = _filter(
        data, state, scratch, block, variance, sizes, priors.first_loading
    )
    target += inverse_gamma_log_kernel(variance, (prior[0], prior[1] * unit * unit))
    target += normal_log_kernel(jump, priors.gamma) + normal_log_kernel(drop, priors.drop)
    rows = variance, target, excess - held_excess(data, state, block), spread, jump, drop
    for index in range(2):
        for row in range(len(rows)):
            store(table[index], row, unpack(rows[row])[index])
    store(table[1], _THRESHOLD, where(is_outside, math.inf, log_uniform(scratch.member.stream)))
    store(table[1], _UNIT, usual_excess(parameters, step[1], step[2]))


@kernel
def draw_loading_variance(
    data: Data,
    state: State,
    scratch: Scratch,
    priors: Priors,
    steps: Array,
    stream: Array,
    sizes: bool,
) -> None:
    """A Metropolis step for each σ²_ω, or with ``sizes`` for γ or δ. Draw the paths next."""
    member, unit, none = scratch.member, average_full_loading(data, state), single(0.0)
    for block in range(*active_market_blocks(data)):
        if not claim(member, block, stream):
            continue
        own = member.stream
        if sizes:
            is_high = uniform(own) < 1 / 3
            # While a burn-in holds the regimes, their steps are 0.
            free = load(steps[block], HIGH_STEPS) > 0
            high = where(is_high & free, _size_step(state.regime[block], own), 0.0)
            step = none, high, where(is_high, 0.0, _size_step(state.low[block], own) * single(free))
        else:
            step = (
                single(load(steps[block], LOADING_STEP)) * step_size(own) * normal(own),
                none,
                none,
            )
        _try(data, state, scratch, priors, block, unit, step)
    wait(member)
    if owns(member, 0):
        _choose(data, state, scratch.candidates, priors.sigma2_loading)
    wait(member)
