"""The high-exposure regime: its days S, its size γ and its persistence q and p (eqs. 8 and 9).

The low regime L, which takes δ off the loading, is drawn by the same code with the sign changed.

The data fix a market's average loading β̃ + γ·Pr(S=1) far better than either part, so a move of
(γ, q, p) that leaves β̃ alone must be tiny. The move here shifts the market's whole β̃ path to keep
that average, with S and the t weights summed out.

A shift breaks the rule that β̃ averages 1, so the markets are moved in turn with that average m
free; see `scale`. σ²_ω's prior is stated in units of the average full loading, which the move
keeps. The proposals take γ in that unit too, so they are the same at any m, as the argument needs.

No proposal depends on whether another was accepted. So all likelihoods are worked out first, block
by block, and the choices between them, which m ties together, follow at little cost.
"""

from spillwatch.estimators.contagion.data import (
    Data,
    Scratch,
    active_market_blocks,
    active_markets,
    is_market,
    net_returns,
)
from spillwatch.estimators.contagion.loadings import without_regimes
from spillwatch.estimators.contagion.model import (
    AR,
    MU,
    NU,
    Priors,
    State,
    growth_rate,
)
from spillwatch.estimators.contagion.modes import mixture_at, propose
from spillwatch.estimators.contagion.proposals import FIRST_MODE, MODE_ROWS, MODES
from spillwatch.estimators.contagion.scale import (
    all_moments,
    average_full_loading,
    restore_scale,
    scale_log_prior,
)
from spillwatch.estimators.contagion.switches import (
    Switch,
    other_size,
    own_moments,
    shock_unit,
    switch_log_prior,
    switch_of,
)
from spillwatch.estimators.kernels.days import strides
from spillwatch.estimators.kernels.functions import logistic, logit
from spillwatch.estimators.kernels.jit import kernel, routine
from spillwatch.estimators.kernels.lanes import (
    LANES,
    Array,
    Lanes,
    day_before,
    double,
    exact_exp,
    exact_log,
    load,
    single,
    store,
    where,
    wide,
)
from spillwatch.estimators.kernels.random import log_uniform, uniform
from spillwatch.estimators.kernels.regimes import (
    BATCH,
    CANDIDATES,
    ERROR,
    JUMP,
    LIKELIHOOD,
    SHIFT,
    STAY_HIGH,
    STAY_LOW,
    SURE,
    TODAY,
    YESTERDAY,
    end_filters,
    filter_days,
    start_filter,
    stationary_share,
    trace_states,
)
from spillwatch.estimators.kernels.team import claim, own_tasks, owns, wait

# Further rows of a candidate. The prior is the part of it that does not feel m.
_PRIOR, _MIXTURE, _WALKING, _THRESHOLD = range(LIKELIHOOD + 1, LIKELIHOOD + 5)
_CHOSEN, _SCALE = range(2)  # rows of scratch.by_series
_WALK = 0.5  # the chance that the first proposal is a step of a random walk; no later one is


@routine
def _filter(
    data: Data, state: State, scratch: Scratch, block: int, low: bool, first: int, candidates: Array
) -> None:
    """Over the days from ``first`` on, under the other regime as it stands."""
    sizes = other_size(state, block, low)
    returns, rate = net_returns(data, scratch)[block], growth_rate(state, block)
    ar, nu = single(load(state.parameters[block], AR)), load(state.parameters[block], NU)
    inverse_nu, inputs, origins = single(1 / nu), scratch.system, scratch.origins[block]
    x_before, z_before = without_regimes(returns, state, scratch, block, 0, sizes)
    last_x, last_error = wide(x_before), wide(z_before - load(state.loading[block], 0) * x_before)
    for start in range(first, len(origins), BATCH):
        days = min(BATCH, len(origins) - start)
        for row in strides(0, days):
            day = row + start
            x, z = without_regimes(returns, state, scratch, block, day, sizes)
            weight, level = load(data.weight[block], day), load(state.log_variance[block], day)
            unit = shock_unit(weight, x, level, rate, inverse_nu)
            error, lag = z - load(state.loading[block], day) * x, ar * load(data.link[block], day)
            store(inputs[ERROR], row, unit * (error - lag * day_before(last_error, error)))
            store(inputs[TODAY], row, unit * x)
            store(inputs[YESTERDAY], row, unit * (lag * day_before(last_x, x)))
            last_x, last_error = x, error
        own = origins[start : start + days]
        filter_days(inputs, nu, candidates, scratch.member.stream, scratch.tile, own)
    end_filters(candidates, scratch.member.stream, origins[first:])


