"""The high-exposure regime: its days S, its size γ and its persistence q and p (eqs. 8 and 9).

The data fix a market's average loading β̃ + γ·Pr(S=1) far better than either part, so a move of
(γ, q, p) that leaves β̃ alone must be tiny. The move here shifts the market's whole β̃ path to keep
that average, with S and the t weights summed out.

A shift breaks the rule that β̃ averages 1. But multiplying all β̃, γ and σ_ω by m, and dividing f
and its volatility by m, changes no likelihood. So the markets are moved in turn in the space
where the average m is free, with the invariant measure dm/m, and the state is scaled back to
m = 1 at the end (Liu and Wu 1999). Only a few priors and a Jacobian feel m; `_log_prior` has them.
σ²_ω's prior does not: it is stated in units of the average full loading, which the move keeps.
The proposals take γ in that unit too, so they are the same at any m, as the argument needs.

No proposal depends on whether another was accepted. So all likelihoods are worked out first, block
by block, and the choices between them, which m ties together, follow at little cost.
"""

import math

from spillwatch.estimators.contagion.data import (
    CANDIDATES,
    Data,
    Scratch,
    is_market,
    market_blocks,
)
from spillwatch.estimators.contagion.loading_variance import average_full_loading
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
from spillwatch.estimators.contagion.modes import log_mixture, propose
from spillwatch.estimators.kernels.functions import logistic, logit, normal_log_kernel, quick_exp
from spillwatch.estimators.kernels.jit import inline, kernel, routine
from spillwatch.estimators.kernels.lanes import (
    LANES,
    Array,
    Lanes,
    any_lane,
    double,
    exact_exp,
    exact_log,
    load,
    single,
    sqrt,
    store,
    where,
)
from spillwatch.estimators.kernels.random import fill_uniform, log_uniform, uniform
from spillwatch.estimators.kernels.regimes import (
    ERROR,
    TODAY,
    YESTERDAY,
    copy_where,
    draw_switch,
    stationary_share,
)
from spillwatch.estimators.kernels.team import claim, owns, wait

# Rows of a candidate. The target is the part of the log posterior that does not feel m.
_JUMP, _STAY_LOW, _STAY_HIGH, _SHIFT, _TARGET, _MIXTURE, _WALKING, _THRESHOLD = range(8)
_CHOSEN, _SCALE = range(2)  # rows of scratch.by_series
_WALK = 0.5  # the chance that the first proposal is a step of a random walk; no later one is


@routine
def _fill_inputs(data: Data, state: State, scratch: Scratch, block: int) -> None:
    ar = single(load(state.parameters[block], AR))
    inverse_nu = single(1 / load(state.parameters[block], NU))
    last_x = last_error = single(0.0)
    for day in range(len(state.factor)):
        store(scratch.square, day, quick_exp(load(state.log_variance[block], day), -0.5))
    for day in range(len(state.factor)):
        x, lag = load(scratch.exposure[block], day), ar * load(data.link[block], day)
        error = load(data.returns[block], day) - load(state.loading[block], day) * x
        unit = sqrt(load(data.weight[block], day) * inverse_nu) * load(scratch.square, day)
        store(scratch.system[ERROR], day, unit * (error - lag * last_error))
        store(scratch.system[TODAY], day, unit * x)
        store(scratch.system[YESTERDAY], day, unit * (lag * last_x))
        last_x, last_error = x, error


@inline
def _log_odds_kernel(probability: Lanes, prior: tuple[float, float]) -> Lanes:
    """The log density, less its constant, of the log odds of a beta variable."""
    return prior[0] * exact_log(probability) + prior[1] * exact_log(1 - probability)


@inline
def _draw_path(
    scratch: Scratch,
    slope: tuple[Lanes, Lanes],
    stay: tuple[Lanes, Lanes],
    first_high: Lanes,
    nu: Lanes,
    states: Array,
) -> Lanes:
    """Draw S into ``states``, and return the log likelihood with it summed out."""
    space = scratch.tile, scratch.factors[0]
    return draw_switch(scratch.system, slope, stay, first_high, nu, scratch.square, space, states)


@routine
def _try_candidates(
    parameters: Array, scratch: Scratch, priors: Priors, steps: Array, block: int, unit: float
) -> None:
    """Fill one block's rows of ``scratch.candidates`` and ``scratch.switches``."""
    stream, nu = scratch.member.stream, load(parameters, NU)
    jump, q, p = load(parameters, GAMMA), load(parameters, Q), load(parameters, P)
    excess = jump * stationary_share(q, p)
    point = current = exact_log(jump / unit), logit(q), logit(p)
    for index in range(CANDIDATES):
        walking = single(uniform(stream) < (_WALK if index == 1 else 0.0))
        if index > 0:
            point = propose(steps, current, walking, stream)
            jump, q, p = unit * exact_exp(point[0]), logistic(point[1]), logistic(point[2])
        share, states = stationary_share(q, p), scratch.switches[block, index]
        shift = excess - jump * share if index > 0 else double(0.0)
        likelihood = _draw_path(scratch, (shift, jump), (q, p), share, nu, states)
        prior = point[0] + _log_odds_kernel(q, priors.q) + _log_odds_kernel(p, priors.p)
        mixture, threshold = log_mixture(steps, point), double(log_uniform(stream))
        rows = jump, q, p, shift, likelihood + prior, mixture, double(walking), threshold
        for row in range(len(rows)):
            store(scratch.candidates[block, index], row, rows[row])


