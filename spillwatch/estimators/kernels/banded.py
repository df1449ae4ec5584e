"""One Gaussian vector whose precision is banded, with a width that varies by row.

A small dense precision is the case in which row t reaches back t entries.
"""

import math

from spillwatch.estimators.kernels.jit import routine
from spillwatch.estimators.kernels.lanes import LANES, Array, lane, single
from spillwatch.estimators.kernels.random import normal


@routine
def draw_banded(band: Array, reach: Array, linear: Array, stream: Array, path: Array) -> None:
    """Draw ``path`` from N(K⁻¹b, K⁻¹), overwriting ``band`` and ``linear`` (b).

    ``band[t, k]`` is K[t, t-k] for k up to ``reach[t]``; entries further back are zero and are
    not read. K = LDL' keeps that outline, so a few wide rows cost only themselves.
    """
    days = len(path)
    for day in range(days):
        width = reach[day]
        for back in range(width, 0, -1):
            for further in range(1, min(width - back, reach[day - back]) + 1):
                band[day, back] -= band[day, back + further] * band[day - back, further]
        pivot = band[day, 0]
        for back in range(1, width + 1):
            multiplier = band[day, back] * band[day - back, 0]
            pivot -= multiplier * band[day, back]
            linear[day] -= multiplier * linear[day - back]
            band[day, back] = multiplier
        band[day, 0] = 1 / pivot

    noise = single(0.0)
    for day in range(days):
        if day % LANES == 0:
            noise = normal(stream)
        path[day] = linear[day] * band[day, 0] + math.sqrt(band[day, 0]) * lane(noise, day % LANES)
    for day in range(days - 1, 0, -1):
        for back in range(1, reach[day] + 1):
            path[day - back] -= band[day, back] * path[day]


@routine
def banded_log_density(band: Array, reach: Array, linear: Array, point: Array) -> float:
    """Of the law that `draw_banded` has left in its arguments, less the term in 2π.

    ``point`` is overwritten.
    """
    for day in range(len(point)):
        for back in range(1, reach[day] + 1):
            point[day - back] += band[day, back] * point[day]
    result = 0.0
    for day in range(len(point)):
        error = point[day] - linear[day] * band[day, 0]
        result -= 0.5 * (error * error / band[day, 0] + math.log(band[day, 0]))
    return result


@routine
def add_observation(band: Array, linear: Array, row: Array, target: float, weight: float) -> None:
    """Add to a dense system that ``target`` is N(``row``·x, 1/``weight``)."""
    for i in range(len(row)):
        if row[i] != 0:
            linear[i] += weight * row[i] * target
            for j in range(i + 1):
                band[i, i - j] += weight * row[i] * row[j]
