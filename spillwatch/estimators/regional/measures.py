"""Where each market's variance comes from, and whether any ARCH effect is left."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

from spillwatch.estimators.kernels.jit import roomy
from spillwatch.estimators.kernels.lanes import Array, from_blocks
from spillwatch.estimators.regional.garch import residuals
from spillwatch.estimators.regional.model import AR, REGION, WORLD, State
from spillwatch.estimators.regional.sampler import Sampler


@roomy
def _moments(dynamics: Array, variances: Array) -> Array:
    """Autoregressions whose shocks have these ``variances``, (series, periods), from a start at 0.

    Returns (3, series, periods): the variance, the covariance with the lag, and the lag's variance.
    """
    result, order = np.empty((3, *variances.shape)), dynamics.shape[1]
    for series in range(len(variances)):
        spread, cross = np.zeros((order + 1, order + 1)), np.empty(order)
        for t in range(variances.shape[1]):
            variance = variances[series, t]
            for i in range(order):
                cross[i] = 0.0
                for j in range(order):
                    cross[i] += dynamics[series, j] * spread[i, j]
                variance += dynamics[series, i] * cross[i]
            for i in range(order, 0, -1):
                for j in range(order, 0, -1):
                    spread[i, j] = spread[i - 1, j - 1]
            for i in range(order):
                spread[0, i + 1] = spread[i + 1, 0] = cross[i]
            spread[0, 0] = result[0, series, t] = variance
            result[1, series, t], result[2, series, t] = cross[0], spread[1, 1]
    return result


def shares(sampler: Sampler, state: State) -> Array:
    """Of the world, the region and the country, (3, periods, markets), as in eq. 16.

    They are given the paths of the regimes and of the GARCH variances.
    """
    slopes = from_blocks(state.slopes, sampler.markets)
    common = _moments(state.dynamics, np.take_along_axis(state.variances, state.regimes, 1))
    variances = from_blocks(residuals(sampler.data, state)[1], sampler.markets)
    own = _moments(slopes[AR, :, None].copy(), np.ascontiguousarray(variances.T, float))[0]

    def part(first: int, factors: Sequence[int]) -> Array:
        now, before = slopes[first : first + 2, :, None]
        variance, covariance, earlier = common[:, factors]
        return np.asarray(now**2 * variance + 2 * now * before * covariance + before**2 * earlier)

    parts = np.array([part(WORLD, [0]), part(REGION, list(sampler.form.regions)), own])
    return np.asarray(parts / parts.sum(axis=0)).swapaxes(1, 2)


def shock_variances(sampler: Sampler, state: State) -> Array:
    """(periods, markets and then factors)."""
    own = from_blocks(residuals(sampler.data, state)[1], sampler.markets)
    return np.hstack([own, np.take_along_axis(state.variances, state.regimes, 1).T])


def intercepts(sampler: Sampler, state: State) -> Array:
    """Of the factors, (periods, factors)."""
    means = np.take_along_axis(state.means, state.regimes[..., None], 1)
    return np.asarray(np.sum(means * sampler.data.drivers, axis=2).T)


def standardised(sampler: Sampler, states: Sequence[State]) -> Array:
    """The mean shocks over the roots of the mean variances, (periods, markets and then factors)."""
    data, sums = sampler.data, np.zeros(())
    for state in states:
        innovations = state.factors - intercepts(sampler, state).T
        for lag, slope in enumerate(state.dynamics.T, 1):
            innovations[:, lag:] -= slope[:, None] * state.factors[:, :-lag]
        common = innovations.T, np.take_along_axis(state.variances, state.regimes, 1).T
        own = from_blocks(np.array(residuals(data, state)), sampler.markets)
        sums = sums + np.concatenate([own, common], axis=2)
    result: Array = sums[0] / np.sqrt(sums[1] * len(states))
    result[:, : sampler.markets][from_blocks(data.weight, sampler.markets) == 0] = np.nan
    return result


def arch_lm(shocks: Array, lags: int) -> float:
    """The p-value of Engle's test that one series' squares cannot be foreseen from their past."""
    rows = np.lib.stride_tricks.sliding_window_view(shocks[np.isfinite(shocks)] ** 2, lags + 1)
    rows = rows - rows.mean(axis=0)
    fitted = rows[:, :-1] @ np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0]
    return float(chdtrc(lags, len(rows) * np.sum(fitted**2) / np.sum(rows[:, -1] ** 2)))
