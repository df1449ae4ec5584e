"""The common factor f (eq. 2), and the exposures and residuals that follow from it."""

from spillwatch.estimators.contagion.data import Data, Scratch
from spillwatch.estimators.contagion.model import AR, GAMMA, State
from spillwatch.estimators.kernels.banded import draw_banded
from spillwatch.estimators.kernels.jit import inline, kernel, routine
from spillwatch.estimators.kernels.lanes import (
    LANES,
    TILE,
    Array,
    Lanes,
    load,
    single,
    store,
    total,
    where,
)
from spillwatch.estimators.kernels.paths import PINNED
from spillwatch.estimators.kernels.team import claim, owns, wait


@inline
def full_loading(state: State, block: int, day: int) -> Lanes:
    """β = β̃ + γ·S (eqs. 6 and 8)."""
    jump = single(load(state.parameters[block], GAMMA))
    return load(state.loading[block], day) + jump * load(state.regime[block], day)


@kernel
def set_exposure(data: Data, state: State, scratch: Scratch) -> None:
    """Fill ``scratch.exposure`` from the factor."""
    member = scratch.member
    for block in range(member.rank, len(data.returns), member.size):
        for day in range(len(state.factor)):
            store(scratch.exposure[block], day, state.factor[day])
    for row in range(len(data.catch_ups)):
        day, market = data.catch_ups[row, 0], data.catch_ups[row, 1]
        for back in range(1, data.catch_ups[row, 2] if owns(member, market // LANES) else 0):
            scratch.exposure[market // LANES, day, market % LANES] += state.factor[day - back]


@kernel
def set_residual(data: Data, state: State, scratch: Scratch) -> None:
    """Fill ``scratch.residual`` (eq. 1) from the exposure."""
    for block in range(scratch.member.rank, len(data.returns), scratch.member.size):
        jump = single(load(state.parameters[block], GAMMA))
        for day in range(len(state.factor)):
            loading = load(state.loading[block], day) + jump * load(state.regime[block], day)
            common = loading * load(scratch.exposure[block], day)
            store(scratch.residual[block], day, load(data.returns[block], day) - common)


@routine
def _add_one_day_returns(data: Data, state: State, scratch: Scratch, start: int) -> None:
    """Set a tile of days of the factor's system. The lanes are added up last, once a day."""
    days, tile = len(state.factor), scratch.tile
    stop = min(start + TILE, days)
    for row in range(3 * (stop - start + 1)):
        store(tile, row, 0.0)
    for block in range(len(data.returns)):
        ar = single(load(state.parameters[block], AR))
        jump = single(load(state.parameters[block], GAMMA))
        # Each day's terms come from its own shock and, through the AR term, from the next day's.
        last_loading = full_loading(state, block, max(start - 1, 0))
        last_return = load(data.returns[block], max(start - 1, 0))
        diagonal = linear = single(0.0)
        for day in range(start, min(stop + 1, days)):
            lag, value = ar * load(data.link[block], day), load(data.returns[block], day)
            one_day = load(data.weight[block], day) > 0.75
            precision = where(one_day, load(scratch.precision[block], day), 0.0)
            loading = load(state.loading[block], day) + jump * load(state.regime[block], day)
            target, lagged = value - lag * last_return, lag * last_loading
            row, onward, own = 3 * (day - start), precision * lagged, precision * loading
            if day > start:
                store(tile, row - 3, diagonal + onward * lagged)
                store(tile, row - 1, linear - onward * target)
            store(tile, row + 1, load(tile, row + 1) - onward * loading)
            diagonal = load(tile, row) + own * loading
            linear = load(tile, row + 2) + own * target
            last_loading, last_return = loading, value
        if stop == days:
            store(tile, 3 * (stop - start) - 3, diagonal)
            store(tile, 3 * (stop - start) - 1, linear)
    for day in range(start, stop):
        row = 3 * (day - start)
        scratch.band[day, 0] = total(load(tile, row))
        scratch.band[day, 1] = total(load(tile, row + 1))
        scratch.linear[day] = total(load(tile, row + 2))
        for back in range(2, data.reach[day] + 1):
            scratch.band[day, back] = 0.0


@routine
def _add_catch_ups(data: Data, state: State, scratch: Scratch) -> None:
    band, linear = scratch.band, scratch.linear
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


@kernel
def draw_factor(data: Data, state: State, scratch: Scratch, stream: Array, anchored: bool) -> None:
    """Draw the whole path of f from its exact conditional; ``anchored`` holds the first day.

    A shock is (y_t - θy_{t-1}) - β_t·f_t + θβ_{t-1}·f_{t-1}, which ties neighbouring days. A return
    over several days ties all of those.
    """
    member, tiles = scratch.member, (len(state.factor) + TILE - 1) // TILE
    wait(member)
    for tile in range(tiles * member.rank // member.size, tiles * (member.rank + 1) // member.size):
        _add_one_day_returns(data, state, scratch, tile * TILE)
    wait(member)
    if claim(member, 0, stream):
        _add_catch_ups(data, state, scratch)
        if anchored:
            scratch.band[0, 0] += 1 / PINNED
            scratch.linear[0] += state.factor[0] / PINNED
        draw_banded(scratch.band, data.reach, scratch.linear, member.stream, state.factor)
    wait(member)
