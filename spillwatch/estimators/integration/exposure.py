"""The factor, the loadings and the AR terms, given the volatilities.

The idiosyncratic part μ is summed out: drawn beside the factor, it would pin that where it was.
``precision`` is that of each shock, and 0 where a return is missing.
"""

import numpy as np

from spillwatch.estimators.integration.model import AR, LOADING, Data, State
from spillwatch.estimators.kernels.banded import draw_banded
from spillwatch.estimators.kernels.functions import exp
from spillwatch.estimators.kernels.jit import roomy
from spillwatch.estimators.kernels.lanes import (
    LANES,
    Array,
    double,
    load,
    single,
    sqrt,
    store,
    total,
    where,
)
from spillwatch.estimators.kernels.paths import (
    COUPLING,
    DIAGONAL,
    LINEAR,
    draw_path,
    factorise,
    solve,
)
from spillwatch.estimators.kernels.random import gamma, normal


@roomy
def precisions(data: Data, state: State) -> Array:
    """See the module."""
    result = np.empty_like(data.weight)
    for block in range(len(result)):
        trend, transitory, own = state.trend[block], state.transitory[block], result[block]
        weight, burst = data.weight[block], state.burst[block]
        for t in range(len(own)):
            log_variance = load(trend, t) + load(transitory, t) + load(burst, t)
            store(own, t, load(weight, t) * exp(0 - log_variance))
    return result


@roomy
def draw_factor(data: Data, state: State, precision: Array, stream: Array) -> None:
    """The shock is (y_t - θy_{t-1}) - β_t·f_t + θβ_{t-1}·f_{t-1}, so f is tridiagonal."""
    periods = len(state.factor)
    band, linear, reach = np.zeros((periods, 2)), np.zeros(periods), np.ones(periods, np.int64)
    reach[0] = 0
    for block in range(len(precision)):
        returns, loading, link = data.returns[block], state.loading[block], data.link[block]
        ar, weights = load(state.parameters[block], AR), precision[block]
        for t in range(periods):
            before, lag, weight = max(t - 1, 0), ar * load(link, t), load(weights, t)
            now, lagged = double(load(loading, t)), lag * load(loading, before)
            target = load(returns, t) - lag * load(returns, before)
            band[t, 0] += total(weight * now * now)
            band[t, 1] -= total(weight * now * lagged)
            band[before, 0] += total(weight * lagged * lagged)
            linear[t] += total(weight * now * target)
            linear[before] -= total(weight * lagged * target)
    draw_banded(band, reach, linear, stream, state.factor)


@roomy
def draw_loadings(
    data: Data, state: State, precision: Array, first: tuple[float, float], stream: Array
) -> None:
    """Each market's path, then all moved along their covariance so that their mean is 1."""
    blocks, periods, _ = precision.shape
    system, factors = np.empty((3, periods, LANES), np.float32), np.empty((3, periods, LANES), "f4")
    drawn, pull, shortfall, give = np.empty_like(precision), data.share.copy(), 1.0, 0.0
    diagonal, coupling, linear = system[DIAGONAL], system[COUPLING], system[LINEAR]
    for block in range(blocks):
        returns, link, share = data.returns[block], data.link[block], data.share[block]
        ar, weights = single(load(state.parameters[block], AR)), precision[block]
        for t in range(periods):
            before, lag, weight = max(t - 1, 0), ar * load(link, t), load(weights, t)
            now, lagged = single(state.factor[t]), lag * state.factor[before]
            target = load(returns, t) - lag * load(returns, before)
            store(diagonal, t, weight * now * now)
            store(coupling, t, 0 - weight * now * lagged)
            store(linear, t, weight * now * target)
            store(diagonal, before, load(diagonal, before) + weight * lagged * lagged)
            store(linear, before, load(linear, before) - weight * lagged * target)
        step, start = load(state.parameters[block], LOADING), (double(first[0]), double(first[1]))
        path, along = drawn[block], pull[block]
        factorise(system, factors, periods, double(1.0), step, start)
        draw_path(factors, stream, double(0.0), path)
        solve(factors, along)
        mean, variance = double(0.0), double(0.0)
        for t in range(periods):
            mean += load(share, t) * load(path, t)
            variance += load(share, t) * load(along, t)
        shortfall, give = shortfall - total(mean), give + total(variance)
    for block in range(blocks):
        share, path, along = data.share[block], drawn[block], pull[block]
        loading, market = state.loading[block], single(0.0)
        for t in range(periods):
            market += load(share, t)
        for t in range(periods):
            value = load(path, t) + load(along, t) * (shortfall / give)
            store(loading, t, where(market > 0, value, -1.0))


@roomy
def draw_loading_variance(state: State, prior: tuple[float, float], stream: Array) -> None:
    """Inverse gamma, given the path."""
    for block in range(len(state.loading)):
        loading, squares = state.loading[block], double(0.0)
        for t in range(1, len(loading)):
            step = load(loading, t) - load(loading, t - 1)
            squares += step * step
        drawn = gamma(stream, double(prior[0] + 0.5 * (len(loading) - 1)))
        store(state.parameters[block], LOADING, (prior[1] + 0.5 * squares) / drawn)


@roomy
def draw_autoregression(
    data: Data, state: State, precision: Array, prior: tuple[float, float], stream: Array
) -> Array:
    """θ and ρ, normal and cut to (-1, 1). Returns the squared shocks under the new values."""
    squares, factor = np.empty_like(precision), state.factor
    for block in range(len(precision)):
        own, returns, loading = squares[block], data.returns[block], state.loading[block]
        link, seen, weights = data.link[block], data.weight[block], precision[block]
        mass, linear, last = double(1 / prior[1]), double(prior[0] / prior[1]), single(0.0)
        for t in range(len(factor)):
            residual = load(seen, t) * (load(returns, t) - load(loading, t) * factor[t])
            weighted = load(weights, t) * load(link, t) * last
            mass, linear, last = mass + weighted * last, linear + weighted * residual, residual
            store(own, t, residual)
        drawn = linear / mass + normal(stream) / sqrt(mass)
        ar = where(drawn * drawn < 1, drawn, load(state.parameters[block], AR))
        store(state.parameters[block], AR, ar)
        for t in range(len(factor) - 1, -1, -1):
            shock = load(own, t) - ar * load(link, t) * load(own, max(t - 1, 0))
            store(own, t, shock * shock)
    return squares
