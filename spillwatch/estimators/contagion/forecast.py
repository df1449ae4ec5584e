"""The paper's posterior predictive of each market's next return, as a mixture of normals.

Given tomorrow's loading, regime, volatilities and t weights, a return is normal. Each scenario
draws those from one posterior draw's own parameters and leaves the last two normal shocks, the
factor's and the residual's, to be integrated exactly.
"""

import numpy as np

from spillwatch.estimators.contagion.data import Data, Scratch, market_blocks
from spillwatch.estimators.contagion.factor import full_loading, set_exposure
from spillwatch.estimators.contagion.model import (
    AR,
    GAMMA,
    MU,
    NU,
    PHI,
    SIGMA2,
    SIGMA2_LOADING,
    P,
    Q,
    State,
    member,
    scatter_ties,
    scattered,
)
from spillwatch.estimators.kernels.functions import exp
from spillwatch.estimators.kernels.jit import inline, kernel, routine
from spillwatch.estimators.kernels.lanes import (
    LANES,
    Array,
    Lanes,
    any_lane,
    from_blocks,
    lane,
    load,
    single,
    sqrt,
    store,
    where,
)
from spillwatch.estimators.kernels.random import gamma, normal, uniform
from spillwatch.estimators.risk.levels import CUTS, LEVELS
from spillwatch.estimators.risk.mixture import tail_risk

SCENARIOS_PER_DRAW = 8


@inline
def _step_log_variance(parameters: Array, log_variance: Lanes, stream: Array) -> Lanes:
    mu = load(parameters, MU)
    mean = mu + load(parameters, PHI) * (log_variance - mu)
    return single(mean + sqrt(load(parameters, SIGMA2)) * normal(stream))


@inline
def next_log_variance(state: State, block: int, day: int, stream: Array) -> Lanes:
    """A draw of h, without the scatter, on the day after ``day`` (eqs. 4 and 5)."""
    own = load(state.log_variance[block], day) - scattered(state, day, scatter_ties(state, block))
    return _step_log_variance(state.parameters[block], own, stream)


@inline
def next_loading(state: State, block: int, day: int, stream: Array) -> Lanes:
    """A draw of β̃ on the day after ``day`` (eq. 7)."""
    step = sqrt(load(state.parameters[block], SIGMA2_LOADING)) * normal(stream)
    return single(load(state.loading[block], day) + step)


@inline
def next_high(state: State, block: int, day: int) -> Lanes:
    """Pr(S = 1) on the day after ``day`` (eq. 9)."""
    parameters = state.parameters[block]
    high = load(state.regime[block], day) > 0
    return single(where(high, load(parameters, P), 1 - load(parameters, Q)))


@routine
def _variance(parameters: Array, log_variance: Lanes, stream: Array) -> Lanes:
    half_nu = single(0.5 * load(parameters, NU))
    return exp(log_variance) * half_nu / gamma(stream, half_nu)


@routine
def _foresee_factor(data: Data, state: State, days: int, stream: Array, moments: Array) -> None:
    """Row k of ``moments`` gets the mean and variance of f summed over the next k + 1 days."""
    home, slot, last = data.markets // LANES, data.markets % LANES, len(state.factor) - 1
    parameters, ar = state.parameters[home], state.parameters[home, AR, slot]
    log_variance, mean = load(state.log_variance[home], last), float(state.factor[last])
    variance = summed_mean = summed_variance = covariance = 0.0  # the last is of f with the sum
    for day in range(days):
        log_variance = _step_log_variance(parameters, log_variance, stream)
        mean *= ar
        variance = ar * ar * variance + lane(_variance(parameters, log_variance, stream), slot)
        summed_mean += mean
        summed_variance += 2 * ar * covariance + variance
        covariance = ar * covariance + variance
        moments[day, 0], moments[day, 1] = summed_mean, summed_variance


@kernel
def draw_scenarios(
    data: Data,
    states: State,
    scratch: Scratch,
    spans: Array,
    streams: Array,
    scenarios: Array,
    first: int,
) -> None:
    """Write centred means and deviations to ``scenarios`` (blocks, 2, count, 8), from ``first`` on.

    ``spans`` (2, blocks, 8) splits the days that each next return will cover: those that the
    market has missed, and those still to come, which are more than one before a holiday.
    """
    for index in range(len(streams)):
        state, start = member(states, index), first + index * SCENARIOS_PER_DRAW
        set_exposure(data, state, scratch)
        _draw_scenarios(data, state, scratch, spans, streams[index], scenarios, start)


@routine
def _draw_scenarios(
    data: Data,
    state: State,
    scratch: Scratch,
    spans: Array,
    stream: Array,
    scenarios: Array,
    first: int,
) -> None:
    last, moments, furthest = len(state.factor) - 1, scratch.band, 1
    for market in range(data.markets):
        furthest = max(furthest, int(spans[1, market // LANES, market % LANES]))
    for row in range(first, first + SCENARIOS_PER_DRAW):
        _foresee_factor(data, state, furthest, stream, moments)
        for block in range(market_blocks(data)):
            parameters, missed, ahead = (
                state.parameters[block],
                load(spans[0], block),
                load(spans[1], block),
            )
            exposure, factor_variance = single(moments[0, 0]), single(moments[0, 1])
            log_variance = next_log_variance(state, block, last, stream)
            chance = next_high(state, block, last)
            for day in range(1, furthest):
                waits, onward = ahead > day, _step_log_variance(parameters, log_variance, stream)
                stays, enters = load(parameters, P), 1 - load(parameters, Q)
                chance = single(where(waits, enters + (stays - enters) * chance, chance))
                log_variance = single(where(waits, onward, log_variance))
                exposure = single(where(waits, single(moments[day, 0]), exposure))
                factor_variance = single(where(waits, single(moments[day, 1]), factor_variance))
            for back in range(last + 1):
                if not any_lane(missed > back):
                    break
                exposure += where(missed > back, state.factor[last - back], 0.0)
            common = full_loading(state, block, last) * load(scratch.exposure[block], last)
            residual = load(data.returns[block], last) - common
            linked = (missed + ahead < 1.5) & (load(data.weight[block], last) > 0.75)
            carried = where(linked, load(parameters, AR) * residual, 0.0)

            jump = where(uniform(stream) < chance, load(parameters, GAMMA), 0.0)
            step = sqrt(ahead * load(parameters, SIGMA2_LOADING)) * normal(stream)
            loading = load(state.loading[block], last) + step + jump
            own_variance = (missed + ahead) * _variance(parameters, log_variance, stream)
            store(scenarios[block, 0], row, loading * exposure + carried)
            store(
                scenarios[block, 1], row, sqrt(loading * loading * factor_variance + own_variance)
            )


def quantiles(scenarios: Array, drift: Array) -> Array:
    """Of the return, (cuts, markets). One scenario a draw is enough for the distribution's body."""
    fewer = np.ascontiguousarray(scenarios[:, :, ::SCENARIOS_PER_DRAW])
    return np.asarray(-value_at_risk(fewer, drift, tuple(1 - CUTS))[0])


def value_at_risk(scenarios: Array, drift: Array, levels: tuple[float, ...] = LEVELS) -> Array:
    """VaR and ES, (2, levels, markets), once each market's ``drift`` is added to its return."""
    risk = np.empty((len(scenarios), 2, len(levels), LANES))
    for block, (means, deviations) in enumerate(scenarios):
        tail_risk(means, deviations, np.array(levels), risk[block])
    losses: Array = from_blocks(risk.swapaxes(0, 1), len(drift)) - drift
    return losses
