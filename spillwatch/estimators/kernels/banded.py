"""One Gaussian path whose precision is banded, with a width that varies by row."""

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
