"""The integration model as a `population.Sampler`."""

import numpy as np

from spillwatch.estimators.integration.bursts import draw_bursts, next_burst
from spillwatch.estimators.integration.exposure import (
    draw_autoregression,
    draw_factor,
    draw_loading_variance,
    draw_loadings,
    precisions,
)
from spillwatch.estimators.integration.model import (
    AR,
    LOADING,
    PARAMETERS,
    PERSISTENCE,
    TRANSITORY,
    TREND,
    Priors,
    State,
    inverse_gamma,
    prepare,
)
from spillwatch.estimators.integration.volatility import draw_volatility
from spillwatch.estimators.kernels.lanes import LANES, Array, from_blocks, to_blocks
from spillwatch.estimators.kernels.one_step import draw_factors


class Sampler:
    """On ``returns``, (periods, markets), in percent with NaN where missing."""

    def __init__(self, returns: Array, priors: Priors) -> None:
        self._returns, self._priors = returns, priors
        periods, self.markets = returns.shape
        self.data = prepare(returns - np.nanmean(returns, axis=0))
        self._loading = inverse_gamma(priors.sigma_loading, periods)
        self._dynamics = (
            inverse_gamma(priors.sigma_trend, periods),
            priors.persistence,
            inverse_gamma(priors.sigma_transitory, periods),
        )
        levels = [priors.sigma] * self.markets + [priors.sigma_factor]
        self._levels = to_blocks(np.array([inverse_gamma(one, periods) for one in levels]).T, 1)

    @property
    def names(self) -> list[tuple[str, int]]:
        """The name and series of each of `parameters`; the factor comes after the markets."""
        return [(name, series) for series in range(self.markets + 1) for name in PARAMETERS][:-1]

    def parameters(self, state: State) -> Array:
        """The factor has no loading, and so lacks the last."""
        return from_blocks(state.parameters, self.markets + 1).T.flatten()[:-1]

    def start(self, generator: np.random.Generator) -> State:
        """Flat paths, with each variance at about half of its market's."""
        blocks, periods, _ = shape = self.data.returns.shape
        variances = np.nanvar(self._returns, axis=0)
        levels = np.log(np.append(variances, variances.mean()) / 2)
        levels += generator.normal(0, 0.5, len(levels))
        parameters = np.zeros((blocks, len(PARAMETERS), LANES))
        parameters[:, PERSISTENCE] = generator.uniform(0.6, 0.95, (blocks, LANES))
        beliefs = (
            self._priors.sigma_trend,
            self._priors.sigma_transitory,
            self._priors.sigma_loading,
        )
        for row, (belief, _) in zip((TREND, TRANSITORY, LOADING), beliefs, strict=True):
            parameters[:, row] = belief**2 * generator.lognormal(0, 0.3, (blocks, LANES))
        loading = np.append(generator.lognormal(0, 0.3, self.markets), -1)
        trend, loading = (
            to_blocks(np.tile(np.float32(one), (periods, 1))) for one in (levels, loading)
        )
        zeros = np.zeros(shape, np.float32)
        return State(parameters, trend, zeros, loading, np.zeros(periods), zeros.copy())

    def sweep(self, state: State, stream: Array, count: int = 1) -> None:
        """Appendix A's blocks, each from its exact conditional."""
        data, priors = self.data, self._priors
        for _ in range(count):
            precision = precisions(data, state)
            draw_factor(data, state, precision, stream)
            draw_loadings(data, state, precision, priors.first_loading, stream)
            draw_loading_variance(state, self._loading, stream)
            squares = draw_autoregression(data, state, precision, priors.ar, stream)
            if priors.burst[1]:
                draw_bursts(data, state, squares, *priors.burst, stream)
            draw_volatility(data, state, squares, self._dynamics, self._levels, stream)

    def extend(self, state: State, generator: np.random.Generator) -> tuple[State, float]:
        """The paths take a step by their own laws, and the factor is then summed out."""
        own, n = state.parameters, self.markets
        steps = generator.normal(size=(3, len(own), LANES))
        steps *= np.sqrt([4 * own[:, TREND], 4 * own[:, TRANSITORY], own[:, LOADING]])
        steps[2].flat[n:] = 0
        trend, transitory, loading = (
            np.concatenate([path, (kept * path[:, -1] + step)[:, None]], axis=1, dtype=np.float32)
            for path, kept, step in zip(state[1:4], (1, own[:, PERSISTENCE], 1), steps, strict=True)
        )
        new = next_burst(state.burst, *self._priors.burst, generator)
        burst = np.concatenate([state.burst, new[:, None]], axis=1, dtype=np.float32)
        ar, variance = own[:, AR].ravel(), np.exp((trend + transitory + burst)[:, -1]).ravel()
        before, now = self._returns[-2:] - np.nanmean(self._returns[:-1], axis=0)
        residual = np.nan_to_num(before - loading[:, -2].ravel()[:n] * state.factor[-1])
        prior = np.ones(1), np.array([[ar[n] * state.factor[-1]]]), np.array([[variance[n]]], float)
        exposures = loading[:, -1].reshape(-1, 1)[:n].astype(float)
        _, factor, density = draw_factors(
            now - ar[:n] * residual, exposures, variance[:n], prior, generator
        )
        factor = np.append(state.factor, factor)
        return State(own.copy(), trend, transitory, loading, factor, burst), density
