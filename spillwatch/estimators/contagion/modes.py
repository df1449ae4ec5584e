"""Draws from the proposals for (log γ, logit q, logit p), and the density of the mixture.

A market's returns can often be read in two ways: a mild regime that holds much of the time, or a
strong one that is rare. Between them the posterior is thin and bent, and a random walk seldom
crosses. A draw from the mixture, which does not depend on the current point, jumps across.
"""

from typing import TypeAlias

from spillwatch.estimators.contagion.proposals import (
    MODE_FREEDOM,
    MODE_ROWS,
)
from spillwatch.estimators.kernels.jit import routine
from spillwatch.estimators.kernels.lanes import Array, Lanes, double, exact_log, load, sqrt, where
from spillwatch.estimators.kernels.random import gamma, normal, step_size, uniform

Point: TypeAlias = tuple[Lanes, Lanes, Lanes]


@routine
def _displace(point: Point, cholesky: Array, z: Point) -> Point:
    return (
        point[0] + load(cholesky, 0) * z[0],
        point[1] + load(cholesky, 1) * z[0] + load(cholesky, 2) * z[1],
        point[2] + load(cholesky, 3) * z[0] + load(cholesky, 4) * z[1] + load(cholesky, 5) * z[2],
    )


@routine
def propose(walk: Array, modes: Array, current: Point, walking: Lanes, stream: Array) -> Point:
    """A step from ``current`` where ``walking`` is 1, and elsewhere a draw from the mixture.

    ``walk`` starts with the step's Cholesky factor, and ``modes`` has all the mixture's rows.
    """
    tail = sqrt(0.5 * MODE_FREEDOM / gamma(stream, double(0.5 * MODE_FREEDOM)))
    size = where(walking > 0, step_size(stream), tail)
    z = size * normal(stream), size * normal(stream), size * normal(stream)
    a, b, c = _displace(current, walk, z)
    rest = where(walking > 0, -1.0, double(uniform(stream)))
    for first in range(0, len(modes), MODE_ROWS):
        mode = modes[first:]
        own = _displace((load(mode, 1), load(mode, 2), load(mode, 3)), mode[4:], z)
        a, b, c = where(rest > 0, own[0], a), where(rest > 0, own[1], b), where(rest > 0, own[2], c)
        rest -= load(mode, 0)
    return a, b, c


@routine
def mixture_at(modes: Array, levels: Array, point: Point) -> tuple[Lanes, Lanes]:
    """The log density, less a constant; and the mean of the modes' ``levels``, by their shares."""
    density = level = double(0.0)
    for index in range(len(modes) // MODE_ROWS):
        mode = modes[index * MODE_ROWS :]
        a = (point[0] - load(mode, 1)) / load(mode, 4)
        b = (point[1] - load(mode, 2) - load(mode, 5) * a) / load(mode, 6)
        c = (point[2] - load(mode, 3) - load(mode, 7) * a - load(mode, 8) * b) / load(mode, 9)
        base = 1 + (a * a + b * b + c * c) / MODE_FREEDOM
        volume = load(mode, 4) * load(mode, 6) * load(mode, 9)
        own = load(mode, 0) / (volume * base * base * base * base)  # (5 + 3)/2 is the power
        density, level = density + own, level + own * load(levels, index)
    return exact_log(density), level / density
