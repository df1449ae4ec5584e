"""The synchronization model for one pair, as a `population.Sampler`."""

import numpy as np

from spillwatch.estimators.kernels.jit import roomy
from spillwatch.estimators.kernels.lanes import Array
from spillwatch.estimators.population import copied
from spillwatch.estimators.synchronization.model import Data, Form, Priors, State, prepare
from spillwatch.estimators.synchronization.moments import (
    draw_autoregression,
    draw_covariances,
    draw_means,
)
from spillwatch.estimators.synchronization.regimes import draw_regimes, log_likelihood

_WEAK = Priors()


@roomy
def sweeps(data: Data, state: State, priors: Priors, stream: Array, count: int) -> None:
    """Section 3.3's blocks. Calling such quick ones from Python would hold up other threads."""
    for _ in range(count):
        paths = draw_regimes(data, state, stream)
        draw_means(data, state, paths, priors, stream)
        if data.ar:
            draw_autoregression(data, state, paths, priors, stream)
        draw_covariances(data, state, paths, priors, stream)


class Sampler:
    """On ``returns``, (periods, 2), the reference first and NaN where missing."""

    def __init__(
        self, returns: Array, form: Form, priors: Priors = _WEAK, scales: Array | None = None
    ) -> None:
        """``scales`` are the priors' units; by default the series' variances."""
        self.form, self.priors = form, priors
        self.data = prepare(returns, form, np.nanvar(returns, axis=0) if scales is None else scales)

    @property
    def names(self) -> list[str]:
        """Of `parameters`. Regimes are numbered from 1."""
        numbers, sides = range(1, self.form.regimes + 1), ("reference", "market")
        names = [
            f"{n}_{side}_{j}" for n in ("mean", "volatility") for side in sides for j in numbers
        ]
        names += [f"correlation_{j}" for j in numbers]
        names += [f"shift_{j}" for j in numbers if self.data.most]
        names += [f"ar_{one}_on_{other}" for one in sides for other in sides if self.form.ar]
        chains = sides[: 1 + self.data.independent]
        return names + [f"p_{side}_{i}_to_{j}" for side in chains for i in numbers for j in numbers]

    def parameters(self, state: State) -> Array:
        """See `names`."""
        ar, chains = state.ar[: 2 * self.form.ar], state.transitions[: 1 + self.data.independent]
        shifts = state.shifts if self.data.most else ()
        return np.concatenate([*state[:3], shifts, ar, chains], axis=None)

    def start(self, generator: np.random.Generator) -> State:
        """Lasting regimes about the sample's moments, with any leads and lags."""
        regimes, sizes = self.form.regimes, np.sqrt(self.data.scales)[:, None]
        means = np.linspace(0.5, -0.5, regimes) + generator.normal(0, 0.2, regimes)
        volatilities = np.append(np.full(regimes - 1, 0.7), 1.5)
        volatilities *= generator.lognormal(0, 0.2, regimes)
        transitions = np.tile(0.7 * np.eye(regimes) + 0.3 / regimes, (2, 1, 1))
        correlations, shifts = (
            generator.uniform(0, 0.7, regimes),
            generator.choice(self.form.shifts),
        )
        return State(
            sizes * means, sizes * volatilities, correlations, np.zeros((2, 2)), transitions, shifts
        )

    def sweep(self, state: State, stream: Array, count: int = 1) -> None:
        """No block depends on the regimes' names, so those are settled at the end."""
        sweeps(self.data, state, self.priors, stream, count)
        relabel(state, self.form)

    def extend(self, state: State, _generator: np.random.Generator) -> tuple[State, float]:
        """A state has no path to lengthen, and its predictive density is exact."""
        return copied(state), self.predictive(state, 1)

    def predictive(self, state: State, periods: int) -> float:
        """The log density of the last ``periods``, given those before (eq. 21)."""
        data = self.data
        shorter = {name: getattr(data, name)[:-periods] for name in ("returns", "seen", "link")}
        return log_likelihood(data, state) - log_likelihood(data._replace(**shorter), state)


def relabel(state: State, form: Form) -> None:
    """The most volatile regime goes last, and the others in order of falling mean.

    The priors treat all regimes alike, so this changes only their names.
    """
    first = second = _order(state.means[0], state.volatilities[0])
    if form.cycle == "independent":
        second = _order(state.means[1], state.volatilities[1] if form.own_variance else None)
    if first == second == sorted(first):
        return
    for series, order in enumerate((first, second)):
        state.means[series] = state.means[series, order]
        state.volatilities[series] = state.volatilities[
            series, order if form.own_variance else first
        ]
        state.transitions[series] = state.transitions[series][np.ix_(order, order)]
    state.correlations[:], state.shifts[:] = state.correlations[first], state.shifts[first]


def _order(means: Array, volatilities: Array | None) -> list[int]:
    keys = (-means).tolist()
    if volatilities is not None:
        keys[volatilities.argmax()] = np.inf
    return sorted(range(len(keys)), key=keys.__getitem__)
