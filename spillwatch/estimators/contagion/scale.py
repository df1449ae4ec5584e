"""The scale that the factor and the loadings share, which the rule that β̃ averages 1 fixes.

Multiplying all β̃, γ, δ, σ_ω and growths by m, and dividing f and its volatility by m, changes no
likelihood. So a move may break the rule: it works in the space where the average m is free, with
the invariant measure dm/m, and scales the state back to m = 1 at the end (Liu and Wu 1999). Only a
few priors and a Jacobian feel m; `scale_log_prior` has them.
"""

import math

from spillwatch.estimators.contagion.data import (
    Data,
    Scratch,
    is_active,
    is_market,
    market_blocks,
)
from spillwatch.estimators.contagion.model import (
    DROP,
    GAMMA,
    GROWTH,
    MU,
    P_LOW,
    Q_LOW,
    SIGMA2_LOADING,
    P,
    Priors,
    Q,
    State,
)
from spillwatch.estimators.kernels.days import strides
from spillwatch.estimators.kernels.functions import normal_log_kernel
from spillwatch.estimators.kernels.jit import inline, kernel, routine
from spillwatch.estimators.kernels.lanes import (
    LANES,
    Array,
    Lanes,
    double,
    load,
    single,
    store,
    total,
    where,
)
from spillwatch.estimators.kernels.regimes import stationary_share
from spillwatch.estimators.kernels.team import own_tasks, owns, wait


@inline
def scale_log_prior(
    sums: tuple[float, float, float], count: int, level: float, priors: Priors
) -> float:
    """The terms of the log posterior that feel m. ``sums`` is m and the sums of `prior_moments`.

    The Jacobian has 1/m for each of ``count`` numbers: γ, δ, the growths and β̃'s levels.
    """
    scale, linear, square = sums
    log_scale = math.log(scale)
    spread = (linear - 0.5 * square / scale) / scale
    return float(spread - count * log_scale + normal_log_kernel(level + 2 * log_scale, priors.mu))


@inline
def prior_moments(value: Lanes, prior: tuple[float, float]) -> tuple[Lanes, Lanes]:
    """A normal prior's terms in 1/m and in -1/(2m²), for a vector or a number."""
    return value / prior[1] * prior[0], value / prior[1] * value


@routine
def all_moments(data: Data, state: State, priors: Priors) -> tuple[int, float, float]:
    """The arguments of `scale_log_prior`, as the state stands."""
    linear = square = double(0.0)
    for block in range(len(data.returns)):
        parameters, market = state.parameters[block], load(data.is_market, block)
        first = prior_moments(double(load(state.loading[block], 0)), priors.first_loading)
        jump = prior_moments(load(parameters, GAMMA), priors.gamma)
        drop = prior_moments(load(parameters, DROP), priors.drop)
        linear += market * (first[0] + jump[0] + drop[0]) - load(parameters, GROWTH) / priors.growth
        square += market * (first[1] + jump[1] + drop[1])
    count = 2 * data.markets + priors.scatter * (2 * data.markets + data.groups)
    return count, total(linear), total(square)


@routine
def _rescale_paths(
    data: Data, state: State, block: int, days: tuple[int, int], shift: Lanes, scale: float
) -> None:
    path, shrink = state.loading[block], where(is_market(data, block), single(1 / scale), 1.0)
    for day in strides(days[0], days[1]):
        store(path, day, (load(path, day) + single(shift)) * shrink)
    if block == data.markets // LANES:
        path, lift = (
            state.log_variance[block],
            -2 * math.log(scale) * load(data.fixed_loading, block),
        )
        for day in strides(days[0], days[1]):
            store(path, day, load(path, day) + lift)


@routine
def restore_scale(data: Data, state: State, scratch: Scratch, scale: float) -> None:
    """Add each active market's shift to its β̃, and return from an average of ``scale`` to 1.

    A block that is not active owes that for all days but the first, until `settle_scale`.
    Otherwise a sweep of a few markets would take a time in proportion to all.
    """
    member, factor = scratch.member, state.factor
    for day in range(len(factor) if owns(member, 0) else 0):
        factor[day] *= scale
    for block in range(member.rank, len(data.returns), member.size):
        parameters, shrink = (
            state.parameters[block],
            where(is_market(data, block), double(1 / scale), 1.0),
        )
        store(parameters, GAMMA, load(parameters, GAMMA) * shrink)
        store(parameters, DROP, load(parameters, DROP) * shrink)
        store(parameters, SIGMA2_LOADING, load(parameters, SIGMA2_LOADING) * shrink * shrink)
        store(parameters, GROWTH, load(parameters, GROWTH) * (1 / scale))
        if block == data.markets // LANES:
            parameters[MU, data.markets % LANES] += 2 * math.log(scale)
        days, shift = len(factor), load(scratch.shift, block)
        if not is_active(data, block):
            days, scratch.owed[block] = 1, scratch.owed[block] * scale
        _rescale_paths(data, state, block, (0, days), shift, scale)
        store(scratch.shift, block, 0.0)
    wait(member)


@kernel
def settle_scale(data: Data, state: State, scratch: Scratch) -> None:
    """Bring the active blocks up to date."""
    for block in range(*own_tasks(scratch.member, data.active)):
        if scratch.owed[block] != 1:
            days = 1, len(state.factor)
            _rescale_paths(data, state, block, days, double(0.0), scratch.owed[block])
            scratch.owed[block] = 1.0


@inline
def usual_excess(parameters: Array, jump: Lanes, drop: Lanes) -> Lanes:
    """What regimes of those sizes add to a loading in the long run."""
    high = stationary_share(load(parameters, Q), load(parameters, P))
    return jump * high - drop * stationary_share(load(parameters, Q_LOW), load(parameters, P_LOW))


@routine
def average_full_loading(data: Data, state: State) -> float:
    """The mean of β̃ + γ·Pr(S=1) - δ·Pr(L=1) over the observed cells: the unit of σ_ω's prior."""
    excess = 0.0
    for block in range(market_blocks(data)):
        parameters = state.parameters[block]
        own = usual_excess(parameters, load(parameters, GAMMA), load(parameters, DROP))
        excess += total(load(data.counts, block) * own)
    return 1 + excess / data.cells


@routine
def walks_pull(data: Data, state: State) -> float:
    """The sum of 1/σ²_ω, for `walks_log_prior`."""
    pull = 0.0
    for block in range(market_blocks(data)):
        pull += total(load(data.is_market, block) / load(state.parameters[block], SIGMA2_LOADING))
    return pull


@inline
def walks_log_prior(data: Data, unit: float, pull: float, prior: tuple[float, float]) -> float:
    """The terms of all σ²_ω's log priors that feel their ``unit``."""
    return 2 * data.markets * prior[0] * math.log(unit) - prior[1] * pull * unit * unit
