"""A Markov chain of regimes, when a period's density depends on a window of them.

A *window* is the regimes of two or more successive periods, as the digits of a number whose base
is the number of regimes, the oldest first. ``density`` is (periods, cases), and ``cases`` says
which column each window takes. The first window's oldest regime is uniform.
"""

import math

import numpy as np

from spillwatch.estimators.kernels.jit import roomy, routine
from spillwatch.estimators.kernels.lanes import LANES, Array, lane, single
from spillwatch.estimators.kernels.random import one_gamma, uniform

_TINY = 1e-150


@routine
def _start_chance(window: int, windows: int, transition: Array) -> float:
    regimes = len(transition)
    chance = 1 / regimes
    while windows > regimes:
        chance *= transition[window // regimes % regimes, window % regimes]
        window, windows = window // regimes, windows // regimes
    return chance


@routine
def filter_windows(density: Array, cases: Array, transition: Array, filtered: Array) -> float:
    """Hamilton's filter; returns the log likelihood.

    A row of ``filtered`` (periods, windows) is proportional to the chances given the data up to it.
    """
    regimes, windows = len(transition), len(cases)
    stems, mass, product, logged = windows // regimes, 0.0, 1.0, 0.0
    for window in range(windows):
        filtered[0, window] = _start_chance(window, windows, transition) * density[0, cases[window]]
        mass += filtered[0, window]
    for period in range(1, len(density)):
        product *= mass
        if not _TINY < product < 1 / _TINY:
            product, logged = 1.0, logged + math.log(product)
        scale, mass, last = 1 / mass, 0.0, 0
        before, now, here = filtered[period - 1], filtered[period], density[period]
        for stem in range(stems):
            carried = part = 0.0
            for oldest in range(regimes):
                carried += before[np.uint64(oldest * stems + stem)]
            carried *= scale
            for new in range(regimes):
                index = np.uint64(stem * regimes + new)
                value = carried * (transition[last, new] * here[np.uint64(cases[index])])
                now[index] = value
                part += value
            mass += part
            last = last + 1 if last + 1 < regimes else 0
    return logged + math.log(product) + math.log(mass)


@routine
def draw_windows(filtered: Array, regimes: int, stream: Array, path: Array) -> None:
    """Draw each period's window, backwards."""
    periods, windows = filtered.shape
    first, stride, count, chances = 0, 1, windows, single(0.0)
    for step in range(periods):
        if step % LANES == 0:
            chances = uniform(stream)
        row, mass = filtered[periods - 1 - step], 0.0
        for option in range(count):
            mass += row[first + option * stride]
        point, chosen = mass * lane(chances, step % LANES), first
        for _ in range(count - 1):
            point -= row[chosen]
            if point < 0:
                break
            chosen += stride
        path[periods - 1 - step] = chosen
        first, stride, count = chosen // regimes, windows // regimes, regimes


@roomy
def smooth_windows(density: Array, cases: Array, transition: Array) -> tuple[float, Array]:
    """The log likelihood, and each period's windows' chances given all the data."""
    chances = np.empty((len(density), len(cases)))
    likelihood = filter_windows(density, cases, transition, chances)
    regimes, stems = len(transition), len(cases) // len(transition)
    chances[-1] /= chances[-1].sum()
    for period in range(len(density) - 2, -1, -1):
        for stem in range(stems):
            later = earlier = 0.0
            for other in range(regimes):
                later += chances[period + 1, stem * regimes + other]
                earlier += chances[period, other * stems + stem]
            for oldest in range(regimes):
                chances[period, oldest * stems + stem] *= later / earlier if earlier > 0 else 0.0
    return likelihood, chances


@routine
def count_moves(path: Array, windows: int, counts: Array) -> None:
    """Add each move from one regime to the next, those inside the first window too."""
    regimes, first = len(counts), path[0]
    for window in path:
        counts[window // regimes % regimes, window % regimes] += 1
    while windows > regimes * regimes:
        first, windows = first // regimes, windows // regimes
        counts[first // regimes % regimes, first % regimes] += 1


@routine
def draw_transition(counts: Array, stream: Array, transition: Array) -> None:
    """Each row given its ``counts`` of moves, under a uniform prior."""
    for origin in range(len(counts)):
        mass = 0.0
        for target in range(len(counts)):
            transition[origin, target] = one_gamma(stream, counts[origin, target] + 1.0)
            mass += transition[origin, target]
        for target in range(len(counts)):
            transition[origin, target] /= mass


def simulate_chain(transition: Array, periods: int, generator: np.random.Generator) -> Array:
    """A path of regimes from the prior."""
    steps = (generator.random((periods, 1, 1)) > transition.cumsum(axis=1)[:, :-1]).sum(axis=2)
    path = [int(generator.integers(len(transition)))]
    for step in steps[1:].tolist():
        path.append(step[path[-1]])
    return np.array(path)
