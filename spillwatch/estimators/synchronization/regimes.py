"""The exact likelihood, and the regimes' blocks: κ with the paths summed out, then the paths."""

import math

import numpy as np

from spillwatch.estimators.kernels.jit import inline, roomy, routine
from spillwatch.estimators.kernels.lanes import Array
from spillwatch.estimators.kernels.markov import (
    count_moves,
    draw_transition,
    draw_windows,
    filter_windows,
    smooth_windows,
)
from spillwatch.estimators.kernels.random import accepts, one_uniform
from spillwatch.estimators.synchronization.model import Data, State

_TRIES = 2  # proposals of κ in a sweep
_FLOOR = -300.0  # of a log density below the period's best, so that no filter runs dry


@inline
def covariance_of(data: Data, state: State, first: int, second: int) -> tuple[float, float, float]:
    """Both volatilities and the correlation, when the series are in these regimes."""
    other = state.volatilities[1, second if data.own_variance else first]
    return state.volatilities[0, first], other, state.correlations[first]


@routine
def _fill_densities(data: Data, state: State, density: Array) -> float:
    """Each period's density in each case, over the greatest; returns the sum of logs of those."""
    regimes, y, means, ar = len(state.shifts), data.returns, state.means, state.ar
    for case in range(density.shape[1]):
        before, now = divmod(case, regimes * regimes)
        one, two, rho = covariance_of(data, state, now // regimes, now % regimes)
        constant = -math.log(2 * math.pi * one * two * math.sqrt(1 - rho * rho))
        one, two, half = 1 / one, 1 / two, 0.5 / (1 - rho * rho)
        centre = means[0, now // regimes], means[1, now % regimes]
        earlier = means[0, before // regimes], means[1, before % regimes]
        for t in range(len(y)):
            u, v = y[t, 0] - centre[0], y[t, 1] - centre[1]
            if data.link[t]:
                lag_u, lag_v = y[t - 1, 0] - earlier[0], y[t - 1, 1] - earlier[1]
                u -= ar[0, 0] * lag_u + ar[0, 1] * lag_v
                v -= ar[1, 0] * lag_u + ar[1, 1] * lag_v
            u, v = u * one, v * two
            density[t, case] = constant - half * (u * u - 2 * rho * u * v + v * v)
    offset = 0.0
    for t in range(len(y)):
        row, top = density[t], -math.inf
        for value in row:
            top = max(top, value)
        for case in range(len(row)):
            row[case] = math.exp(max(row[case] - top, _FLOOR)) if data.seen[t] else 1.0
        offset += top if data.seen[t] else 0.0
    return offset


@roomy
def _tables(data: Data, state: State) -> tuple[Array, float, Array]:
    """`_fill_densities`, and the transitions of the one chain that the filter follows."""
    regimes, own = len(state.shifts), state.transitions
    density = np.empty((len(data.returns), regimes ** (4 if data.ar else 2)))
    size = regimes * regimes if data.independent else regimes
    transition = np.empty((size, size))
    for i in range(size):
        for j in range(size):
            if data.independent:
                first = own[0, i // regimes, j // regimes]
                transition[i, j] = first * own[1, i % regimes, j % regimes]
            else:
                transition[i, j] = own[0, i, j]
    return density, _fill_densities(data, state, density), transition


@routine
def _row(data: Data, shifts: Array) -> int:
    number = 0
    for shift in shifts:
        if abs(shift) > data.most:
            return -1
        number = number * (2 * data.most + 1) + shift + data.most
    row: int = data.rows[number]
    return row


@roomy
def log_likelihood(data: Data, state: State) -> float:
    """With the regimes' paths summed out."""
    density, offset, transition = _tables(data, state)
    row = _row(data, state.shifts)
    filtered = np.empty((len(density), data.windows[row]))
    return offset + filter_windows(
        density, data.cases[row, : data.windows[row]], transition, filtered
    )


def smoothed(data: Data, state: State) -> tuple[float, Array]:
    """The log likelihood, and the regimes' chances given all the data, (periods, 2, regimes)."""
    regimes, (density, offset, transition) = len(state.shifts), _tables(data, state)
    row = data.rows.reshape((2 * data.most + 1,) * regimes)[tuple(state.shifts + data.most)]
    cases = data.cases[row, : data.windows[row]]
    likelihood, chances = smooth_windows(density, cases, transition)
    both = np.eye(regimes)[np.column_stack(np.divmod(cases % regimes**2, regimes))]
    return likelihood + offset, np.tensordot(chances, both, 1)


@routine
def _propose(shifts: Array, stream: Array, proposal: Array) -> None:
    """Symmetric: one regime's shift, or all of them, or each by chance, goes up or down by 1."""
    regimes = len(shifts)
    which, step = int(one_uniform(stream) * (regimes + 2)), 1 - 2 * (one_uniform(stream) < 0.5)
    for j in range(regimes):
        moves = which in (j, regimes) or (which > regimes and one_uniform(stream) < 0.5)
        proposal[j] = shifts[j] + step * moves


@roomy
def draw_regimes(data: Data, state: State, stream: Array) -> Array:
    """κ, both paths and the transitions. Returns the paths, (periods, 2)."""
    density, _, transition = _tables(data, state)
    periods, regimes, size = len(density), len(state.shifts), len(transition)
    row, proposal = _row(data, state.shifts), np.empty_like(state.shifts)
    filtered = np.empty((periods, data.windows[row]))
    likelihood = filter_windows(density, data.cases[row, : data.windows[row]], transition, filtered)
    for _ in range(_TRIES):
        _propose(state.shifts, stream, proposal)
        new = _row(data, proposal)
        if new >= 0 and new != row:
            trial = np.empty((periods, data.windows[new]))
            found = filter_windows(density, data.cases[new, : data.windows[new]], transition, trial)
            if accepts(stream, found - likelihood):
                row, likelihood, filtered = new, found, trial
                for j in range(regimes):
                    state.shifts[j] = proposal[j]

    windows, paths = np.empty(periods, np.int64), np.empty((periods, 2), np.int64)
    draw_windows(filtered, size, stream, windows)
    for t in range(periods):
        paths[t, 0], paths[t, 1] = divmod(data.cases[row, windows[t]] % regimes**2, regimes)
    moves, own = np.zeros((size, size)), np.zeros((2, regimes, regimes))
    count_moves(windows, data.windows[row], moves)
    for i in range(size):
        for j in range(size):
            if data.independent:
                own[0, i // regimes, j // regimes] += moves[i, j]
                own[1, i % regimes, j % regimes] += moves[i, j]
            else:
                own[0, i, j] = moves[i, j]
    for series in range(1 + data.independent):
        draw_transition(own[series], stream, state.transitions[series])
    return paths
