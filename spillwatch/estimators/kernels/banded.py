"""One Gaussian vector whose precision is banded, with a width that varies by row.

A small dense precision is the case in which row t reaches back t entries.
"""

import math

import numpy as np

from spillwatch.estimators.kernels.jit import routine
from spillwatch.estimators.kernels.lanes import LANES, Array, lane, single
from spillwatch.estimators.kernels.random import normal


@routine
def _eliminate(band: Array, reach: Array, linear: Array, day: int) -> None:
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


@routine
def draw_banded(band: Array, reach: Array, linear: Array, stream: Array, path: Array) -> None:
    """Draw ``path`` from N(K⁻¹b, K⁻¹), overwriting ``band`` and ``linear`` (b).

    ``band[t, k]`` is K[t, t-k] for k up to ``reach[t]``; entries further back are zero and are
    not read. K = LDL' keeps that outline, so a few wide rows cost only themselves. Most rows reach
    back two at most, and find what they need of those in registers.
    """
    noise, spread, older_spread, pull, older_pull, tie = single(0.0), 0.0, 0.0, 0.0, 0.0, 0.0
    for row in range(len(path)):
        day, width = np.uintp(row), reach[np.uintp(row)]  # unsigned, an index needs no wrapping
        if width > 2:
            _eliminate(band, reach, linear, row)
            new_spread, new_pull, tie = band[day, 0], linear[day], band[day, 1]
        else:
            pivot, new_pull, near = band[day, 0], linear[day], band[day, 1] if width else 0.0
            if width == 2:
                far = band[day, 2]
                band[day, 2] = far * older_spread
                pivot, near = pivot - far * far * older_spread, near - far * tie
                new_pull -= far * older_spread * older_pull
            tie, new_spread = near * spread, 1 / (pivot - near * near * spread)
            new_pull -= tie * pull
            band[day, 0], linear[day] = new_spread, new_pull
            if width:
                band[day, 1] = tie
        spread, older_spread, pull, older_pull = new_spread, spread, new_pull, pull
        if row % LANES == 0:
            noise = normal(stream)
        path[day] = pull * spread + math.sqrt(spread) * lane(noise, row % LANES)

    owed = later = 0.0  # what the next two rows have to give up
    for row in range(len(path) - 1, -1, -1):
        day, width = np.uintp(row), reach[np.uintp(row)]
        path[day] = value = path[day] - owed
        owed = later + (band[day, 1] if width else 0.0) * value
        later = (band[day, 2] if width > 1 else 0.0) * value
        for back in range(3, width + 1):
            path[row - back] -= band[day, back] * value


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