@inline
def _log_prior(
    sums: tuple[float, float, float], markets: int, level: float, priors: Priors
) -> float:
    """The terms of the log posterior that feel m. ``sums`` is m and the markets' `_moments`."""
    scale, linear, square = sums
    log_scale = math.log(scale)
    jacobian = -2 * markets * log_scale  # 1/m for each γ, and for each β̃'s level
    spread = (linear - 0.5 * square / scale) / scale
    return float(spread + jacobian + normal_log_kernel(level + 2 * log_scale, priors.mu))


@inline
def _moments(jump: float, first: float, priors: Priors) -> tuple[float, float]:
    """A market's terms in 1/m and in -1/(2m²), from the priors on its γ and its first β̃."""
    one, two = jump / priors.gamma[1], first / priors.first_loading[1]
    return one * priors.gamma[0] + two * priors.first_loading[0], one * jump + two * first


@routine
def _choose(data: Data, state: State, scratch: Scratch, priors: Priors) -> float:
    """Accept or reject each market's proposals in turn, and return m."""
    scale, linear, square = 1.0, 0.0, 0.0
    for market in range(data.markets):
        block, slot = market // LANES, market % LANES
        own = _moments(state.parameters[block, GAMMA, slot], state.loading[block, 0, slot], priors)
        linear, square = linear + own[0], square + own[1]
    level = state.parameters[data.markets // LANES, MU, data.markets % LANES]
    before = _log_prior((scale, linear, square), data.markets, level, priors)
    for market in range(data.markets):
        block, slot = market // LANES, market % LANES
        table, first, chosen = scratch.candidates[block], state.loading[block, 0, slot], 0
        for index in range(1, CANDIDATES):
            old, new = table[chosen, :, slot], table[index, :, slot]
            lost = _moments(old[_JUMP], first + old[_SHIFT], priors)
            won = _moments(new[_JUMP], first + new[_SHIFT], priors)
            moved = (new[_SHIFT] - old[_SHIFT]) * data.counts[block, slot] / data.cells
            sums = scale + moved, linear + won[0] - lost[0], square + won[1] - lost[1]
            after = _log_prior(sums, data.markets, level, priors)
            ratio = new[_TARGET] - old[_TARGET] + after - before
            if not new[_WALKING]:
                ratio += old[_MIXTURE] - new[_MIXTURE]
            if sums[0] > 0 and new[_THRESHOLD] < ratio:
                (scale, linear, square), before, chosen = sums, after, index
        scratch.by_series[_CHOSEN, block, slot] = chosen
    return scale


@routine
def _rescale_factor(data: Data, state: State, scale: float) -> None:
    block, slot, lift = data.markets // LANES, data.markets % LANES, 2 * math.log(scale)
    state.parameters[block, MU, slot] += lift
    for day in range(len(state.factor)):
        state.factor[day] *= scale
        state.log_variance[block, day, slot] += lift


@routine
def _adopt(data: Data, state: State, scratch: Scratch, block: int, scale: float) -> None:
    """Take each market's chosen candidate, and return from an average loading of m to one of 1."""
    parameters, path, market = state.parameters[block], state.loading[block], is_market(data, block)
    chosen, shift = load(scratch.by_series[_CHOSEN], block), double(0.0)
    for index in range(CANDIDATES):
        taken, own = market & (chosen > index - 0.5), scratch.candidates[block, index]
        for row, source in (GAMMA, _JUMP), (Q, _STAY_LOW), (P, _STAY_HIGH):
            store(parameters, row, where(taken, load(own, source), load(parameters, row)))
        shift = where(taken, load(own, _SHIFT), shift)
        if any_lane(taken & (chosen < index + 0.5)):
            copy_where(taken, scratch.switches[block, index], state.regime[block])
    shrink = where(market, double(1 / scale), 1.0)
    store(parameters, GAMMA, load(parameters, GAMMA) * shrink)
    store(parameters, SIGMA2_LOADING, load(parameters, SIGMA2_LOADING) * shrink * shrink)
    for day in range(len(path)):
        store(path, day, (load(path, day) + single(shift)) * single(shrink))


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
    """Move (γ, q, p) with β̃'s level, and draw S; ``anchored`` draws only S after the first day.

    Unless anchored it rescales the factor, so the exposure must be set again afterwards.
    """
    member, unit = scratch.member, average_full_loading(data, state)
    for block in range(market_blocks(data)):
        if not claim(member, block, stream):
            continue
        parameters, states = state.parameters[block], state.regime[block]
        _fill_inputs(data, state, scratch, block)
        fill_uniform(member.stream, scratch.square)  # for all candidates, as only one is kept
        if anchored:
            slope = double(0.0), load(parameters, GAMMA)
            stay = load(parameters, Q), load(parameters, P)
            _draw_path(scratch, slope, stay, double(load(states, 0)), load(parameters, NU), states)
        else:
            _try_candidates(parameters, scratch, priors, steps[block], block, unit)
    if anchored:
        return
    wait(member)
    if owns(member, 0):
        scratch.by_series[_SCALE, 0, 0] = scale = _choose(data, state, scratch, priors)
        _rescale_factor(data, state, scale)
    wait(member)
    for block in range(member.rank, market_blocks(data), member.size):
        _adopt(data, state, scratch, block, scratch.by_series[_SCALE, 0, 0])
    wait(member)
