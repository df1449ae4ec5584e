"""The high-exposure regime: its days S, its size γ and its persistence q and p (eqs. 8 and 9).

The data fix a market's average loading β̃ + γ·Pr(S=1) far better than either part, so a move of
(γ, q, p) that leaves β̃ alone must be tiny. The move here shifts the market's whole β̃ path to keep
that average, with S and the t weights summed out.

A shift breaks the rule that β̃ averages 1. But multiplying all β̃, γ and σ_ω by m, and dividing f
and its volatility by m, changes no likelihood. So the markets are moved in turn in the space
where the average m is free, with the invariant measure dm/m, and the state is scaled back to
m = 1 at the end (Liu and Wu 1999). Only the priors and a Jacobian feel m; `_log_prior` has both.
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
    draw_switch,
    filter_switch,
    stationary_share,
)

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
        terms = (
            normal_log_kernel(load(parameters, GAMMA) / scale, priors.gamma)
            + normal_log_kernel(first / scale, priors.first_loading)
            - priors.sigma2_loading[1] * scale * scale / load(parameters, SIGMA2_LOADING)
        )
        result += total(where(is_market(data, block), terms, 0.0))
    log_scale = math.log(scale)
    level = state.parameters[data.markets // LANES, MU, data.markets % LANES] + 2 * log_scale
    # For each market: m^(2·shape) from the prior of log σ²_ω, and 1/m each for γ and β̃'s level.
    powers = data.markets * (2 * priors.sigma2_loading[0] - 2) * log_scale
    return float(result + powers + normal_log_kernel(level, priors.mu))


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
    """Move (γ, q, p) with β̃'s level, then draw S. ``anchored`` holds the first day's S and the rest.

    Unless anchored it rescales the factor, so the exposure must be set again afterwards.
    """
    inputs, backwards = scratch.system, scratch.backwards
    shifts, accepted = scratch.by_series[_SHIFT], scratch.by_series[_ACCEPTED]
    cells, scale = 0.0, 1.0
    for block in range(market_blocks(data)):
        cells += total(load(data.counts, block))
        store(shifts, block, 0.0)
        store(accepted, block, 0.0)

    for block in range(market_blocks(data)):
        parameters, exposure = state.parameters[block], scratch.exposure[block]
        jump, nu = load(parameters, GAMMA), load(parameters, NU)
        q, p = load(parameters, Q), load(parameters, P)
        share = double(load(state.regime[block], 0)) if anchored else stationary_share(q, p)
        _fill_inputs(data, state, scratch, block)
        likelihood, last_high = filter_switch(
            inputs, exposure, (double(0.0), jump), (q, p), share, nu, backwards[0]
        )
        if not anchored:
            step, size = steps[block, REGIME_STEPS:], step_size(stream)
            z0, z1, z2 = size * normal(stream), size * normal(stream), size * normal(stream)
            growth = load(step, 0) * z0
            new_jump = jump * exact_exp(growth)
            new_q = step_odds(q, load(step, 1) * z0 + load(step, 2) * z1)
            new_p = step_odds(p, load(step, 3) * z0 + load(step, 4) * z1 + load(step, 5) * z2)
            new_share = stationary_share(new_q, new_p)
            shift = jump * share - new_jump * new_share
            new_likelihood, new_last_high = filter_switch(
                inputs, exposure, (shift, new_jump), (new_q, new_p), new_share, nu, backwards[1]
            )
            margin = (
                (new_likelihood - likelihood + growth)
                + (_log_odds_kernel(new_q, priors.q) - _log_odds_kernel(q, priors.q))
                + (_log_odds_kernel(new_p, priors.p) - _log_odds_kernel(p, priors.p))
                - log_uniform(stream)
            )
            for slot in range(min(LANES, data.markets - block * LANES)):
                before = _log_prior(data, state, shifts, priors, scale)
                new_scale = scale + lane(shift, slot) * data.counts[block, slot] / cells
                parameters[GAMMA, slot] = lane(new_jump, slot)
                shifts[block, slot] = lane(shift, slot)
                after = _log_prior(data, state, shifts, priors, new_scale)
                if new_scale > 0 and lane(margin, slot) + after - before > 0:
                    parameters[Q, slot], parameters[P, slot] = lane(new_q, slot), lane(new_p, slot)
                    scale, accepted[block, slot] = new_scale, 1.0
                else:
                    parameters[GAMMA, slot], shifts[block, slot] = lane(jump, slot), 0.0
            last_high = where(load(accepted, block) > 0, new_last_high, last_high)
        draw_switch(backwards, load(accepted, block), last_high, stream, state.regime[block])
    if not anchored:
        _rescale(data, state, shifts, scale)
