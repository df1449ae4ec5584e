"""Metropolis moves with three proposals at once, for targets that are cheap to evaluate packed.

A centre is drawn about the current point, and the proposals about the centre. The four points are
then exchangeable, so choosing among them by their densities is a Gibbs step (Tjelmeland 2004).
"""

import math

from spillwatch.estimators.kernels.functions import exp, maximum
from spillwatch.estimators.kernels.jit import inline, routine
from spillwatch.estimators.kernels.lanes import Array, Lanes, double, pack, single, unpack, where
from spillwatch.estimators.kernels.random import normal, uniform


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
