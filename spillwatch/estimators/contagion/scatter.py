"""The scatter: a log variance that all own shocks share, as a slow plus a fast AR(1).

It is drawn twice a sweep (Yu and Meng 2011). Here each series' own log variance h is held, and the
scatter answers to the shocks. In `scatter_share` their sum is held, and only the split moves.
"""

from spillwatch.estimators.contagion import fast_scatter
from spillwatch.estimators.contagion.data import Data, Scratch
from spillwatch.estimators.contagion.fast_scatter import COUNT, FACTORS_SQUARE, SQUARES
from spillwatch.estimators.contagion.model import (
    AR,
    FAST,
    PHI_SLOW,
    SD_SLOW,
    SLOW,
    TIE_FAST,
    TIE_SLOW,
    Priors,
    State,
)
from spillwatch.estimators.contagion.proposals import FAST_STEPS, SLOW_STEPS
from spillwatch.estimators.contagion.scatter_dynamics import (
    FACTORS,
    FACTORS_CERTAINTY,
    OTHERS,
    OTHERS_CERTAINTY,
    draw_dynamics,
)
from spillwatch.estimators.kernels.banded import draw_banded
from spillwatch.estimators.kernels.days import strides
from spillwatch.estimators.kernels.functions import exp, quick_exp
from spillwatch.estimators.kernels.jit import kernel, routine, view
from spillwatch.estimators.kernels.lanes import (
    LANES,
    Array,
    day_before,
    load,
    load_shared,
    pack,
    single,
    store,
    total,
    totals,
    wide,
)
from spillwatch.estimators.kernels.paths import PINNED
from spillwatch.estimators.kernels.team import claim, wait

_MOST_MOVES = 16


