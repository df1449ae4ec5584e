"""The high-exposure regime: its days S, its size γ and its persistence q and p (eqs. 8 and 9).

The data fix a market's average loading β̃ + γ·Pr(S=1) far better than either part, so a move of
(γ, q, p) that leaves β̃ alone must be tiny. The move here shifts the market's whole β̃ path to keep
that average, with S and the t weights summed out.

A shift breaks the rule that β̃ averages 1. But multiplying all β̃, γ and σ_ω by m, and dividing f
and its volatility by m, changes no likelihood. So the markets are moved in turn in the space
where the average m is free, with the invariant measure dm/m, and the state is scaled back to
m = 1 at the end (Liu and Wu 1999). Only a few priors and a Jacobian feel m; `_log_prior` has them.
σ²_ω's prior does not: it is stated in units of the average full loading, which the move keeps.
"""

import math

from spillwatch.estimators.contagion.data import Data, Scratch, is_market, market_blocks
from spillwatch.estimators.contagion.model import (
    AR,
    GAMMA,
    MU,
    NU,
    SIGMA2_LOADING,
    P,
    Priors,
    Q,
    State,
)
from spillwatch.estimators.contagion.proposals import REGIME_STEPS
from spillwatch.estimators.kernels.functions import exp, normal_log_kernel, step_odds
from spillwatch.estimators.kernels.jit import inline, kernel, routine
from spillwatch.estimators.kernels.lanes import (
    LANES,
    Array,
    Lanes,
    double,
    exact_exp,
    exact_log,
    lane,
    load,
    single,
    store,
    total,
    where,
)
from spillwatch.estimators.kernels.random import log_uniform, normal, step_size
from spillwatch.estimators.kernels.regimes import (
    ERROR,
    LAG,
    TIGHTNESS,
    adopt,
    draw_switch,
    filter_switch,
    stationary_share,
)

_MOVES = 3  # a sweep; these are the slowest parameters to mix
_SHIFT, _ACCEPTED = range(2)  # rows of scratch.by_series


@routine
def _fill_inputs(data: Data, state: State, scratch: Scratch, block: int) -> None:
    ar = single(load(state.parameters[block], AR))
    inverse_nu = single(1 / load(state.parameters[block], NU))
    for day in range(len(state.factor)):
        normal_part = load(state.loading[block], day) * load(scratch.exposure[block], day)
        precision = load(data.weight[block], day) * exp(0 - load(state.log_variance[block], day))
        store(scratch.system[ERROR], day, load(data.returns[block], day) - normal_part)
        store(scratch.system[LAG], day, ar * load(data.link[block], day))
        store(scratch.system[TIGHTNESS], day, precision * inverse_nu)


@inline
def _log_odds_kernel(probability: Lanes, prior: tuple[float, float]) -> Lanes:
    """The log density, less its constant, of the log odds of a beta variable."""
    return prior[0] * exact_log(probability) + prior[1] * exact_log(1 - probability)


