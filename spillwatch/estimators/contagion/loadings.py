"""The random-walk loadings β̃ (eq. 7)."""

from spillwatch.estimators.contagion.data import (
    Data,
    Scratch,
    is_market,
    market_blocks,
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
from spillwatch.estimators.kernels.jit import kernel, routine
from spillwatch.estimators.kernels.lanes import (
    Array,
    Lanes,
    double,
    load,
    single,
    store,
    total,
    where,
)
from spillwatch.estimators.kernels.paths import (
    COUPLING,
    DIAGONAL,
    LINEAR,
    PINNED,
    draw_path,
    factorise,
    solve,
)
from spillwatch.estimators.kernels.team import claim, wait

_SHORTFALL, _GIVE = range(2)  # rows of scratch.by_series


@routine
def observed_sum(weight: Array, path: Array) -> Lanes:
    """The sum of ``path`` over the days with a return."""
    result = double(0.0)
    for day in range(len(path)):
        result += where(load(weight, day) > 0, load(path, day), 0.0)
    return result


@routine
def _fill_system(
    data: Data, state: State, scratch: Scratch, block: int, days: tuple[int, int]
) -> None:
    """The shock is (z_t - θz_{t-1}) - x_t·β̃_t + θx_{t-1}·β̃_{t-1}, with z = y - (γS - δL)x."""
    system, exposure = scratch.system, scratch.exposure[block]
    ar = single(load(state.parameters[block], AR))
    sizes, returns = regime_sizes(state, block), net_returns(data, scratch)[block]
    last_x = last_z = diagonal = linear = single(0.0)
    for row in range(days[1] - days[0]):
        day = days[0] + row
        x, precision = load(exposure, day), load(scratch.precision[block], day)
        z = load(returns, day) - switched(state, block, day, sizes) * x
        lag = ar * load(data.link[block], day)
        target, lagged = z - lag * last_z, lag * last_x
        if row > 0:
            store(system[DIAGONAL], row - 1, diagonal + precision * lagged * lagged)
            store(system[LINEAR], row - 1, linear - precision * lagged * target)
        store(system[COUPLING], row, 0 - precision * x * lagged)
        diagonal, linear = precision * x * x, precision * x * target
        last_x, last_z = x, z
    store(system[DIAGONAL], days[1] - days[0] - 1, diagonal)
    store(system[LINEAR], days[1] - days[0] - 1, linear)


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
    """Leave one block's Gaussian law of β̃ in ``scratch.system`` and ``scratch.factors``.

    It is that of the ``days`` from the first up to the second, as if they were all.
    """
    start = double(priors.first_loading[0]), double(priors.first_loading[1])
    if anchored:
        start = double(load(state.loading[block], days[0])), double(PINNED)
    _fill_system(data, state, scratch, block, days)
    variance = load(state.parameters[block], SIGMA2_LOADING)
    factorise(scratch.system, scratch.factors, days[1] - days[0], double(1.0), variance, start)


@kernel
def draw_loadings(
    data: Data, state: State, scratch: Scratch, priors: Priors, stream: Array, anchored: bool
) -> None:
    """Draw every β̃ path, conditioned exactly on a mean of 1 over the observed cells.

    With ``anchored`` the first day is held instead, which fixes the scale just as well.
    """
    member, sums, days = scratch.member, scratch.by_series, (0, len(state.factor))
    for block in range(market_blocks(data)):
        if not claim(member, block, stream):
            continue
        path, market = state.loading[block], is_market(data, block)
        weight, direction = data.weight[block], scratch.direction[block]
        factorise_loadings(data, state, scratch, priors, block, days, anchored)
        draw_path(scratch.factors, member.stream, double(0.0), path)
        kept, fixed = single(market), load(data.fixed_loading, block)  # a masked store is slower
        for day in range(len(path)):
            store(path, day, load(path, day) * kept + fixed)
            store(direction, day, single(market & (load(weight, day) > 0)))
        if not anchored:
            solve(scratch.factors, direction)
            missing = load(data.counts, block) - observed_sum(weight, path)
            store(sums[_SHORTFALL], block, where(market, missing, 0.0))
            store(sums[_GIVE], block, observed_sum(weight, direction))
    if anchored:
        return
    wait(member)
    shortfall = give = 0.0
    for block in range(market_blocks(data)):
        shortfall += total(load(sums[_SHORTFALL], block))
        give += total(load(sums[_GIVE], block))
    for block in range(member.rank, market_blocks(data), member.size):
        path, direction = state.loading[block], scratch.direction[block]
        for day in range(len(path)):
            store(path, day, load(path, day) + load(direction, day) * (shortfall / give))
