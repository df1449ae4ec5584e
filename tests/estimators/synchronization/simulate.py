"""Samples from the model, written straight from its equations."""

import numpy as np

from spillwatch.estimators.kernels.lanes import Array
from spillwatch.estimators.kernels.markov import simulate_chain
from spillwatch.estimators.synchronization.model import Form, State


def shifted(reference: Array, shifts: Array) -> Array:
    """The market's regimes. Each of the reference's holds from its shifted date on."""
    market = np.full(len(reference), reference[0])
    for period, regime in enumerate(reference):
        market[max(period - shifts[regime], 0) :] = regime
    return market


def simulate(
    state: State, form: Form, periods: int, generator: np.random.Generator
) -> tuple[Array, Array]:
    """Returns and regimes, each (periods, 2)."""
    ahead = max(state.shifts.max(), 0)
    before = max(form.ar - min(state.shifts.min(), 0), 1 - ahead)  # where the filter starts
    first, second = (
        simulate_chain(p, before + periods + ahead, generator) for p in state.transitions
    )
    if form.cycle != "independent":
        second = shifted(first, state.shifts)
    first, second = first[before:][:periods], second[before:][:periods]
    rho, (u, v) = state.correlations[first], generator.normal(size=(2, periods))
    other = state.volatilities[1, second if form.own_variance else first]
    shocks = np.column_stack(
        [state.volatilities[0, first] * u, other * (rho * u + np.sqrt(1 - rho**2) * v)]
    )
    for period in range(1, periods * form.ar):
        shocks[period] += state.ar @ shocks[period - 1]
    means = np.column_stack([state.means[0, first], state.means[1, second]])
    return means + shocks, np.column_stack([first, second])
