"""The density of a new day's returns, given its common shocks.

Those are the factor, the groups' factors and the surprise in the fast scatter. Given them and the
day's volatilities and loadings, the series are independent, and each one's regimes and t weight
are summed out exactly.
"""

from typing import TypeAlias

from spillwatch.estimators.contagion.data import Data, Scratch, net_returns
from spillwatch.estimators.contagion.factor import full_loading
from spillwatch.estimators.contagion.forecast import next_high
from spillwatch.estimators.contagion.groups import in_group
from spillwatch.estimators.contagion.model import (
    AR,
    GROUP_LOADING,
    LAG,
    NU,
    P_LOW,
    Q_LOW,
    State,
    growth_rate,
    regime_sizes,
    scatter_ties,
)
from spillwatch.estimators.kernels.functions import exp, log, maximum
from spillwatch.estimators.kernels.jit import inline, routine
from spillwatch.estimators.kernels.lanes import Array, Lanes, lane, load, single, store, where

# The factor; the surprise in the fast scatter; and the groups' factors, one a lane.
Shocks: TypeAlias = tuple[float, float, Lanes]

# Rows of a block of scratch.terms. The target is the return less its AR term, and the exposure is
# that to the days before. The factor adds `PROMPT` times itself to it.
TARGET, EXPOSURE, PROMPT, LOADING, JUMP, DROP, HIGH, LOW = range(8)
DEGREES, PRECISION, RATE, TIE, ON_GROUP = range(8, 13)


@routine
def set_terms(data: Data, state: State, scratch: Scratch, block: int, extended: bool) -> None:
    """The exposure and the net returns must be those of common shocks of 0."""
    day, parameters = len(state.factor) - 1, state.parameters[block]
    returns, weight = net_returns(data, scratch)[block], load(data.weight[block], day)
    common = full_loading(state, block, day - 1) * load(scratch.exposure[block], day - 1)
    lag = single(load(parameters, AR)) * load(data.link[block], day)
    was_low, (jump, drop) = load(state.low[block], day - 1) > 0, regime_sizes(state, block)
    low = where(was_low, load(parameters, P_LOW), 1 - load(parameters, Q_LOW))
    rows = (
        load(returns, day) - lag * (load(returns, day - 1) - common),
        load(scratch.exposure[block], day),
        single(1 - load(parameters, LAG)),
        load(state.loading[block], day),
        jump,
        drop,
        next_high(state, block, day - 1),
        single(low) * (1.0 if extended else 0.0),
        single(load(parameters, NU)),
        weight * exp(0 - load(state.log_variance[block], day)),
        weight * growth_rate(state, block),
        where(weight > 0, scatter_ties(state, block)[1], 0.0),
        single(load(parameters, GROUP_LOADING)),
    )
    for row in range(len(rows)):
        store(scratch.terms[block], row, rows[row])


@inline
def at_shocks(data: Data, terms: Array, block: int, shocks: Shocks) -> tuple[Lanes, Lanes, Lanes]:
    """The target less the group's part; the exposure; and what the precision is multiplied by."""
    factor, surprise, groups = shocks
    target, x = load(terms, TARGET), load(terms, EXPOSURE) + load(terms, PROMPT) * factor
    for group in range(data.groups):
        part = load(terms, ON_GROUP) * lane(groups, group)
        target -= where(in_group(data, block, group), part, 0.0)
    return target, x, exp(load(terms, TIE) * -surprise) / (1 + load(terms, RATE) * x * x)


@routine
def given_shocks(
    data: Data, terms: Array, block: int, shocks: Shocks
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Each series' log density less its peak; Pr(S = 1); and Pr(L = 1) given S = 0 and S = 1."""
    target, x, narrowing = at_shocks(data, terms, block, shocks)
    nu, high, low = load(terms, DEGREES), load(terms, HIGH), load(terms, LOW)
    tightness, power = load(terms, PRECISION) * narrowing / nu, -0.5 * (nu + 1)
    usual, up, down = (
        target - load(terms, LOADING) * x,
        load(terms, JUMP) * x,
        load(terms, DROP) * x,
    )
    neither = power * log(1 + tightness * usual * usual)
    raised = power * log(1 + tightness * (usual - up) * (usual - up))
    lowered = power * log(1 + tightness * (usual + down) * (usual + down))
    both = power * log(1 + tightness * (usual - up + down) * (usual - up + down))
    top = maximum(maximum(neither, raised), maximum(lowered, both))
    low_alone, low_too = low * exp(lowered - top), low * exp(both - top)
    if_normal = (1 - low) * exp(neither - top) + low_alone
    if_high = (1 - low) * exp(raised - top) + low_too
    mass = (1 - high) * if_normal + high * if_high
    density = top + log(mass) + 0.5 * log(narrowing)
    return density, high * if_high / mass, low_alone / if_normal, low_too / if_high
