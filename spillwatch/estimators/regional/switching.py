"""Each factor's regimes, transitions, means, AR terms and variances, given its path."""

import math

import numpy as np

from spillwatch.estimators.kernels.banded import add_observation, draw_banded
from spillwatch.estimators.kernels.jit import inline, roomy, routine
from spillwatch.estimators.kernels.lanes import Array
from spillwatch.estimators.kernels.markov import (
    count_moves,
    draw_transition,
    draw_windows,
    filter_windows,
    smooth_windows,
)
from spillwatch.estimators.kernels.random import one_gamma
from spillwatch.estimators.regional.model import Data, Priors, State

MOST_ORDER = 3


@inline
def innovation(data: Data, state: State, factor: int, t: int, regime: int) -> float:
    """The factor's shock at ``t``, were it in that regime."""
    value: float = state.factors[factor, t]
    for lag in range(min(state.dynamics.shape[1], t)):
        value -= state.dynamics[factor, lag] * state.factors[factor, t - 1 - lag]
    for driver in range(data.drivers.shape[1]):
        value -= state.means[factor, regime, driver] * data.drivers[t, driver]
    return value


@routine
def is_stationary(dynamics: Array) -> bool:
    """Jury's conditions, for up to `MOST_ORDER` terms."""
    order = len(dynamics)
    a, b, c = dynamics[0], dynamics[1] if order > 1 else 0.0, dynamics[2] if order > 2 else 0.0
    return bool(a + b + c < 1 and b - a - c < 1 and abs(c) < 1 and abs(b + a * c) < 1 - c * c)


@roomy
def _tables(data: Data, state: State, factor: int) -> tuple[Array, Array, Array]:
    """The arguments of a filter. A floor keeps an outlier from emptying it."""
    regimes = data.regimes[factor]
    density, cases = np.empty((len(data.drivers), regimes)), np.arange(regimes * regimes)
    for regime in range(regimes):
        precision = 1 / state.variances[factor, regime]
        cases[regime::regimes] = regime
        for t in range(len(density)):
            misfit = innovation(data, state, factor, t, regime) ** 2 * precision
            density[t, regime] = math.sqrt(precision) * math.exp(-min(0.5 * misfit, 300.0))
    return density, cases, state.transitions[factor, :regimes, :regimes].copy()


def regime_chances(data: Data, state: State, factor: int) -> Array:
    """Given the factor's whole path, (periods, regimes)."""
    regimes, chances = data.regimes[factor], smooth_windows(*_tables(data, state, factor))[1]
    return np.asarray(chances.reshape(-1, regimes, regimes).sum(axis=1))


@roomy
def draw_regimes(data: Data, state: State, stream: Array) -> None:
    """The paths, and then the transitions."""
    windows = np.empty(len(data.drivers), np.int64)
    for factor, regimes in enumerate(data.regimes):
        density, cases, transition = _tables(data, state, factor)
        filtered, moves = np.empty((len(density), len(cases))), np.zeros((regimes, regimes))
        filter_windows(density, cases, transition, filtered)
        draw_windows(filtered, regimes, stream, windows)
        for t in range(len(windows)):
            state.regimes[factor, t] = cases[windows[t]]
        count_moves(windows, len(cases), moves)
        draw_transition(moves, stream, state.transitions[factor])


@roomy
def draw_dynamics(data: Data, state: State, priors: Priors, stream: Array) -> None:
    """The means and AR terms together, as each needs the other's term; then the variances."""
    (periods, drivers), order = data.drivers.shape, state.dynamics.shape[1]
    for factor, regimes in enumerate(data.regimes):
        path, own, variances = state.factors[factor], state.regimes[factor], state.variances[factor]
        size = order + regimes * drivers
        band, linear, row = np.zeros((size, size)), np.zeros(size), np.zeros(size)
        for index in range(size):
            band[index, 0] = 1 / (priors.ar if index < order else priors.slope)
        for t in range(periods):
            row[:] = 0.0
            for lag in range(min(order, t)):
                row[lag] = path[t - 1 - lag]
            for driver in range(drivers):
                row[order + own[t] * drivers + driver] = data.drivers[t, driver]
            add_observation(band, linear, row, path[t], 1 / variances[own[t]])
        draw_banded(band, np.arange(size), linear, stream, row)
        if is_stationary(row[:order]):
            for lag in range(order):
                state.dynamics[factor, lag] = row[lag]
            for index in range(regimes * drivers):
                state.means[factor, index // drivers, index % drivers] = row[order + index]
        sums = np.zeros((regimes, 2))
        for t in range(periods):
            sums[own[t], 0] += 0.5
            sums[own[t], 1] += 0.5 * innovation(data, state, factor, t, own[t]) ** 2
        for regime in range(regimes):
            drawn = one_gamma(stream, priors.variance[0] + sums[regime, 0])
            variances[regime] = (priors.variance[1] + sums[regime, 1]) / drawn


def relabel(state: State, regimes: Array) -> None:
    """Put each factor's regimes in order of rising variance. The priors treat them all alike."""
    for factor, count in enumerate(regimes.tolist()):
        if (variances := state.variances[factor, :count].tolist()) != sorted(variances):
            order = np.argsort(variances)
            for array in state.variances, state.means:
                array[factor, :count] = array[factor, order]
            state.transitions[factor, :count, :count] = state.transitions[factor][
                np.ix_(order, order)
            ]
            state.regimes[factor] = np.argsort(order)[state.regimes[factor]]
