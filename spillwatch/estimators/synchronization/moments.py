"""The means, AR terms, volatilities and correlations, given both series' regimes."""

import math

import numpy as np

from spillwatch.estimators.kernels.banded import add_observation, draw_banded
from spillwatch.estimators.kernels.jit import roomy, routine
from spillwatch.estimators.kernels.lanes import Array
from spillwatch.estimators.kernels.random import accepts, one_normal
from spillwatch.estimators.synchronization.model import Data, Priors, State
from spillwatch.estimators.synchronization.regimes import covariance_of

_PASSES = 4  # of Metropolis moves over the covariances, which cost nothing beside a filter


@routine
def _add_period(
    band: Array, linear: Array, rows: Array, covariance: tuple[float, float, float]
) -> None:
    """``rows`` has each series' regressors and then its target. It is overwritten."""
    one, two, rho = covariance
    for column in range(rows.shape[1]):  # the market, given the reference
        rows[1, column] -= rho * two / one * rows[0, column]
    add_observation(band, linear, rows[0, :-1], rows[0, -1], 1 / (one * one))
    add_observation(band, linear, rows[1, :-1], rows[1, -1], 1 / (two * two * (1 - rho * rho)))


@roomy
def draw_means(data: Data, state: State, paths: Array, priors: Priors, stream: Array) -> None:
    """All at once (A.3)."""
    regimes, y = len(state.shifts), data.returns
    size = 2 * regimes
    band, linear, rows = np.zeros((size, size)), np.zeros(size), np.zeros((2, size + 1))
    for index in range(size):
        band[index, 0] = 1 / (priors.mean * data.scales[index // regimes])
    for t in range(len(y)):
        if data.seen[t]:
            rows[:] = 0.0
            for i in range(2):
                rows[i, i * regimes + paths[t, i]], rows[i, size] = 1.0, y[t, i]
                for j in range(2 * data.link[t]):
                    rows[i, j * regimes + paths[t - 1, j]] -= state.ar[i, j]
                    rows[i, size] -= state.ar[i, j] * y[t - 1, j]
            _add_period(band, linear, rows, covariance_of(data, state, paths[t, 0], paths[t, 1]))
    draw_banded(band, np.arange(size), linear, stream, state.means.reshape(size))


@roomy
def draw_autoregression(
    data: Data, state: State, paths: Array, priors: Priors, stream: Array
) -> None:
    """Normal (A.6); a draw with a root on or outside the unit circle is rejected."""
    band, linear, rows, y = np.zeros((4, 4)), np.zeros(4), np.zeros((2, 5)), data.returns
    for index in range(4):
        band[index, 0] = 1 / priors.ar
    for t in range(len(y)):
        if data.link[t]:
            rows[:] = 0.0
            for i in range(2):
                rows[i, 4] = y[t, i] - state.means[i, paths[t, i]]
                for j in range(2):
                    rows[i, 2 * i + j] = y[t - 1, j] - state.means[j, paths[t - 1, j]]
            _add_period(band, linear, rows, covariance_of(data, state, paths[t, 0], paths[t, 1]))
    new = np.empty(4)
    draw_banded(band, np.arange(4), linear, stream, new)
    determinant = new[0] * new[3] - new[1] * new[2]
    if determinant < 1 and abs(new[0] + new[3]) < 1 + determinant:
        for index in range(4):
            state.ar[index // 2, index % 2] = new[index]


@routine
def _log_density(data: Data, state: State, sums: Array, prior: tuple[float, float]) -> float:
    """Of the log volatilities and the correlations' inverse tanh."""
    result = 0.0
    for first in range(len(sums)):
        for second in range(len(sums)):
            count, uu, uv, vv = sums[first, second]
            if count:
                one, two, rho = covariance_of(data, state, first, second)
                misfit = uu / (one * one) - 2 * rho * uv / (one * two) + vv / (two * two)
                rest = 1 - rho * rho
                result -= 0.5 * (count * math.log(one * one * two * two * rest) + misfit / rest)
        result += math.log(1 - state.correlations[first] ** 2)
        for series in range(2):
            variance = state.volatilities[series, first] ** 2
            result -= prior[0] * math.log(variance) + prior[1] * data.scales[series] / variance
    return result


@roomy
def draw_covariances(data: Data, state: State, paths: Array, priors: Priors, stream: Array) -> None:
    """Metropolis moves on the exact conditional; A.3 would leave the correlation out."""
    regimes, y, ar = len(state.shifts), data.returns, state.ar
    sums, counts = np.zeros((regimes, regimes, 4)), np.zeros((3, regimes))
    lag_u = lag_v = 0.0
    for t in range(len(y)):
        first, second = paths[t, 0], paths[t, 1]
        now_u, now_v = y[t, 0] - state.means[0, first], y[t, 1] - state.means[1, second]
        u = now_u - data.link[t] * (ar[0, 0] * lag_u + ar[0, 1] * lag_v)
        v = now_v - data.link[t] * (ar[1, 0] * lag_u + ar[1, 1] * lag_v)
        lag_u, lag_v = now_u, now_v
        if data.seen[t]:
            for index, value in enumerate((1.0, u * u, u * v, v * v)):
                sums[first, second, index] += value
            for kind, regime in enumerate((first, second if data.own_variance else first, first)):
                counts[kind, regime] += 1
    density = _log_density(data, state, sums, priors.variance)
    for move in range(_PASSES * 3 * regimes):
        kind, regime = move % 3, move // 3 % regimes
        values = state.correlations if kind == 2 else state.volatilities[kind]
        old, step = values[regime], 1.5 * one_normal(stream) / math.sqrt(counts[kind, regime] + 2)
        values[regime] = math.tanh(math.atanh(old) + step) if kind == 2 else old * math.exp(step)
        found = _log_density(data, state, sums, priors.variance)
        if accepts(stream, found - density):
            density = found
        else:
            values[regime] = old
