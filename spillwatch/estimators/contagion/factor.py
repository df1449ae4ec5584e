"""The common factor f (eq. 2), and the exposures and residuals that follow from it.

A market with a lag w is exposed to x_t = (1 - w)·f_t + w·f_{t-1}. Before the first day f is 0.
"""

from spillwatch.estimators.contagion.data import Data, Scratch, catch_up_rows, net_returns
from spillwatch.estimators.contagion.model import AR, LAG, State, regime_sizes, switched
from spillwatch.estimators.kernels.banded import draw_banded
from spillwatch.estimators.kernels.days import strides
from spillwatch.estimators.kernels.jit import inline, kernel, routine
from spillwatch.estimators.kernels.lanes import (
    LANES,
    Array,
    Lanes,
    day_before,
    lane,
    load,
    load_shared,
    pack,
    single,
    store,
    totals,
    where,
    wide,
)
from spillwatch.estimators.kernels.paths import PINNED
from spillwatch.estimators.kernels.team import claim, own_tasks, wait

_DAYS = 254  # in a tile, which looks two days further
# Where a tile keeps the sums over the shocks of these products, each times the precision. A shock
# is target - a·f_t - b·f_{t-1} + c·f_{t-2}, and c is 0 without a lag.
_AA, _AB, _AT, _BB, _BT, _AC, _BC, _CC, _CT = range(9)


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
    set_exposure_on(data, state, scratch, (0, len(state.factor)))


@routine
def set_exposure_on(data: Data, state: State, scratch: Scratch, days: tuple[int, int]) -> None:
    """The same on the ``days`` from the first up to the second."""
    for block in range(*own_tasks(scratch.member, data.active)):
        lag = single(load(state.parameters[block], LAG))
        last = wide(state.factor[days[0] - 1] if days[0] else 0.0)
        for day in strides(days[0], days[1]):
            factor = load_shared(state.factor, day)
            store(scratch.exposure[block], day, factor + lag * (day_before(last, factor) - factor))
            last = factor
        for row in range(*catch_up_rows(data, block)):
            end, slot = data.catch_ups[row, 0], data.catch_ups[row, 1] % LANES
            for back in range(1, data.catch_ups[row, 2] if days[0] <= end < days[1] else 0):
                missed = one_days_exposure(state, end - back, state.parameters[block, LAG, slot])
                scratch.exposure[block, end, slot] += missed


@kernel
def set_residual(data: Data, state: State, scratch: Scratch) -> None:
    """Fill ``scratch.residual`` (eq. 1) from the exposure and the net returns."""
    for block in range(*own_tasks(scratch.member, data.active)):
        sizes, returns = regime_sizes(state, block), net_returns(data, scratch)[block]
        for day in strides(0, len(state.factor)):
            loading = load(state.loading[block], day) + switched(state, block, day, sizes)
            common = loading * load(scratch.exposure[block], day)
            store(scratch.residual[block], day, load(returns, day) - common)


@inline
def _add(sums: Array, row: int, left: Lanes, right: Lanes) -> None:
    store(sums, row, load(sums, row) + left * right)


@routine
def _add_one_day_returns(data: Data, state: State, scratch: Scratch, start: int) -> None:
    """Set a tile of days of the factor's system. The lanes are added up last, once a day."""
    days, tile, has_lags = len(state.factor), scratch.paths, data.has_lags
    span = min(_DAYS, days - start) + 2
    for row in strides(0, (_CT + 1 if has_lags else _AC) * span):
        store(tile, row, 0.0)
    for block in range(len(data.returns)):
        parameters, returns = state.parameters[block], net_returns(data, scratch)[block]
        ar, late = single(load(parameters, AR)), single(load(parameters, LAG))
        sizes, prompt = regime_sizes(state, block), 1 - late
        last_loading = wide(full_loading(state, block, max(start - 1, 0)))
        last_return = wide(load(returns, max(start - 1, 0)))
        for row in strides(0, min(span, days - start)):
            day = row + start
            lag, value = ar * load(data.link[block], day), load(returns, day)
            one_day = load(data.weight[block], day) > 0.75
            precision = where(one_day, load(scratch.precision[block], day), 0.0)
            loading = load(state.loading[block], day) + switched(state, block, day, sizes)
            slope = loading + load(scratch.noise[block], day)
            lagged = lag * day_before(last_loading, loading)
            a, b, c = slope * prompt, slope * late - lagged * prompt, lagged * late
            target = value - lag * day_before(last_return, value)
            _add(tile, row + _AA * span, precision * a, a)
            _add(tile, row + _AB * span, precision * a, b)
            _add(tile, row + _AT * span, precision * a, target)
            _add(tile, row + _BB * span, precision * b, b)
            _add(tile, row + _BT * span, precision * b, target)
            if has_lags:
                _add(tile, row + _AC * span, precision * c, a)
                _add(tile, row + _BC * span, precision * c, b)
                _add(tile, row + _CC * span, precision * c, c)
                _add(tile, row + _CT * span, precision * c, target)
            last_loading, last_return = loading, value
    band, linear = scratch.band[start:], scratch.linear[start:]
    for row in range(min(_DAYS, days - start)):
        diagonal, near = (
            load(tile, _AA * span + row) + load(tile, _BB * span + row + 1),
            load(tile, _AB * span + row),
        )
        pull, far = load(tile, _AT * span + row) + load(tile, _BT * span + row + 1), single(0.0)
        if has_lags:
            diagonal, near = (
                diagonal + load(tile, _CC * span + row + 2),
                near - load(tile, _BC * span + row + 1),
            )
            pull, far = pull - load(tile, _CT * span + row + 2), 0 - load(tile, _AC * span + row)
        band[row, 0], band[row, 1], band[row, 2], linear[row] = totals(
            pack(diagonal, near, far, pull)
        )
        if data.reach[start + row] > 2:
            band[row, 3:] = 0.0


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
