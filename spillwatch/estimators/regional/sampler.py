"""The regional model as a `population.Sampler`."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from spillwatch.estimators.kernels.lanes import LANES, Array, from_blocks, to_blocks
from spillwatch.estimators.kernels.one_step import draw_factors
from spillwatch.estimators.kernels.random import new_streams
from spillwatch.estimators.population import copied
from spillwatch.estimators.regional.expected import expected_variances
from spillwatch.estimators.regional.factors import draw_exactly, draw_given_variances
from spillwatch.estimators.regional.garch import draw_garch, residuals
from spillwatch.estimators.regional.model import (
    GARCH,
    REGION,
    SLOPES,
    WORLD,
    Form,
    Method,
    Priors,
    State,
    prepare,
)
from spillwatch.estimators.regional.ridges import move_along_ridges
from spillwatch.estimators.regional.slopes import draw_slopes
from spillwatch.estimators.regional.switching import draw_dynamics, draw_regimes, relabel

_USUAL = Priors()
_OPENING_SWEEPS = 30  # under h1, whose whole paths leave a poor start sooner


class Sampler:
    """On ``returns``, (periods, markets), in percent with NaN where missing."""

    def __init__(
        self, returns: Array, form: Form, priors: Priors = _USUAL, drivers: Array | None = None
    ) -> None:
        self.form, self._priors, self._returns = form, priors, returns
        self.data, self.markets = prepare(returns, form, drivers), returns.shape[1]
        self._lags = np.array([[1, 1, p > 1, 1, q > 1] for p, q in form.garch], bool).T
        self._estimated = np.vstack([from_blocks(self.data.free, self.markets) > 0, self._lags]).T

    def names(self, drivers: Sequence[str] = ()) -> list[tuple[str, int]]:
        """The name and series of each of `parameters`; the factors come after the markets.

        ``drivers`` names all but the first.
        """
        own = SLOPES + GARCH
        names = [(own[index], int(market)) for market, index in np.argwhere(self._estimated)]
        ends = ["", *(f"_on_{driver}" for driver in drivers)]
        for factor, regimes in enumerate(self.form.regimes):
            numbers = range(1, regimes + 1)
            listed = [f"ar_{lag + 1}" for lag in range(self.form.order)]
            listed += [f"mean_{j}{end}" for j in numbers for end in ends]
            listed += [f"variance_{j}" for j in numbers]
            listed += [f"p_{i}_to_{j}" for i in numbers for j in numbers]
            names += [(name, self.markets + factor) for name in listed]
        return names

    def parameters(self, state: State) -> Array:
        """See `names`."""
        own = from_blocks(np.concatenate([state.slopes, state.garch], axis=1), self.markets)
        parts = [own.T[self._estimated]]
        for k, count in enumerate(self.form.regimes):
            parts += [state.dynamics[k], state.means[k, :count], state.variances[k, :count]]
            parts += [state.transitions[k, :count, :count]]
        return np.concatenate(parts, axis=None)

    def start(self, generator: np.random.Generator) -> State:
        """The factors begin as averages: of all markets, and of what that leaves in a region."""
        form, returns, regions = (
            self.form,
            np.nan_to_num(self._returns),
            np.array(self.form.regions),
        )
        count, most = len(form.anchors), max(form.regimes)
        slopes, factors = np.zeros((len(SLOPES), self.markets)), np.empty((count, len(returns)))
        left = returns.copy()
        for factor, anchor in enumerate(form.anchors):
            members = regions == factor if factor else np.ones(self.markets, bool)
            outside = members & (regions == 0)  # where there are some, they show the world best
            path = left[:, outside if outside.sum() > 1 else members].mean(axis=1)
            path += generator.normal(0, 0.2 * path.std() + 1e-3, len(path))
            loadings = path @ left / (path @ path) * members
            left -= np.outer(path, loadings)
            unit = np.copysign(max(abs(loadings[anchor]), 0.1), loadings[anchor])
            factors[factor], loadings = path * unit, loadings / unit
            loadings[anchor] = 1
            slopes[REGION if factor else WORLD] += loadings
        garch = generator.uniform(0.5, 1, self._lags.shape) * [[0], [0.1], [0.02], [0.8], [0.05]]
        garch *= self._lags
        garch[0] = (left.var(axis=0) + 0.1 * returns.var(axis=0)) * (1 - garch.sum(axis=0))
        spare = np.tile([[0.1], [0.1], [0.0], [0.1], [0.0]], -self.markets % LANES)
        spread = np.geomspace(0.5, 4, most) * generator.lognormal(0, 0.3, (count, most))
        transitions = np.zeros((count, most, most))
        for factor, regimes in enumerate(form.regimes):
            transitions[factor, :regimes, :regimes] = 0.9 * np.eye(regimes) + 0.1 / regimes
        state = State(
            to_blocks(slopes),
            to_blocks(np.hstack([garch, spare])),
            factors,
            np.zeros(factors.shape, np.int8),
            np.zeros((count, most, self.data.drivers.shape[1])),
            factors.var(axis=1)[:, None] * spread,
            np.zeros((count, form.order)),
            transitions,
        )
        stream = new_streams(generator, 1)[0]
        for _ in range(_OPENING_SWEEPS):
            self._sweep(state, stream, "h1")
        return state

    def sweep(self, state: State, stream: Array, count: int = 1) -> None:
        """Section 4's blocks."""
        for _ in range(count):
            self._sweep(state, stream, self.form.method)

    def _sweep(self, state: State, stream: Array, method: Method) -> None:
        data, priors = self.data, self._priors
        draw_regimes(data, state, stream)
        draw_dynamics(data, state, priors, stream)
        shocks, variances = residuals(data, state)
        if method == "exact":
            draw_exactly(data, state, shocks, variances, stream)
        else:
            variances = variances if method == "h1" else expected_variances(data, state)
            draw_given_variances(data, state, shocks, variances, stream)
        draw_slopes(data, state, priors, stream)
        draw_garch(data, state, priors, stream)
        move_along_ridges(data, state, priors, stream)
        relabel(state, data.regimes)

    def extend(self, state: State, generator: np.random.Generator) -> tuple[State, float]:
        """The new regimes and factors are summed out of the density, and then drawn exactly."""
        longer = copied(state)._replace(
            factors=np.pad(state.factors, ((0, 0), (0, 1))),
            regimes=np.pad(state.regimes, ((0, 0), (0, 1))),
        )
        # With the new factors at 0, the last shocks are the errors that they have to explain.
        errors, variances = (
            from_blocks(one[:, -1:], self.markets)[0].astype(float)
            for one in residuals(self.data, longer)
        )
        slopes, each = from_blocks(state.slopes, self.markets), np.arange(len(state.factors))
        loadings = from_blocks(self.data.member, self.markets) * slopes[REGION]
        loadings[0] = slopes[WORLD]
        cases = np.array([*product(*map(range, self.form.regimes))])
        carried = np.sum(state.dynamics * state.factors[:, : -self.form.order - 1 : -1], axis=1)
        prior = (
            state.transitions[each, state.regimes[:, -1], cases].prod(axis=1),
            carried + state.means[each, cases] @ self.data.drivers[-1],
            state.variances[each, cases],
        )
        errors[np.isnan(self._returns[-1])] = np.nan
        case, longer.factors[:, -1], density = draw_factors(
            errors, loadings.T, variances, prior, generator
        )
        longer.regimes[:, -1] = cases[case]
        return longer, density
