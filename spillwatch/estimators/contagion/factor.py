"""The common factor f (eq. 2), and the exposures and residuals that follow from it."""

from spillwatch.estimators.contagion.data import Data, Scratch
from spillwatch.estimators.contagion.model import AR, GAMMA, State
from spillwatch.estimators.kernels.banded import draw_banded
from spillwatch.estimators.kernels.jit import inline, kernel
from spillwatch.estimators.kernels.lanes import (
    LANES,
    Array,
    Lanes,
    load,
    single,
    store,
    total,
    where,
)
from spillwatch.estimators.kernels.paths import PINNED


@inline
def full_loading(state: State, block: int, day: int) -> Lanes:
    """β = β̃ + γ·S (eqs. 6 and 8)."""
    jump = single(load(state.parameters[block], GAMMA))
    return load(state.loading[block], day) + jump * load(state.regime[block], day)


@kernel
def set_exposure(data: Data, state: State, scratch: Scratch) -> None:
    """Fill ``scratch.exposure`` from the factor."""
    for block in range(len(data.returns)):
        for day in range(len(state.factor)):
            store(scratch.exposure[block], day, state.factor[day])
    for row in range(len(data.catch_ups)):
        day, market = data.catch_ups[row, 0], data.catch_ups[row, 1]
        for back in range(1, data.catch_ups[row, 2]):
            scratch.exposure[market // LANES, day, market % LANES] += state.factor[day - back]


@kernel
def set_residual(data: Data, state: State, scratch: Scratch) -> None:
    """Fill ``scratch.residual`` (eq. 1) from the exposure."""
    for block in range(len(data.returns)):
        for day in range(len(state.factor)):
            common = full_loading(state, block, day) * load(scratch.exposure[block], day)
            store(scratch.residual[block], day, load(data.returns[block], day) - common)


@kernel
def draw_factor(data: Data, state: State, scratch: Scratch, stream: Array, anchored: bool) -> None:
    """Draw the whole path of f from its exact conditional; ``anchored`` holds the first day.

    A shock is (y_t - θy_{t-1}) - β_t·f_t + θβ_{t-1}·f_{t-1}, which ties neighbouring days. A return
    over several days ties all of those.
    """
    band, linear = scratch.band, scratch.linear
    days = len(state.factor)
    for day in range(days):
        linear[day] = 0.0
        for back in range(max(data.reach[day], 1) + 1):
            band[day, back] = 0.0
    for block in range(len(data.returns)):
        ar = single(load(state.parameters[block], AR))
        # Each day's terms come from its own shock and, through the AR term, from the next day's.
        next_lag = next_precision = next_target = single(0.0)
        for day in range(days - 1, -1, -1):
            before = max(day - 1, 0)
            lag = ar * load(data.link[block], day)
            one_day = load(data.weight[block], day) > 0.75
            precision = where(one_day, load(scratch.precision[block], day), 0.0)
            target = load(data.returns[block], day) - lag * load(data.returns[block], before)
            loading = full_loading(state, block, day)
            onward = next_precision * next_lag
            band[day, 0] += total(loading * loading * (precision + onward * next_lag))
            band[day, 1] -= total(precision * lag * loading * full_loading(state, block, before))
            linear[day] += total(loading * (precision * target - onward * next_target))
            next_lag, next_precision, next_target = lag, precision, target
    for row in range(len(data.catch_ups)):
        day, market, span = data.catch_ups[row, 0], data.catch_ups[row, 1], data.catch_ups[row, 2]
        block, slot = market // LANES, market % LANES
        jump = state.parameters[block, GAMMA, slot] * state.regime[block, day, slot]
        slope = state.loading[block, day, slot] + jump
        weighted = slope * scratch.precision[block, day, slot]
        for offset in range(span):
            linear[day - offset] += weighted * data.returns[block, day, slot]
            for back in range(span - offset):
                band[day - offset, back] += weighted * slope
    if anchored:
        band[0, 0] += 1 / PINNED
        linear[0] += state.factor[0] / PINNED
    draw_banded(band, data.reach, linear, stream, state.factor)