@routine
def _log_prior(data: Data, state: State, shifts: Array, priors: Priors, scale: float) -> float:
    """The terms of the log posterior that depend on γ, the shifts or the average loading."""
    result = 0.0
    for block in range(market_blocks(data)):
        parameters = state.parameters[block]
        first = load(state.loading[block], 0) + load(shifts, block)
        terms = normal_log_kernel(load(parameters, GAMMA) / scale, priors.gamma)
        terms += normal_log_kernel(first / scale, priors.first_loading)
        result += total(where(is_market(data, block), terms, 0.0))
    log_scale = math.log(scale)
    level = state.parameters[data.markets // LANES, MU, data.markets % LANES] + 2 * log_scale
    jacobian = -2 * data.markets * log_scale  # 1/m for each γ, and for each β̃'s level
    return float(result + jacobian + normal_log_kernel(level, priors.mu))


@routine
def _rescale(data: Data, state: State, shifts: Array, scale: float) -> None:
    """Apply the shifts, and return from an average loading of ``scale`` to one of 1."""
    for block in range(market_blocks(data)):
        parameters, path = state.parameters[block], state.loading[block]
        shrink = where(is_market(data, block), double(1 / scale), 1.0)
        store(parameters, GAMMA, load(parameters, GAMMA) * shrink)
        store(parameters, SIGMA2_LOADING, load(parameters, SIGMA2_LOADING) * shrink * shrink)
        for day in range(len(path)):
            store(path, day, (load(path, day) + load(shifts, block)) * shrink)
    block, slot, lift = data.markets // LANES, data.markets % LANES, 2 * math.log(scale)
    state.parameters[block, MU, slot] += lift
    for day in range(len(state.factor)):
        state.factor[day] *= scale
        state.log_variance[block, day, slot] += lift


@routine
def _move(
    data: Data,
    state: State,
    scratch: Scratch,
    priors: Priors,
    steps: Array,
    stream: Array,
    block: int,
    current: tuple[Lanes, Lanes, float],
) -> tuple[Lanes, Lanes, float]:
    """One Metropolis move a market. ``current`` is the filter's two results and the scale m."""
    likelihood, last_high, scale = current
    parameters, exposure = state.parameters[block], scratch.exposure[block]
    shifts, accepted = scratch.by_series[_SHIFT], scratch.by_series[_ACCEPTED]
    jump, q, p = load(parameters, GAMMA), load(parameters, Q), load(parameters, P)
    shift, nu = load(shifts, block), load(parameters, NU)

    step, size = steps[block, REGIME_STEPS:], step_size(stream)
    z0, z1, z2 = size * normal(stream), size * normal(stream), size * normal(stream)
    growth = load(step, 0) * z0
    new_jump = jump * exact_exp(growth)
    new_q = step_odds(q, load(step, 1) * z0 + load(step, 2) * z1)
    new_p = step_odds(p, load(step, 3) * z0 + load(step, 4) * z1 + load(step, 5) * z2)
    share = stationary_share(new_q, new_p)
    new_shift = shift + (jump * stationary_share(q, p) - new_jump * share)
    new_likelihood, new_last_high = filter_switch(
        scratch.system, exposure, (new_shift, new_jump), (new_q, new_p), share, nu, scratch.trial
    )
    margin = (
        (new_likelihood - likelihood + growth)
        + (_log_odds_kernel(new_q, priors.q) - _log_odds_kernel(q, priors.q))
        + (_log_odds_kernel(new_p, priors.p) - _log_odds_kernel(p, priors.p))
        - log_uniform(stream)
    )

    store(accepted, block, 0.0)
    before = _log_prior(data, state, shifts, priors, scale)
    for slot in range(min(LANES, data.markets - block * LANES)):
        new_scale = scale + lane(new_shift - shift, slot) * data.counts[block, slot] / data.cells
        parameters[GAMMA, slot], shifts[block, slot] = lane(new_jump, slot), lane(new_shift, slot)
        after = _log_prior(data, state, shifts, priors, new_scale)
        if new_scale > 0 and lane(margin, slot) + after - before > 0:
            parameters[Q, slot], parameters[P, slot] = lane(new_q, slot), lane(new_p, slot)
            scale, before, accepted[block, slot] = new_scale, after, 1.0
        else:
            parameters[GAMMA, slot], shifts[block, slot] = lane(jump, slot), lane(shift, slot)
    moved = load(accepted, block)
    adopt(scratch.backward, scratch.trial, moved)
    likelihood = where(moved > 0, new_likelihood, likelihood)
    return likelihood, where(moved > 0, new_last_high, last_high), scale


@kernel
def draw_regimes(
    data: Data,
    state: State,
    scratch: Scratch,
    priors: Priors,
    steps: Array,
    stream: Array,
    anchored: bool,
) -> None:
    """Move (γ, q, p) with β̃'s level, then draw S; ``anchored`` draws only S after the first day.

    Unless anchored it rescales the factor, so the exposure must be set again afterwards.
    """
    shifts, scale = scratch.by_series[_SHIFT], 1.0
    for block in range(market_blocks(data)):
        store(shifts, block, 0.0)
    for block in range(market_blocks(data)):
        parameters, exposure = state.parameters[block], scratch.exposure[block]
        slope, nu = (double(0.0), load(parameters, GAMMA)), load(parameters, NU)
        q, p = load(parameters, Q), load(parameters, P)
        first_high = double(load(state.regime[block], 0)) if anchored else stationary_share(q, p)
        _fill_inputs(data, state, scratch, block)
        likelihood, last_high = filter_switch(
            scratch.system, exposure, slope, (q, p), first_high, nu, scratch.backward
        )
        for _ in range(0 if anchored else _MOVES):
            likelihood, last_high, scale = _move(
                data, state, scratch, priors, steps, stream, block, (likelihood, last_high, scale)
            )
        draw_switch(scratch.backward, last_high, stream, state.regime[block])
    if not anchored:
        _rescale(data, state, shifts, scale)
