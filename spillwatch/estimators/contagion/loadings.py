"""The random-walk loadings β̃ (eq. 7)."""

from spillwatch.estimators.contagion.data import (
    Data,
    Scratch,
    active_market_blocks,
    is_focused,
    net_returns,
)
from spillwatch.estimators.contagion.model import (
    AR,
    SIGMA2_LOADING,
    Priors,
    State,
    regime_sizes,
    switched,
)
from spillwatch.estimators.kernels.days import strides
from spillwatch.estimators.kernels.jit import inline, kernel, routine
from spillwatch.estimators.kernels.lanes import (
    TILE,
    Array,
    Lanes,
    double,
    fold,
    load,
    single,
    sqrt,
    store,
    total,
    where,
    wide,
)
from spillwatch.estimators.kernels.paths import (
    CENTRE,
    GAIN,
    PINNED,
    SPREAD,
    eliminate,
    end_factors,
    walk_of,
)
from spillwatch.estimators.kernels.random import fill_normal
from spillwatch.estimators.kernels.team import claim, own_tasks, wait

_SHORTFALL, _GIVE = range(2)  # rows of scratch.by_series


@routine
def observed_sum(weight: Array, path: Array) -> Lanes:
    """The sum of ``path`` over the days with a return."""
    result = double(0.0)
    for start in range(0, len(path), TILE):
        part = wide(0.0)
        for day in strides(start, min(start + TILE, len(path))):
            part += where(load(weight, day) > 0, load(path, day), 0.0)
        result += fold(part)
    return result


@routine
def held_excess(data: Data, state: State, block: int) -> Lanes:
    """A block's part in the sum of β̃ - 1 that the active markets must keep: 0, if they are all."""
    if not is_focused(data):
        return double(0.0)
    summed = observed_sum(data.weight[block], state.loading[block])
    return summed * load(data.is_market, block) - load(data.counts, block)


@inline
def without_regimes(
    returns: Array, state: State, scratch: Scratch, block: int, day: int, sizes: tuple[Lanes, Lanes]
) -> tuple[Lanes, Lanes]:
    """x, and z = y - (γS - δL)x. A shock is (z_t - θz_{t-1}) - x_t·β̃_t + θx_{t-1}·β̃_{t-1}."""
    x = load(scratch.exposure[block], day)
    return x, load(returns, day) - switched(state, block, day, sizes) * x


@routine
def factorise_loadings(
    data: Data,
    state: State,
    scratch: Scratch,
    priors: Priors,
    block: int,
    days: tuple[int, int],
    anchored: bool,
) -> None:
    """Leave one block's Gaussian law of β̃ in ``scratch.factors``, as `factorise` would.

    It is that of the ``days`` from the first up to the second, as if they were all. On the way,
    ``scratch.square`` gets the first half of a `solve` for the days with a return. The loop has
    time for all that, as it waits for a division.
    """
    parameters, (first, stop), factors = state.parameters[block], days, scratch.factors
    mean, variance = single(priors.first_loading[0]), priors.first_loading[1]
    if anchored:
        mean, variance = load(state.loading[block], first), PINNED
    ar, walk = single(load(parameters, AR)), walk_of(double(1.0), load(parameters, SIGMA2_LOADING))
    sizes, returns = regime_sizes(state, block), net_returns(data, scratch)[block]
    precisions, link = scratch.precision[block], data.link[block]
    (last_x, last_z), precision = (
        without_regimes(returns, state, scratch, block, first, sizes),
        load(precisions, first),
    )
    known = (
        1 / variance + precision * last_x * last_x,
        mean * (1 / variance) + precision * last_x * last_z,
    )
    pull = single(load(data.weight[block], first) > 0)
    for row in range(stop - first - 1):
        day = first + row + 1
        x, z = without_regimes(returns, state, scratch, block, day, sizes)
        precision, lag = load(precisions, day), ar * load(link, day)
        target, lagged, own = z - lag * last_z, lag * last_x, precision * x
        back = 0 - precision * lagged
        onward, terms = (0 - back * lagged, back * target), (own * x, back * x, own * target)
        known = eliminate(known, walk, onward, terms, factors, row)
        store(scratch.square, row, pull)
        pull, last_x, last_z = (
            single(load(data.weight[block], day) > 0) + load(factors[GAIN], row) * pull,
            x,
            z,
        )
    end_factors(known, factors, stop - first - 1)
    store(scratch.square, stop - first - 1, pull)


@routine
def _draw_block(data: Data, state: State, scratch: Scratch, block: int) -> tuple[Lanes, Lanes]:
    """Draw the paths freely, and the direction in which a pull on their mean would move them.

    Returns the sums of both over the days with a return.
    """
    path, direction, factors = state.loading[block], scratch.direction[block], scratch.factors
    kept, fixed = load(data.is_market, block), load(data.fixed_loading, block)
    fill_normal(scratch.member.stream, path)
    value = bend = single(0.0)
    values = bends = double(0.0)
    for stop in range(len(path), 0, -TILE):
        more_values = more_bends = single(0.0)
        for day in range(stop - 1, max(stop - TILE, 0) - 1, -1):
            spread, gain = load(factors[SPREAD], day), load(factors[GAIN], day)
            value = (load(factors[CENTRE], day) + sqrt(spread) * load(path, day)) + gain * value
            own = spread * load(scratch.square, day)
            bend, seen = gain * bend + own, load(data.weight[block], day) > 0
            store(path, day, value * kept + fixed)
            store(direction, day, bend * kept)
            more_values += where(seen, value - 1, 0.0)
            more_bends += where(seen, bend, 0.0)
        values, bends = values + more_values, bends + more_bends
    return values * kept, bends * kept


@kernel
def draw_loadings(
    data: Data, state: State, scratch: Scratch, priors: Priors, stream: Array, anchored: bool
) -> None:
    """Draw every β̃ path, conditioned exactly on a mean of 1 over the observed cells.

    With ``anchored`` the first day is held instead, which fixes the scale just as well.
    """
    member, sums, days = scratch.member, scratch.by_series, (0, len(state.factor))
    for block in range(*active_market_blocks(data)):
        if claim(member, block, stream):
            factorise_loadings(data, state, scratch, priors, block, days, anchored)
            held = held_excess(data, state, block)
            excess, give = _draw_block(data, state, scratch, block)
            store(sums[_SHORTFALL], block, held - excess)
            store(sums[_GIVE], block, give)
    if anchored:
        return
    wait(member)
    shortfall = yielding = 0.0
    for block in range(*active_market_blocks(data)):
        shortfall += total(load(sums[_SHORTFALL], block))
        yielding += total(load(sums[_GIVE], block))
    for block in range(*own_tasks(member, active_market_blocks(data))):
        path, direction = state.loading[block], scratch.direction[block]
        for day in strides(0, len(path)):
            store(path, day, load(path, day) + load(direction, day) * (shortfall / yielding))
