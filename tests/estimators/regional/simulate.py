"""Samples from the model, written straight from its equations."""

import numpy as np

from spillwatch.estimators.kernels.lanes import Array, from_blocks
from spillwatch.estimators.kernels.markov import simulate_chain
from spillwatch.estimators.regional.model import Form, State


def with_paths(state: State, form: Form, drivers: Array, generator: np.random.Generator) -> State:
    """The state's parameters, with regimes and factors drawn under them."""
    chains = [
        simulate_chain(own[:count, :count], len(drivers) + 1, generator)[1:]
        for own, count in zip(state.transitions, form.regimes, strict=True)
    ]
    regimes, each = np.array(chains, np.int8), np.arange(len(chains))[:, None]
    factors = np.sum(state.means[each, regimes] * drivers, axis=2)
    factors += generator.normal(size=factors.shape) * np.sqrt(state.variances[each, regimes])
    for t in range(1, len(drivers)):
        past = factors[:, t - 1 :: -1][:, : form.order]
        factors[:, t] += np.sum(state.dynamics[:, : past.shape[1]] * past, axis=1)
    return state._replace(factors=factors, regimes=regimes)


def returns_given(state: State, form: Form, seen: Array, generator: np.random.Generator) -> Array:
    """(periods, markets), and NaN where not ``seen``."""
    intercept, *loadings, ar = from_blocks(state.slopes, seen.shape[1])
    omega, *weights = from_blocks(state.garch, seen.shape[1])
    memory = np.tile(omega / (1 - sum(weights)), (4, 1))
    residuals, last = generator.normal(size=seen.shape), 0.0
    for t, present in enumerate(seen):
        variance = omega + np.sum(memory * weights, axis=0)
        shock = residuals[t] * np.sqrt(variance)
        memory = np.array([np.where(present, shock**2, variance), memory[0], variance, memory[2]])
        residuals[t] = last = present * (shock + ar * last)
    now, regions = state.factors.T, list(form.regions)
    before = np.vstack([np.zeros(now.shape[1]), now[:-1]])
    exposures = now[:, :1], before[:, :1], now[:, regions], before[:, regions]
    common = sum(loading * one for loading, one in zip(loadings, exposures, strict=True))
    return np.where(seen, intercept + common + residuals, np.nan)
