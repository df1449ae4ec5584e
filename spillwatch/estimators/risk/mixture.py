"""VaR and ES of an equal mixture of normal returns, eight markets at a time.

Solving on the mixture's distribution function is far less noisy than sorting simulated returns.
"""

import math

from spillwatch.estimators.kernels.functions import log, normal_tail
from spillwatch.estimators.kernels.jit import kernel
from spillwatch.estimators.kernels.lanes import Array, any_lane, double, load, single, store, where

_MOST_STEPS, _NEWTONS_STEPS = 100, 30  # far from every component it crawls, so then halve


@kernel
def tail_risk(means: Array, deviations: Array, levels: Array, out: Array) -> None:
    """Write VaR to ``out[0]`` and ES to ``out[1]``, both ``(levels, 8)``, with losses positive.

    ``means`` and ``deviations`` are ``(components, 8)``. A lane that does not converge gets NaN.
    """
    count = len(means)
    centre = width = double(0.0)
    for row in range(count):
        centre -= load(means, row) * (1 / count)
        width += load(deviations, row) * (1 / count)

    for index in range(len(levels)):
        tail = 1 - levels[index]
        loss, low, high = centre + 2 * width, double(-math.inf), double(math.inf)
        excess, stride, miss = double(0.0), width, single(1.0)
        for step in range(_MOST_STEPS):
            mass = density = excess = double(0.0)
            for row in range(count):
                deviation = load(deviations, row)
                z = (single(loss) + load(means, row)) / deviation
                beyond, height = normal_tail(z)
                mass += beyond
                density += height / deviation
                excess += deviation * (height - z * beyond)
            miss = log(mass / (count * tail))
            if not any_lane(miss * miss > 1e-8):
                break
            # Newton's method on the log of the tail mass, inside a bracket that it may not leave.
            low, high = where(miss > 0, loss, low), where(miss > 0, high, loss)
            newton = loss + miss * mass / density
            search = where(miss > 0, loss + stride, loss - stride)
            fallback = where(high - low < math.inf, 0.5 * (low + high), search)
            safe = (newton > low) & (newton < high) & (newton > loss - stride)
            moved = where(safe & (newton < loss + stride), newton, fallback)
            if step >= _NEWTONS_STEPS:
                moved = fallback
            loss, stride = where(miss * miss > 1e-8, moved, loss), 2 * stride
        loss = where((miss * miss < 1e-6) & (excess < math.inf), loss, math.nan)
        store(out[0], index, loss)
        store(out[1], index, loss + excess / (count * tail))
