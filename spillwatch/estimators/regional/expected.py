"""The variances of the paper's second approximation, h2 (King, Sentana and Wadhwani 1994)."""

import numpy as np

from spillwatch.estimators.kernels.jit import roomy, routine
from spillwatch.estimators.kernels.lanes import LANES, Array, load, single, sqrt, store
from spillwatch.estimators.regional.factors import LAGS, fill_exposures
from spillwatch.estimators.regional.garch import first_memory, foreseen, read, remember
from spillwatch.estimators.regional.model import AR, INTERCEPT, Data, State


@routine
def _predict(data: Data, state: State, t: int, moments: Array) -> None:
    """``moments`` is the covariance of the last `LAGS` periods' factors, and then their mean."""
    count, size = len(state.factors), moments.shape[1]
    for side in range(2):  # the transition acts on the rows, and then on the columns
        for other in range(size + 1 - side):
            line = moments[:size, other] if side else moments[other, ::1]
            for factor in range(count):
                value = 0.0
                for lag in range(state.dynamics.shape[1]):
                    value += state.dynamics[factor, lag] * line[lag * count + factor]
                for lag in range(LAGS - 1, 0, -1):
                    line[lag * count + factor] = line[(lag - 1) * count + factor]
                line[factor] = value
    for factor in range(count):
        regime = state.regimes[factor, t]
        moments[factor, factor] += state.variances[factor, regime]
        for driver in range(data.drivers.shape[1]):
            moments[size, factor] += state.means[factor, regime, driver] * data.drivers[t, driver]


@routine
def _shock(moments: Array, row: Array, target: float, reach: Array) -> tuple[float, float]:
    """The mean and variance of ``target`` - ``row``·factors; ``reach`` gets their covariance."""
    size, variance = len(row), 0.0
    reach[:] = 0.0
    for i in range(size):
        if row[i]:
            target -= row[i] * moments[size, i]
            for j in range(size):
                reach[j] += row[i] * moments[i, j]
    for i in range(size):
        variance += row[i] * reach[i]
    return target, max(variance, 0.0)


@roomy
def expected_variances(data: Data, state: State) -> Array:
    """GARCH variances in which each squared shock is its mean under Kalman's filter."""
    blocks, periods, _ = data.returns.shape
    size, variances = LAGS * len(state.factors), np.empty_like(data.returns)
    moments, reach, targets = np.zeros((size + 1, size)), np.empty(size), np.empty((blocks, LANES))
    exposures, squares = np.empty((blocks, size, LANES), np.float32), np.empty_like(variances)
    for t in range(periods):
        _predict(data, state, t, moments)
        fill_exposures(data, state, t, exposures)
        for block in range(blocks):
            garch, slopes, returns = (
                read(state.garch[block]),
                state.slopes[block],
                data.returns[block],
            )
            memory = first_memory(garch)
            for s in range(max(t - 2, 0), t):
                shock, seen = sqrt(single(load(squares[block], s))), load(data.weight[block], s)
                memory = remember(memory, shock, seen, load(variances[block], s))
            store(variances[block], t, foreseen(garch, memory))
            level, lag = load(slopes, INTERCEPT), load(slopes, AR) * load(data.link[block], t)
            store(
                targets,
                block,
                load(returns, t) - level - lag * (load(returns, max(t - 1, 0)) - level),
            )
        for updating in True, False:
            for market in range(blocks * LANES):
                block, slot = divmod(market, LANES)
                error, spread = _shock(
                    moments, exposures[block, :, slot], targets[block, slot], reach
                )
                squares[block, t, slot] = error * error + spread
                precision = 1 / (spread + variances[block, t, slot])
                for j in range(size if updating else 0):
                    moments[size, j] += reach[j] * precision * error
                    for i in range(size):
                        moments[j, i] -= reach[j] * precision * reach[i]
    return variances