@view
def scatter_parameters(data: Data, state: State) -> Array:
    """The factor's column of the parameters, which has the scatter's."""
    return state.parameters[data.markets // LANES, :, data.markets % LANES]


@routine
def _pool_readings(data: Data, state: State, scratch: Scratch) -> None:
    home, slot, days = data.markets // LANES, data.markets % LANES, len(state.factor)
    sums, own, readings = scratch.system, scatter_parameters(data, state), scratch.by_day
    for block in range(len(data.returns)):
        others = 1 + load(data.fixed_loading, block)
        for day in strides(0, days):
            certainty = others * load(scratch.certainty[block], day)
            pull = certainty * load(scratch.gap[block], day)
            store(sums[0], day, certainty + load(sums[0], day) if block else certainty)
            store(sums[1], day, pull + load(sums[1], day) if block else pull)
    for day in range(days):
        slow, fast = state.common[SLOW, day], state.common[FAST, day]
        readings[OTHERS_CERTAINTY, day] = certainty = total(load(sums[0], day))
        readings[OTHERS, day] = slow + fast + total(load(sums[1], day)) / (certainty + 1e-30)
        readings[FACTORS_CERTAINTY, day] = scratch.certainty[home, day, slot]
        tied = own[TIE_SLOW] * slow + own[TIE_FAST] * fast
        readings[FACTORS, day] = tied + scratch.gap[home, day, slot]


@routine
def _draw_paths(own: Array, state: State, scratch: Scratch, stream: Array, anchored: bool) -> None:
    """Both at once, interleaved, into ``scratch.pairs[1]``."""
    band, linear, readings = scratch.pair_band, scratch.pairs[0], scratch.by_day
    days = len(state.factor)
    for part in range(2):
        phi, sd = own[PHI_SLOW + 2 * part], own[SD_SLOW + 2 * part]
        stiffness, tie = 1 / (sd * sd * (1 - phi * phi)), own[TIE_SLOW + part]
        for day in range(days):
            others, factors = readings[OTHERS_CERTAINTY, day], readings[FACTORS_CERTAINTY, day]
            prior = stiffness * (1 + phi * phi * (0 < day < days - 1))
            row = 2 * day + part
            band[row, 0] = prior + others + factors * tie * tie
            band[row, 1] = part * (others + factors * own[TIE_SLOW] * tie)
            band[row, 2] = -phi * stiffness
            linear[row] = others * readings[OTHERS, day] + factors * tie * readings[FACTORS, day]
        band[part, 0] += anchored / PINNED
        linear[part] += anchored * state.common[part, 0] / PINNED
    draw_banded(band, scratch.pair_reach[0], linear, stream, scratch.pairs[1])


@routine
def _pool_squares(data: Data, state: State, scratch: Scratch) -> None:
    """The sums of `fast_scatter` into ``scratch.by_day``, had the slow part taken its new path."""
    sums, own, out = scratch.system, scatter_parameters(data, state), scratch.by_day
    for day in strides(0, len(state.factor)):
        for row in range(3):
            store(sums[row], day, 0.0)
    for block in range(len(data.returns)):
        factors, previous = 0 - load(data.fixed_loading, block), wide(0.0)
        ar = single(load(state.parameters[block], AR))
        for day in strides(0, len(state.factor)):
            residual = load(scratch.residual[block], day)
            precision = load(scratch.precision[block], day)
            shock = residual - ar * load(data.link[block], day) * day_before(previous, residual)
            previous = residual
            square, seen = precision * shock * shock, single(load(data.weight[block], day) > 0)
            store(sums[COUNT], day, load(sums[COUNT], day) + seen - factors)
            store(sums[SQUARES], day, load(sums[SQUARES], day) + square * (1 - factors))
            store(sums[FACTORS_SQUARE], day, load(sums[FACTORS_SQUARE], day) + square * factors)
    for day in range(len(state.factor)):
        fall, fast = state.common[SLOW, day] - scratch.pairs[1, 2 * day], state.common[FAST, day]
        count, tied = load(sums[COUNT], day), own[TIE_SLOW] * fall + own[TIE_FAST] * fast
        squares = load(sums[SQUARES], day) * exp(single(fall + fast))
        summed = totals(
            pack(count, squares, load(sums[FACTORS_SQUARE], day) * exp(single(tied)), count)
        )
        out[COUNT, day], out[SQUARES, day], out[FACTORS_SQUARE, day], _ = summed


@routine
def _draw(
    data: Data, state: State, scratch: Scratch, priors: Priors, steps: Array, anchored: bool
) -> None:
    """Leaves the changes in the others' and in the factor's log variance in ``scratch.by_day``."""
    own, stream, paths = scatter_parameters(data, state), scratch.member.stream, scratch.pairs[1]
    tie, sums, fast = own[TIE_FAST], scratch.by_day, scratch.by_day[3]
    own_steps = steps[data.markets // LANES, :, data.markets % LANES]
    walks = own_steps[SLOW_STEPS:], own_steps[FAST_STEPS:]
    _pool_readings(data, state, scratch)
    # These moves cost the same however wide the panel is, so a wide one can afford more.
    moves = 0 if anchored else min(len(data.returns) // 2 + 1, _MOST_MOVES)
    for _ in range(moves):
        draw_dynamics(own, scratch.by_day, priors.scatter_sd, walks, scratch.tile, stream)
    _draw_paths(own, state, scratch, stream, anchored)
    _pool_squares(data, state, scratch)
    for day in range(len(fast)):
        fast[day] = paths[2 * day + FAST]
    fast_scatter.draw_days(own, sums, fast, scratch.tile, stream, int(anchored))
    if not anchored:
        fast_scatter.draw_parameters(own, sums, fast, scratch.system, priors, walks[1], stream)
        fast_scatter.draw_tie(own, sums, fast, priors.tie_fast, stream)
    for day in range(len(fast)):
        old, slow = state.common[:, day], paths[2 * day + SLOW]
        sums[OTHERS, day] = slow - old[SLOW] + fast[day] - old[FAST]
        sums[FACTORS, day] = own[TIE_SLOW] * (slow - old[SLOW])
        sums[FACTORS, day] += own[TIE_FAST] * fast[day] - tie * old[FAST]
        old[SLOW], old[FAST] = slow, fast[day]


@kernel
def draw_scatter(
    data: Data,
    state: State,
    scratch: Scratch,
    priors: Priors,
    steps: Array,
    stream: Array,
    anchored: bool,
) -> None:
    """Draw both paths given `draw_volatility`'s readings, and then the fast part without them.

    The log variances and precisions follow. ``anchored`` holds the parameters and the first day.
    """
    member, changes = scratch.member, scratch.by_day
    wait(member)
    if claim(member, 0, stream):
        _draw(data, state, scratch, priors, steps, anchored)
    wait(member)
    for block in range(member.rank, len(data.returns), member.size):
        path, precision = state.log_variance[block], scratch.precision[block]
        factors = 0 - load(data.fixed_loading, block)
        others = single(load(state.parameters[block], TIE_SLOW)) * (1 - factors)
        for day in strides(0, len(path)):
            change = others * load_shared(changes[OTHERS], day)
            change += factors * load_shared(changes[FACTORS], day)
            store(path, day, load(path, day) + change)
            store(precision, day, load(precision, day) * quick_exp(change, -1.0))
