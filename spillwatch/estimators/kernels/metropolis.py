"""Metropolis moves with three proposals at once, for targets that are cheap to evaluate packed.

A centre is drawn about the current point, and the proposals about the centre. The four points are
then exchangeable, so choosing among them by their densities is a Gibbs step (Tjelmeland 2004).
A move of parameters that all series share has seven proposals instead, one a lane.
"""

import math

from spillwatch.estimators.kernels.functions import exp, log, maximum, step_odds
from spillwatch.estimators.kernels.jit import inline, routine
from spillwatch.estimators.kernels.lanes import (
    LANES,
    Array,
    Lanes,
    double,
    exact_log,
    lane,
    load,
    pack,
    single,
    store,
    unpack,
    where,
)
from spillwatch.estimators.kernels.random import log_uniform, normal, step_size, uniform


@routine
def offsets(stream: Array) -> Lanes:
    """Four packed steps from the current point: zero, and three of unit variance."""
    centre = normal(stream)
    a, b, c = centre + normal(stream), centre + normal(stream), centre + normal(stream)
    return double(pack(single(0.0), a, b, c)) * math.sqrt(0.5)


@routine
def choose(log_density: Lanes, stream: Array) -> Lanes:
    """Which of four packed points to take, from 0 to 3.

    It never stays by choice, only by rejection (Liu 1996). A NaN density counts as zero.
    """
    a, b, c, d = unpack(where(log_density > -math.inf, log_density, -math.inf))
    top = maximum(maximum(a, b), maximum(c, d))
    here, one, two, three = unpack(where(log_density > top - 80, exp(log_density - top), 0.0))
    others = one + two + three
    point = uniform(stream) * others
    chosen = where(point < one, 1.0, where(point < one + two, 2.0, 3.0))
    rest = here + where(point < one, two + three, one + where(point < one + two, three, two))
    return where(uniform(stream) * rest < others, chosen, 0.0)


@inline
def pick(packed: Lanes, chosen: Lanes) -> Lanes:
    """Each lane's value at its ``chosen`` point."""
    a, b, c, d = unpack(packed)
    return where(chosen < 1.5, where(chosen < 0.5, a, b), where(chosen < 2.5, c, d))


@routine
def spread_lanes(cholesky: Array, size: int, stream: Array, out: Array) -> None:
    """Eight steps in ``size`` dimensions, a row each, of which the first lane's is zero.

    ``cholesky`` is a factor of their covariance, row by row.
    """
    scale = math.sqrt(0.5) * lane(step_size(stream), 0)
    for row in range(size):
        about = normal(stream)
        store(out, row, scale * (about - lane(about, 0)))
    for row in range(size - 1, -1, -1):
        step = single(0.0)
        for column in range(row + 1):
            step += cholesky[row * (row + 1) // 2 + column] * load(out, column)
        store(out, row, step)


@routine
def choose_lane(log_density: Lanes, stream: Array) -> int:
    """A lane, drawn by its density. A NaN density counts as zero."""
    raised, best = log_density - log(1e-30 - log_uniform(stream)), 0
    for index in range(1, LANES):
        best = index if lane(raised, index) > lane(raised, best) else best
    return best


@routine
def step_in_range(value: float, bounds: tuple[float, float], step: Lanes) -> tuple[Lanes, Lanes]:
    """A step in the log odds of a place in the range, and their log density if it is uniform."""
    share = step_odds(double((value - bounds[0]) / (bounds[1] - bounds[0])), step)
    return bounds[0] + share * (bounds[1] - bounds[0]), exact_log(share * (1 - share))
