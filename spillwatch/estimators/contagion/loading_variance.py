"""σ²_ω, the variance of the loadings' steps, drawn with the paths summed out.

Given a path of thousands of days it could barely move. Summed over paths whose mean is 1, the
likelihood is each market's own, times the Gaussian density of that mean at 1. Kalman's filter
gives both, when the running sum of a market's loadings is added to its state.
"""

import math

from spillwatch.estimators.contagion.data import (
    Data,
    Scratch,
    active_market_blocks,
    active_markets,
    market_blocks,
    net_returns,
)
from spillwatch.estimators.contagion.loadings import held_excess, without_regimes
from spillwatch.estimators.contagion.model import (
    AR,
    DROP,
    GAMMA,
    P_LOW,
    Q_LOW,
    SIGMA2_LOADING,
    P,
    Priors,
    Q,
    State,
    regime_sizes,
)
from spillwatch.estimators.contagion.proposals import LOADING_STEP
from spillwatch.estimators.kernels.functions import (
    inverse_gamma_log_kernel,
    log_product,
    multiply,
    new_product,
)
from spillwatch.estimators.kernels.jit import inline, kernel, routine
from spillwatch.estimators.kernels.lanes import (
    LANES,
    TILE,
    Array,
    Lanes,
    double,
    exact_exp,
    load,
    pair,
    single,
    store,
    total,
    unpack,
    where,
)
from spillwatch.estimators.kernels.random import log_uniform, normal, step_size
from spillwatch.estimators.kernels.regimes import stationary_share
from spillwatch.estimators.kernels.team import claim, owns, wait

# Rows of scratch.candidates, for the current value and the proposal.
_VALUE, _TARGET, _EXCESS, _SPREAD, _THRESHOLD = range(5)


@routine
def average_full_loading(data: Data, state: State) -> float:
    """The mean of β̃ + γ·Pr(S=1) - δ·Pr(L=1) over the observed cells: the unit of σ_ω's prior."""
    excess = 0.0
    for block in range(market_blocks(data)):
        parameters = state.parameters[block]
        high = stationary_share(load(parameters, Q), load(parameters, P))
        low = stationary_share(load(parameters, Q_LOW), load(parameters, P_LOW))
        own = load(parameters, GAMMA) * high - load(parameters, DROP) * low
        excess += total(load(data.counts, block) * own)
    return 1 + excess / data.cells


@routine
def _filter(
    data: Data,
    state: State,
    scratch: Scratch,
    block: int,
    variance: Lanes,
    start: tuple[float, float],
) -> tuple[Lanes, Lanes, Lanes]:
    """The log likelihood, and the posterior mean and variance of Σ b over the observed days.

    Here b is β̃ - 1, and ``variance`` a `pair` of candidates.
    """
    days, step, ar = len(state.factor), single(variance), single(load(state.parameters[block], AR))
    sizes, returns = regime_sizes(state, block), net_returns(data, scratch)[block]
    last_x = last_z = single(0.0)
    zero = pair(single(0.0), single(0.0))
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
            widening = multiply(widening, ratio)
        misfit += more_misfit
        sum_mean += more_mean
        sum_spread += more_spread
    return -0.5 * (misfit + log_product(widening, days)), sum_mean, sum_spread


@inline
def _log_density_at_zero(mean: float, variance: float) -> float:
    return -0.5 * (mean * mean / variance + math.log(variance))


@routine
def _choose(data: Data, state: State, table: Array) -> None:
    """Accept or reject each market's proposal in turn."""
    excess = spread = 0.0
    for market in range(active_markets(data)):
        excess += table[market // LANES, 0, _EXCESS, market % LANES]
        spread += table[market // LANES, 0, _SPREAD, market % LANES]
    for market in range(active_markets(data)):
        block, slot = market // LANES, market % LANES
        old, new = table[block, 0, :, slot], table[block, 1, :, slot]
        moved = excess + new[_EXCESS] - old[_EXCESS], spread + new[_SPREAD] - old[_SPREAD]
        ratio = _log_density_at_zero(*moved) - _log_density_at_zero(excess, spread)
        if new[_THRESHOLD] < ratio + new[_TARGET] - old[_TARGET]:
            (excess, spread), state.parameters[block, SIGMA2_LOADING, slot] = moved, new[_VALUE]


@kernel
def draw_loading_variance(
    data: Data, state: State, scratch: Scratch, priors: Priors, steps: Array, stream: Array
) -> None:
    """A Metropolis step for each σ²_ω. The paths must be drawn next."""
    member, unit = scratch.member, average_full_loading(data, state)
    prior = priors.sigma2_loading[0], priors.sigma2_loading[1] * unit * unit
    for block in range(active_market_blocks(data)):
        if not claim(member, block, stream):
            continue
        growth = load(steps[block], LOADING_STEP) * step_size(member.stream) * normal(member.stream)
        current = load(state.parameters[block], SIGMA2_LOADING)
        value = pair(current, current * exact_exp(growth))
        likelihood, excess, spread = _filter(
            data, state, scratch, block, value, priors.first_loading
        )
        rows = (
            value,
            likelihood + inverse_gamma_log_kernel(value, prior),
            excess - held_excess(data, state, block),
            spread,
        )
        for index in range(2):
            for row in range(len(rows)):
                store(scratch.candidates[block, index], row, unpack(rows[row])[index])
        store(scratch.candidates[block, 1], _THRESHOLD, log_uniform(member.stream))
    wait(member)
    if owns(member, 0):
        _choose(data, state, scratch.candidates)
    wait(member)
