"""The share w of the common news that reaches a market a day late, as when it closes early."""

from spillwatch.estimators.contagion.data import Data, Scratch, market_blocks
from spillwatch.estimators.contagion.model import AR, LAG, Priors, State, regime_sizes, switched
from spillwatch.estimators.kernels.jit import kernel
from spillwatch.estimators.kernels.lanes import (
    LANES,
    Array,
    double,
    lane,
    load,
    single,
    sqrt,
    store,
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
        if not claim(scratch.member, block, stream):
            continue
        for day in range(len(factor)):
            store(changes, day, factor[day] - (factor[day - 1] if day else 0.0))
        for row in range(len(data.catch_ups)):
            day, market = data.catch_ups[row, 0], data.catch_ups[row, 1]
            if market // LANES == block:
                start = day - data.catch_ups[row, 2]
                changes[day, market % LANES] = factor[day] - (factor[start] if start >= 0 else 0.0)
        parameters, sizes = state.parameters[block], regime_sizes(state, block)
        ar, lag = single(load(parameters, AR)), load(parameters, LAG)
        precision, linear = double(1 / priors.lag[1]), (priors.lag[0] - lag) / priors.lag[1]
        last_residual = last_gain = single(0.0)
        for day in range(len(factor)):
            residual, noise = load(scratch.residual[block], day), load(scratch.noise[block], day)
            loading = load(state.loading[block], day) + switched(state, block, day, sizes)
            gain, link = loading * load(changes, day), ar * load(data.link[block], day)
            shock = residual - link * last_residual - noise * load(scratch.exposure[block], day)
            slope = gain + noise * load(changes, day) - link * last_gain
            precision += load(scratch.precision[block], day) * slope * slope
            linear -= load(scratch.precision[block], day) * slope * shock
            last_residual, last_gain = residual, gain
        drawn = lag + linear / precision + normal(scratch.member.stream) / sqrt(precision)
        for market in data.lagging:
            if market // LANES == block:
                parameters[LAG, market % LANES] = lane(drawn, market % LANES)
