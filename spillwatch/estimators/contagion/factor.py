"""The common factor f (eq. 2), and the exposures and residuals that follow from it.

A market with a lag w is exposed to x_t = (1 - w)·f_t + w·f_{t-1}. Before the first day f is 0.
"""

from spillwatch.estimators.contagion.data import Data, Scratch, net_returns
from spillwatch.estimators.contagion.model import AR, LAG, State, regime_sizes, switched
from spillwatch.estimators.kernels.banded import draw_banded
from spillwatch.estimators.kernels.jit import inline, kernel, routine
from spillwatch.estimators.kernels.lanes import (
    LANES,
    TILE,
    Array,
    Lanes,
    lane,
    load,
    single,
    store,
    total,
    where,
)
from spillwatch.estimators.kernels.paths import PINNED
from spillwatch.estimators.kernels.team import claim, owns, wait

_DAYS = TILE - 4  # in a tile, which has four rows a day and two days' margin on either side


@inline
def full_loading(state: State, block: int, day: int) -> Lanes:
    """β = β̃ + γ·S - δ·L (eqs. 6 and 8)."""
    return load(state.loading[block], day) + switched(state, block, day, regime_sizes(state, block))


@inline
def one_days_exposure(state: State, day: int, lag: float) -> float:
    """x, for a market with that lag."""
    return float((1 - lag) * state.factor[day] + (lag * state.factor[day - 1] if day else 0.0))


@kernel
def set_exposure(data: Data, state: State, scratch: Scratch) -> None:
    """Fill ``scratch.exposure`` from the factor."""
    member = scratch.member
    for block in range(member.rank, len(data.returns), member.size):
        lag, before = single(load(state.parameters[block], LAG)), single(0.0)
        for day in range(len(state.factor)):
            factor = single(state.factor[day])
            store(scratch.exposure[block], day, factor + lag * (before - factor))
            before = factor
    for row in range(len(data.catch_ups)):
        day, market = data.catch_ups[row, 0], data.catch_ups[row, 1]
        block, slot = market // LANES, market % LANES
        for back in range(1, data.catch_ups[row, 2] if owns(member, block) else 0):
            missed = one_days_exposure(state, day - back, state.parameters[block, LAG, slot])
            scratch.exposure[block, day, slot] += missed


@kernel
def set_residual(data: Data, state: State, scratch: Scratch) -> None:
    """Fill ``scratch.residual`` (eq. 1) from the exposure and the net returns."""
    for block in range(scratch.member.rank, len(data.returns), scratch.member.size):
        sizes, returns = regime_sizes(state, block), net_returns(data, scratch)[block]
        for day in range(len(state.factor)):
            loading = load(state.loading[block], day) + switched(state, block, day, sizes)
            common = loading * load(scratch.exposure[block], day)
            store(scratch.residual[block], day, load(returns, day) - common)


@routine
def _add_one_day_returns(data: Data, state: State, scratch: Scratch, start: int) -> None:
    """Set a tile of days of the factor's system. The lanes are added up last, once a day.

    A day's rows are its diagonal, its ties to the two days before, and its linear term. They come
    from its own shock and the next two's.
    """
    days, tile = len(state.factor), scratch.tile
    stop = min(start + _DAYS, days)
    for row in range(4 * (stop - start + 4)):
        store(tile, row, 0.0)
    for block in range(len(data.returns)):
        parameters, returns = state.parameters[block], net_returns(data, scratch)[block]
        ar, late = single(load(parameters, AR)), single(load(parameters, LAG))
        sizes, prompt = regime_sizes(state, block), 1 - late
        last_loading = full_loading(state, block, max(start - 1, 0))
        last_return = load(returns, max(start - 1, 0))
        for day in range(start, min(stop + 2, days)):
            lag, value = ar * load(data.link[block], day), load(returns, day)
            one_day = load(data.weight[block], day) > 0.75
            precision = where(one_day, load(scratch.precision[block], day), 0.0)
            loading = load(state.loading[block], day) + switched(state, block, day, sizes)
            slope, lagged = loading + load(scratch.noise[block], day), lag * last_loading
            # The shock is target - a·f_t - b·f_{t-1} + c·f_{t-2}.
            a, b, c = slope * prompt, slope * late - lagged * prompt, lagged * late
            target, row = value - lag * last_return, 4 * (day - start + 2)
            own, middle = precision * a, precision * b
            store(tile, row, load(tile, row) + own * a)
            store(tile, row + 1, load(tile, row + 1) + own * b)
            store(tile, row + 3, load(tile, row + 3) + own * target)
            store(tile, row - 4, load(tile, row - 4) + middle * b)
            store(tile, row - 1, load(tile, row - 1) + middle * target)
            if len(data.lagging):
                store(tile, row + 2, load(tile, row + 2) - own * c)
                store(tile, row - 3, load(tile, row - 3) - middle * c)
                store(tile, row - 8, load(tile, row - 8) + precision * c * c)
                store(tile, row - 5, load(tile, row - 5) - precision * c * target)
            last_loading, last_return = loading, value
    for day in range(start, stop):
        row = 4 * (day - start + 2)
        for back in range(data.reach[day] + 1):
            scratch.band[day, back] = total(load(tile, row + back)) if back < 3 else 0.0
        scratch.linear[day] = total(load(tile, row + 3))


@inline
def _share(back: int, span: int, lag: float) -> float:
    """How much of the factor of so many days back a return is exposed to."""
    return 1 - lag if back == 0 else lag if back == span else 1.0


@routine
def _add_catch_ups(data: Data, state: State, scratch: Scratch) -> None:
    band, linear, returns = scratch.band, scratch.linear, net_returns(data, scratch)
    for row in range(len(data.catch_ups)):
        day, market, span = data.catch_ups[row, 0], data.catch_ups[row, 1], data.catch_ups[row, 2]
        block, slot = market // LANES, market % LANES
        lag = state.parameters[block, LAG, slot]
        slope = lane(full_loading(state, block, day), slot) + scratch.noise[block, day, slot]
        covered = min(span + (lag != 0), day + 1)
        for offset in range(covered):
            weighted = slope * scratch.precision[block, day, slot] * _share(offset, span, lag)
            linear[day - offset] += weighted * returns[block, day, slot]
            for back in range(covered - offset):
                band[day - offset, back] += weighted * slope * _share(offset + back, span, lag)


@kernel
def draw_factor(data: Data, state: State, scratch: Scratch, stream: Array, anchored: bool) -> None:
    """Draw the whole path of f from its exact conditional; ``anchored`` holds the first day.

    A shock is (y_t - θy_{t-1}) - (β_t + noise)·x_t + θβ_{t-1}·x_{t-1}, which ties neighbouring
    days. A return over several days ties all of those.
    """
    member, tiles = scratch.member, (len(state.factor) + _DAYS - 1) // _DAYS
    wait(member)
    for tile in range(tiles * member.rank // member.size, tiles * (member.rank + 1) // member.size):
        _add_one_day_returns(data, state, scratch, tile * _DAYS)
    wait(member)
    if claim(member, 0, stream):
        _add_catch_ups(data, state, scratch)
        if anchored:
            scratch.band[0, 0] += 1 / PINNED
            scratch.linear[0] += state.factor[0] / PINNED
        draw_banded(scratch.band, data.reach, scratch.linear, member.stream, state.factor)
    wait(member)
