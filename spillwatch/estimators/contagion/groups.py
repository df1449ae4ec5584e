"""The factor of each group of markets that move together.

Given all else the groups are independent. A group's own series counts as a member, with a loading
of -1, and so brings in the factor's prior.
"""

from spillwatch.estimators.contagion.data import Data, Scratch, catch_up_rows
from spillwatch.estimators.contagion.model import AR, FIRST_GROUP, GROUP_LOADING, State
from spillwatch.estimators.kernels.banded import draw_banded
from spillwatch.estimators.kernels.days import strides
from spillwatch.estimators.kernels.jit import inline, kernel, routine
from spillwatch.estimators.kernels.lanes import (
    LANES,
    Array,
    Lanes,
    any_lane,
    day_before,
    load,
    load_shared,
    single,
    store,
    total,
    where,
    wide,
)
from spillwatch.estimators.kernels.paths import PINNED
from spillwatch.estimators.kernels.team import claim, own_tasks, wait


@inline
def in_group(data: Data, block: int, group: int) -> Lanes:
    """Which of the block's lanes belong to the group."""
    return (load(data.group, block) > group - 0.5) & (load(data.group, block) < group + 0.5)


@routine
def _gather(data: Data, state: State, block: int, out: Array) -> None:
    """Each series' group's factor, summed over the days that a return spans; 0 without one."""
    for day in strides(0, len(out)):
        store(out, day, 0.0)
    for group in range(data.groups):
        inside, path = in_group(data, block, group), state.common[FIRST_GROUP + group]
        for day in strides(0, len(out) if any_lane(inside) else 0):
            store(out, day, load(out, day) + single(inside) * load_shared(path, day))
    for row in range(*catch_up_rows(data, block)):
        day, slot = data.catch_ups[row, 0], data.catch_ups[row, 1] % LANES
        group = int(data.group[block, slot])
        for back in range(1, data.catch_ups[row, 2] if group >= 0 else 0):
            out[day, slot] += state.common[FIRST_GROUP + group, day - back]


@kernel
def set_net(data: Data, state: State, scratch: Scratch) -> None:
    """Fill ``scratch.net``, if there are groups."""
    for block in range(*own_tasks(scratch.member, data.active if data.groups else (0, 0))):
        net, loading = scratch.net[block], single(load(state.parameters[block], GROUP_LOADING))
        _gather(data, state, block, net)
        for day in strides(0, len(net)):
            store(net, day, load(data.returns[block], day) - loading * load(net, day))


@routine
def _add_one_day_returns(data: Data, state: State, scratch: Scratch, group: int) -> None:
    """Set the system of a change d in the group's factor: a shock loses λ(d_t - θd_{t-1})."""
    days, sums, onward = len(state.factor), scratch.system, scratch.factors
    for day in strides(0, days):
        for row in range(3):
            store(sums[row], day, 0.0)
            store(onward[row], day, 0.0)
    for block in range(len(data.returns)):
        inside = in_group(data, block, group)
        if not any_lane(inside):
            continue
        loading = where(inside, single(load(state.parameters[block], GROUP_LOADING)), 0.0)
        ar, residual = single(load(state.parameters[block], AR)), scratch.residual[block]
        last = wide(0.0)
        for day in strides(0, days):
            lag, one_day = ar * load(data.link[block], day), load(data.weight[block], day) > 0.75
            weighted = where(one_day, loading * load(scratch.precision[block], day), 0.0)
            own, error = weighted * loading, load(residual, day)
            pull, last = weighted * (error - lag * day_before(last, error)), error
            store(sums[0], day, load(sums[0], day) + own)
            store(sums[1], day, load(sums[1], day) - own * lag)
            store(sums[2], day, load(sums[2], day) + pull)
            store(onward[0], day, load(onward[0], day) + own * lag * lag)
            store(onward[2], day, load(onward[2], day) - pull * lag)
    for day in range(days):
        diagonal, linear, band = load(sums[0], day), load(sums[2], day), scratch.band[day]
        if day + 1 < days:
            diagonal, linear = (
                diagonal + load(onward[0], day + 1),
                linear + load(onward[2], day + 1),
            )
        band[0], band[1], scratch.linear[day] = (
            total(diagonal),
            total(load(sums[1], day)),
            total(linear),
        )
        for back in range(2, data.reach[day] + 1):
            band[back] = 0.0


@routine
def _add_catch_ups(data: Data, state: State, scratch: Scratch, group: int) -> None:
    for row in range(len(data.catch_ups)):
        day, market, span = data.catch_ups[row, 0], data.catch_ups[row, 1], data.catch_ups[row, 2]
        block, slot = market // LANES, market % LANES
        loading = state.parameters[block, GROUP_LOADING, slot]
        weighted = loading * scratch.precision[block, day, slot]
        for offset in range(span if data.group[block, slot] == group else 0):
            scratch.linear[day - offset] += weighted * scratch.residual[block, day, slot]
            for back in range(span - offset):
                scratch.band[day - offset, back] += weighted * loading


@kernel
def draw_group_factors(
    data: Data, state: State, scratch: Scratch, stream: Array, anchored: bool
) -> None:
    """Draw each whole path given the residuals, which are then stale, as are the net returns."""
    member, change = scratch.member, scratch.by_day[0]
    wait(member)
    if claim(member, 0, stream):
        for group in range(data.groups):
            _add_one_day_returns(data, state, scratch, group)
            _add_catch_ups(data, state, scratch, group)
            scratch.band[0, 0] += anchored / PINNED
            draw_banded(scratch.band, data.reach, scratch.linear, member.stream, change)
            for day in range(len(change)):
                state.common[FIRST_GROUP + group, day] += change[day]
    wait(member)
