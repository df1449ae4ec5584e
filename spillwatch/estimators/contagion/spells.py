"""A move of a regime's parameters and days, σ²_ω and the whole path β̃, all at once.

Months of low or high exposure can be read as spells of a regime, or as bends in β̃. Each reading
holds the other's unknowns in place, so blocks that take them in turn can need thousands of sweeps
to cross. Here the parameters jump between their modes, and `switching_walk` proposes both paths
anew, with the t weights summed out. It costs as much as both regimes' blocks, so only focused
sweeps make it.

The average loading is free on the way, as in `regimes`; see `scale`. The proposals must then be
the same at any scale. The move changes the average full loading, so their unit is taken from the
factor, which it leaves alone.
"""

import math

from spillwatch.estimators.contagion.data import (
    Data,
    Scratch,
    active_market_blocks,
    active_markets,
    is_market,
    net_returns,
)
from spillwatch.estimators.contagion.loadings import observed_sum, without_regimes
from spillwatch.estimators.contagion.model import (
    AR,
    MU,
    NU,
    SIGMA2_LOADING,
    Priors,
    State,
    growth_rate,
)
from spillwatch.estimators.contagion.modes import mixture_at, propose
from spillwatch.estimators.contagion.proposals import (
    MODE_ROWS,
    SPELL_MODES,
    SPELL_ROWS,
    SPELL_STEPS,
)
from spillwatch.estimators.contagion.scale import (
    all_moments,
    average_full_loading,
    restore_scale,
    scale_log_prior,
    walks_log_prior,
    walks_pull,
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
    any_lane,
    day_before,
    double,
    exact_exp,
    exact_log,
    load,
    pair,
    single,
    store,
    unpack,
    where,
    wide,
)
from spillwatch.estimators.kernels.random import log_uniform, one_uniform
from spillwatch.estimators.kernels.regimes import stationary_share
from spillwatch.estimators.kernels.switching_walk import (
    TARGET,
    TODAY,
    YESTERDAY,
    Walk,
    filter_walk,
    trace_walk,
)
from spillwatch.estimators.kernels.team import claim, own_tasks, owns, wait

# Rows of scratch.candidates, for the current point and the proposal. The weight is the part of the
# log density over the proposal's that does not feel the scale; the sum is β̃'s over observed days.
_SIZE, _Q, _P, _VARIANCE, _WEIGHT, _FIRST, _SUM, _EXCESS, _THRESHOLD = range(9)
_TAKEN, _SCALE = range(2)  # rows of scratch.by_series
_LOW_SHARE = 0.7  # of the moves, which are the low regime's


@routine
def _unit(data: Data, state: State) -> float:
    """Roughly the average full loading."""
    size = 0.0
    for day in range(len(state.factor)):
        size += abs(state.factor[day])
    return data.typical_move * len(state.factor) / size


@routine
def _set_inputs(data: Data, state: State, scratch: Scratch, block: int, low: bool) -> None:
    sizes = other_size(state, block, low)
    returns, inputs = net_returns(data, scratch)[block], scratch.system
    ar = single(load(state.parameters[block], AR))
    inverse_nu, rate = single(1 / load(state.parameters[block], NU)), growth_rate(state, block)
    last_x = last_z = wide(0.0)
    for day in strides(0, len(returns)):
        x, z = without_regimes(returns, state, scratch, block, day, sizes)
        weight, level = load(data.weight[block], day), load(state.log_variance[block], day)
        unit = shock_unit(weight, x, level, rate, inverse_nu)
        lag = ar * load(data.link[block], day)
        store(inputs[TARGET], day, unit * (z - lag * day_before(last_z, z)))
        store(inputs[TODAY], day, unit * x)
        store(inputs[YESTERDAY], day, unit * (lag * day_before(last_x, x)))
        last_x, last_z = x, z


@routine
def _propose(
    parameters: Array, switch: Switch, steps: Array, unit: float, stream: Array
) -> tuple[Lanes, ...]:
    """Pairs of the size, q, p and σ²_ω, and of their log prior over their proposal's density."""
    modes, levels = steps[: SPELL_MODES * MODE_ROWS], steps[SPELL_MODES * MODE_ROWS :]
    size, variance = load(parameters, switch.size), load(parameters, SIGMA2_LOADING)
    q, p = load(parameters, switch.q), load(parameters, switch.p)
    old = exact_log(size / unit), logit(q), logit(p)
    new = propose(modes, modes, old, single(0.0), stream)
    before, after = mixture_at(modes, levels, old), mixture_at(modes, levels, new)
    size = pair(size, unit * exact_exp(new[0]))
    q, p = pair(q, logistic(new[1])), pair(p, logistic(new[2]))
    variance = pair(variance, variance * exact_exp(after[1] - before[1]))
    return size, q, p, variance, switch_log_prior(switch, size, q, p) - pair(before[0], after[0])


