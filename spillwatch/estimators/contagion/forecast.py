"""The posterior predictive of each market's next return, as a mixture of normals.

Given tomorrow's loading, regime, volatilities and t weights, a return is normal. Each scenario
draws those from one posterior draw's own parameters and leaves the last two normal shocks, the
factor's and the residual's, to be integrated exactly.
"""

import numpy as np

from spillwatch.estimators.contagion.data import Data, Scratch, market_blocks
from spillwatch.estimators.contagion.factor import full_loading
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
    from_blocks,
)
from spillwatch.estimators.kernels.functions import exp
from spillwatch.estimators.kernels.jit import inline, routine
from spillwatch.estimators.kernels.lanes import (
    LANES,
    Array,
    Lanes,
    any_lane,
    lane,
    load,
    single,
    sqrt,
    store,
    where,
)
from spillwatch.estimators.kernels.random import gamma, normal, uniform
from spillwatch.estimators.risk.mixture import tail_risk

LEVELS = (0.95, 0.975, 0.99)
SCENARIOS_PER_DRAW = 8


@inline
def next_log_variance(state: State, block: int, day: int, stream: Array) -> Lanes:
    """A draw of h on the day after ``day`` (eqs. 4 and 5)."""
    parameters = state.parameters[block]
    mu = load(parameters, MU)
    mean = mu + load(parameters, PHI) * (load(state.log_variance[block], day) - mu)
    return single(mean + sqrt(load(parameters, SIGMA2)) * normal(stream))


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
def _next_variance(state: State, block: int, stream: Array) -> Lanes:
    half_nu = single(0.5 * load(state.parameters[block], NU))
    log_variance = next_log_variance(state, block, len(state.factor) - 1, stream)
    return exp(log_variance) * half_nu / gamma(stream, half_nu)


@routine
def draw_scenarios(
    data: Data,
    state: State,
    scratch: Scratch,
    spans: Array,
    stream: Array,
    scenarios: Array,
    first: int,
) -> None:
    """Write centred means and deviations to ``scenarios`` (blocks, 2, count, 8), from ``first`` on.

    ``spans`` (blocks, 8) is the number of days that each next return will cover: after a holiday
    it has the factor's missed days to catch up on. ``scratch.exposure`` must be current.
    """
    last = len(state.factor) - 1
    home, slot = data.markets // LANES, data.markets % LANES
    factor_mean = state.parameters[home, AR, slot] * state.factor[last]
    for row in range(first, first + SCENARIOS_PER_DRAW):
        factor_variance = lane(_next_variance(state, home, stream), slot)
        for block in range(market_blocks(data)):
            span, exposure = load(spans, block), single(factor_mean)
            for back in range(last + 1):
                if not any_lane(span > back + 1):
                    break
                exposure += where(span > back + 1, state.factor[last - back], 0.0)
            common = full_loading(state, block, last) * load(scratch.exposure[block], last)
            residual = load(data.returns[block], last) - common
            linked = (span < 1.5) & (load(data.weight[block], last) > 0.75)
            carried = where(linked, load(state.parameters[block], AR) * residual, 0.0)

            high = uniform(stream) < next_high(state, block, last)
            jump = where(high, load(state.parameters[block], GAMMA), 0.0)
            loading = next_loading(state, block, last, stream) + jump
            own_variance = span * _next_variance(state, block, stream)
            store(scenarios[block, 0], row, loading * exposure + carried)
            store(
                scenarios[block, 1], row, sqrt(loading * loading * factor_variance + own_variance)
            )


def value_at_risk(scenarios: Array, drift: Array) -> Array:
    """VaR and ES, (2, levels, markets), once each market's ``drift`` is added to its return."""
    risk = np.empty((len(scenarios), 2, len(LEVELS), LANES))
    for block, (means, deviations) in enumerate(scenarios):
        tail_risk(means, deviations, np.array(LEVELS), risk[block])
    losses: Array = from_blocks(risk.swapaxes(0, 1), len(drift)) - drift
    return losses