@routine
def _propose(
    parameters: Array, switch: Switch, steps: Array, unit: float, stream: Array, candidates: Array
) -> None:
    """Fill in all but the likelihood. The first candidate is the current point."""
    size, q, p = (
        load(parameters, switch.size),
        load(parameters, switch.q),
        load(parameters, switch.p),
    )
    modes = steps[FIRST_MODE : FIRST_MODE + MODES * MODE_ROWS]
    excess = size * stationary_share(q, p)
    point = current = exact_log(size / unit), logit(q), logit(p)
    for index in range(CANDIDATES):
        walking = single(uniform(stream) < (_WALK if index == 1 else 0.0))
        if index > 0:
            point = propose(steps, modes, current, walking, stream)
            size, q, p = unit * exact_exp(point[0]), logistic(point[1]), logistic(point[2])
        share, own = stationary_share(q, p), candidates[index]
        start_filter(own, switch.sign * size, (q, p), (1 - q) / (1 - p))
        store(own, SHIFT, switch.sign * (excess - size * share) if index > 0 else double(0.0))
        store(own, _PRIOR, switch_log_prior(switch, size, q, p))
        store(own, _MIXTURE, mixture_at(modes, modes, point)[0])
        store(own, _WALKING, walking)
        store(own, _THRESHOLD, log_uniform(stream))


@routine
def _choose(data: Data, state: State, scratch: Scratch, switch: Switch, priors: Priors) -> float:
    """Accept or reject each market's proposals in turn, and return m."""
    scale, (count, linear, square) = 1.0, all_moments(data, state, priors)
    level = state.parameters[data.markets // LANES, MU, data.markets % LANES]
    before = scale_log_prior((scale, linear, square), count, level, priors)
    for market in range(*active_markets(data)):
        block, slot = market // LANES, market % LANES
        table, first, chosen = scratch.candidates[block], state.loading[block, 0, slot], 0
        for index in range(1, CANDIDATES):
            old, new = table[chosen, :, slot], table[index, :, slot]
            lost = own_moments(switch.sign * old[JUMP], first + old[SHIFT], switch, priors)
            won = own_moments(switch.sign * new[JUMP], first + new[SHIFT], switch, priors)
            moved = (new[SHIFT] - old[SHIFT]) * data.counts[block, slot] / data.cells
            sums = scale + moved, linear + won[0] - lost[0], square + won[1] - lost[1]
            after = scale_log_prior(sums, count, level, priors)
            ratio = new[LIKELIHOOD] - old[LIKELIHOOD] + new[_PRIOR] - old[_PRIOR] + after - before
            if not new[_WALKING]:
                ratio += old[_MIXTURE] - new[_MIXTURE]
            if sums[0] > 0 and new[_THRESHOLD] < ratio:
                (scale, linear, square), before, chosen = sums, after, index
        scratch.by_series[_CHOSEN, block, slot] = chosen
    return scale


@routine
def _adopt(data: Data, state: State, scratch: Scratch, switch: Switch, block: int) -> Lanes:
    """Take each market's chosen candidate, and return the shift of β̃ that goes with it."""
    parameters, market = state.parameters[block], is_market(data, block)
    chosen, shift = load(scratch.by_series[_CHOSEN], block), double(0.0)
    for index in range(1, CANDIDATES):
        taken, own = market & (chosen > index - 0.5), scratch.candidates[block, index]
        size = switch.sign * load(own, JUMP)
        store(parameters, switch.size, where(taken, size, load(parameters, switch.size)))
        store(parameters, switch.q, where(taken, load(own, STAY_LOW), load(parameters, switch.q)))
        store(parameters, switch.p, where(taken, load(own, STAY_HIGH), load(parameters, switch.p)))
        shift = where(taken, load(own, SHIFT), shift)
    trace_states(
        scratch.origins[block], where(market, chosen, 0.0), single(market), switch.days[block]
    )
    return shift


@kernel
def draw_regimes(
    data: Data,
    state: State,
    scratch: Scratch,
    priors: Priors,
    steps: Array,
    stream: Array,
    anchored: bool,
    low: bool,
) -> None:
    """Move (γ, q, p) with β̃'s level, and draw S; ``anchored`` draws only S after the first day.

    With ``low`` it is the low regime's turn. Unless anchored it rescales the factor, so the
    exposure must be set again afterwards.
    """
    member, unit = scratch.member, average_full_loading(data, state)
    switch = switch_of(state, priors, low)
    for block in range(*active_market_blocks(data)):
        if not claim(member, block, stream):
            continue
        parameters, states = state.parameters[block], switch.days[block]
        candidates = scratch.candidates[block, : 1 if anchored else CANDIDATES]
        if anchored:
            jump = switch.sign * load(parameters, switch.size)
            stay = load(parameters, switch.q), load(parameters, switch.p)
            start_filter(candidates[0], jump, stay, double(load(states, 0) * SURE))
        else:
            own_steps = steps[block, switch.steps :]
            _propose(parameters, switch, own_steps, unit, member.stream, candidates)
        _filter(data, state, scratch, block, low, int(anchored), candidates)
        if anchored:
            kept = load(data.is_market, block)
            trace_states(scratch.origins[block, 1:], double(0.0), kept, states[1:])
    if anchored:
        return
    wait(member)
    if owns(member, 0):
        scratch.by_series[_SCALE, 0, 0] = _choose(data, state, scratch, switch, priors)
    wait(member)
    for block in range(*own_tasks(member, active_market_blocks(data))):
        store(scratch.shift, block, _adopt(data, state, scratch, switch, block))
    restore_scale(data, state, scratch, scratch.by_series[_SCALE, 0, 0])