@routine
def _try(
    data: Data, state: State, scratch: Scratch, priors: Priors, steps: Array, block: int, low: bool
) -> None:
    """Leaves the proposed paths in ``scratch.direction`` and ``scratch.origins``."""
    parameters, switch = state.parameters[block], switch_of(state, priors, low)
    stream, unit = scratch.member.stream, _unit(data, state)
    own_steps = steps[block, SPELL_STEPS + low * SPELL_ROWS :]
    size, q, p, variance, weight = _propose(parameters, switch, own_steps, unit, stream)
    nu, jump = single(load(parameters, NU)), single(switch.sign * size)
    walk = Walk(jump, single(1 - q), single(1 - p), single(variance), pair(nu, nu))
    current = state.loading[block], switch.days[block]
    proposed = scratch.direction[block], scratch.origins[block]

    _set_inputs(data, state, scratch, block, low)
    filter_walk(scratch.system, walk, (unit, unit * unit), scratch.paths)
    weight += trace_walk(scratch.system, walk, scratch.paths, current, stream, proposed)
    weight -= priors.sigma2_loading[0] * exact_log(variance)
    first, seen = double(pair(load(current[0], 0), load(proposed[0], 0))), data.weight[block]
    sums = pair(observed_sum(seen, current[0]), observed_sum(seen, proposed[0]))
    excess = switch.sign * size * stationary_share(q, p) * load(data.counts, block)
    rows, table = (size, q, p, variance, weight, first, sums, excess), scratch.candidates[block]
    for index in range(2):
        for row in range(len(rows)):
            store(table[index], row, unpack(rows[row])[index])
    store(table[1], _THRESHOLD, log_uniform(stream))


@routine
def _choose(data: Data, state: State, scratch: Scratch, switch: Switch, priors: Priors) -> float:
    """Accept or reject each market's proposal in turn, and return m."""
    scale, (count, linear, square) = 1.0, all_moments(data, state, priors)
    level = state.parameters[data.markets // LANES, MU, data.markets % LANES]
    unit, pull = average_full_loading(data, state), walks_pull(data, state)
    before = scale_log_prior((scale, linear, square), count, level, priors)
    before += walks_log_prior(data, unit, pull, priors.sigma2_loading)
    for market in range(*active_markets(data)):
        block, slot = market // LANES, market % LANES
        old, new = scratch.candidates[block, 0, :, slot], scratch.candidates[block, 1, :, slot]
        lost = own_moments(old[_SIZE], old[_FIRST], switch, priors)
        won = own_moments(new[_SIZE], new[_FIRST], switch, priors)
        moved = (new[_SUM] - old[_SUM]) / data.cells
        sums = scale + moved, linear + won[0] - lost[0], square + won[1] - lost[1]
        new_unit = unit + moved + (new[_EXCESS] - old[_EXCESS]) / data.cells
        new_pull = pull + 1 / new[_VARIANCE] - 1 / old[_VARIANCE]
        after = scale_log_prior(sums, count, level, priors)
        after += walks_log_prior(data, new_unit, new_pull, priors.sigma2_loading)
        ratio = new[_WEIGHT] - old[_WEIGHT] + after - before
        scratch.by_series[_TAKEN, block, slot] = taken = new[_THRESHOLD] < ratio < math.inf
        if taken:
            (scale, linear, square), unit, pull, before = sums, new_unit, new_pull, after
            own = state.parameters[block, :, slot]
            own[switch.size], own[switch.q], own[switch.p] = new[_SIZE], new[_Q], new[_P]
            own[SIGMA2_LOADING] = new[_VARIANCE]
    return scale


@routine
def _adopt(data: Data, state: State, scratch: Scratch, switch: Switch, block: int) -> None:
    taken = is_market(data, block) & (load(scratch.by_series[_TAKEN], block) > 0)
    path, states = state.loading[block], switch.days[block]
    for day in strides(0, len(path) if any_lane(taken) else 0):
        store(path, day, where(taken, load(scratch.direction[block], day), load(path, day)))
        store(states, day, where(taken, load(scratch.origins[block], day), load(states, day)))


@kernel
def move_spells(
    data: Data, state: State, scratch: Scratch, priors: Priors, steps: Array, stream: Array
) -> None:
    """Of either regime, by chance. It rescales the factor, so the exposure must be set again."""
    member, low = scratch.member, one_uniform(stream) < _LOW_SHARE
    switch = switch_of(state, priors, low)
    for block in range(*active_market_blocks(data)):
        if claim(member, block, stream):
            _try(data, state, scratch, priors, steps, block, low)
    wait(member)
    if owns(member, 0):
        scratch.by_series[_SCALE, 0, 0] = _choose(data, state, scratch, switch, priors)
    wait(member)
    for block in range(*own_tasks(member, active_market_blocks(data))):
        _adopt(data, state, scratch, switch, block)
    restore_scale(data, state, scratch, scratch.by_series[_SCALE, 0, 0])
