"""The share w of the common news that reaches a market a day late, as when it closes early."""

from spillwatch.estimators.contagion.data import Data, Scratch, catch_up_rows, market_blocks
from spillwatch.estimators.contagion.model import AR, LAG, Priors, State, regime_sizes, switched
from spillwatch.estimators.kernels.days import strides
from spillwatch.estimators.kernels.jit import kernel
from spillwatch.estimators.kernels.lanes import (
    LANES,
    Array,
    any_lane,
    day_before,
    double,
    fold,
    load,
    load_shared,
    single,
    sqrt,
    store,
    where,
    wide,
)
from spillwatch.estimators.kernels.random import normal
from spillwatch.estimators.kernels.team import claim


@kernel
def draw_lags(data: Data, state: State, scratch: Scratch, priors: Priors, stream: Array) -> None:
    """Draw each lag from its Gaussian conditional, given the residuals and `draw_noise`'s noise.

    A unit more of lag takes f_t - f_{t-k} off the exposure of a return over k days.
    """
    factor, changes = state.factor, scratch.square
    for block in range(market_blocks(data)):
        lagging = load(data.is_lagging, block) > 0
        if not (claim(scratch.member, block, stream) and any_lane(lagging)):
            continue
        last = wide(0.0)
        for day in strides(0, len(factor)):
            now = load_shared(factor, day)
            store(changes, day, now - day_before(last, now))
            last = now
        for row in range(*catch_up_rows(data, block)):
            end, slot = data.catch_ups[row, 0], data.catch_ups[row, 1] % LANES
            start = end - data.catch_ups[row, 2]
            changes[end, slot] = factor[end] - (factor[start] if start >= 0 else 0.0)
        parameters, sizes = state.parameters[block], regime_sizes(state, block)
        ar, lag = single(load(parameters, AR)), load(parameters, LAG)
        squares = products = double(wide(0.0))
        last_residual = last_gain = wide(0.0)
        for day in strides(0, len(factor)):
            residual, noise = load(scratch.residual[block], day), load(scratch.noise[block], day)
            loading = load(state.loading[block], day) + switched(state, block, day, sizes)
            gain, link = loading * load(changes, day), ar * load(data.link[block], day)
            shock = residual - link * day_before(last_residual, residual)
            shock -= noise * load(scratch.exposure[block], day)
            slope = gain + noise * load(changes, day) - link * day_before(last_gain, gain)
            squares += load(scratch.precision[block], day) * slope * slope
            products += load(scratch.precision[block], day) * slope * shock
            last_residual, last_gain = residual, gain
        precision = 1 / priors.lag[1] + fold(squares)
        linear = (priors.lag[0] - lag) / priors.lag[1] - fold(products)
        drawn = lag + linear / precision + normal(scratch.member.stream) / sqrt(precision)
        store(parameters, LAG, where(lagging, drawn, lag))
