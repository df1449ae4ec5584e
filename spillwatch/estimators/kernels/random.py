"""Random vectors from xoshiro128++ (Blackman and Vigna 2021), one generator a lane.

A *stream* is a ``(4, 8)`` array of state words. Each chain and particle owns one, so the
numbers do not depend on which thread runs it.
"""

import math

import numpy as np

from spillwatch.estimators.kernels.functions import log, maximum
from spillwatch.estimators.kernels.jit import inline, routine
from spillwatch.estimators.kernels.lanes import (
    LANES,
    Array,
    Lanes,
    aligned,
    any_lane,
    from_bits,
    load,
    single,
    sqrt,
    store,
    to_bits,
    where,
)


def new_streams(generator: np.random.Generator, count: int) -> Array:
    """``count`` independent streams."""
    return aligned(generator.integers(1, 2**32, size=(count, 4, LANES), dtype=np.uint32))


@inline
def bits(stream: Array) -> Lanes:
    """32 random bits a lane."""
    a, b, c, d = load(stream, 0), load(stream, 1), load(stream, 2), load(stream, 3)
    mixed = a + d
    c = c ^ a
    d = d ^ b
    store(stream, 0, a ^ d)
    store(stream, 1, b ^ c)
    store(stream, 2, c ^ (b << 9))
    store(stream, 3, (d << 11) | (d >> 21))
    return ((mixed << 7) | (mixed >> 25)) + a


@inline
def uniform(stream: Array) -> Lanes:
    """Uniform, strictly between 0 and 1, on a grid of 2^-23."""
    return (single(bits(stream) >> 9) + 0.5) * 2.0**-23


@inline
def log_uniform(stream: Array) -> Lanes:
    """The log of a uniform, with 31 bits so that it reaches down to -22."""
    return log((single(bits(stream) >> 1) + 0.5) * 2.0**-31)


@inline
def _sine(angle: Lanes) -> Lanes:
    """To 2e-7, between -π/2 and π/2."""
    z = angle * angle
    high = (1 / 120 - z * (1 / 5040)) + z * z * (1 / 362880 - z * (1 / 39916800))
    return angle * ((1 - z * (1 / 6)) + z * z * high)


@inline
def _normal_pair(stream: Array) -> tuple[Lanes, Lanes]:
    """Two independent standard normals by Box and Muller; the tails reach 6.6."""
    radius = sqrt(-2 * log_uniform(stream))
    word = bits(stream)
    angle = ((single(word >> 9) + 0.5) * 2.0**-23 - 0.5) * math.pi
    cosine = _sine(0.5 * math.pi - maximum(angle, 0 - angle))
    sign = (word >> 8) << 31  # the angle covers half the circle, and one more bit picks which
    return radius * _sine(angle), from_bits(to_bits(radius * cosine) ^ sign)


@inline
def normal(stream: Array) -> Lanes:
    """Standard normal."""
    return _normal_pair(stream)[0]


@routine
def fill_normal(stream: Array, out: Array) -> None:
    """`normal` in every row of ``out``."""
    for row in range(0, len(out), 2):
        first, second = _normal_pair(stream)
        store(out, row, first)
        store(out, min(row + 1, len(out) - 1), second)


@inline
def _gamma_trial(stream: Array, d: Lanes, c: Lanes, x: Lanes) -> Lanes:
    """Marsaglia and Tsang's (2000) trial on the normal ``x``; -1 where it is rejected."""
    root = 1 + c * x
    cube = maximum(root * root * root, 1e-30)
    # Phrased as a rejection, so that a NaN shape comes out as NaN and cannot loop for ever.
    rejected = log_uniform(stream) > 0.5 * x * x + d * (1 - cube + log(cube))
    return where(rejected, -1.0, d * cube)


@routine
def gamma(stream: Array, shape: Lanes) -> Lanes:
    """Gamma with unit scale and a shape of at least 1."""
    d = single(shape) - 1 / 3
    result = single(-1.0)
    while any_lane(result < 0):
        result = where(result < 0, _gamma_trial(stream, d, 1 / sqrt(9 * d), normal(stream)), result)
    return result


@routine
def fill_gamma(stream: Array, shape: Lanes, out: Array) -> None:
    """`gamma` in every row of ``out``. All first trials go ahead of the rare second ones."""
    d = single(shape) - 1 / 3
    c = 1 / sqrt(9 * d)
    fill_normal(stream, out)
    for row in range(len(out)):
        store(out, row, _gamma_trial(stream, d, c, load(out, row)))
    for row in range(len(out)):
        if any_lane(load(out, row) < 0):
            store(out, row, where(load(out, row) < 0, gamma(stream, shape), load(out, row)))


@inline
def step_size(stream: Array) -> Lanes:
    """A factor between 0.2 and 1.4 for a random-walk proposal, which forgives rough tuning."""
    return 0.2 + 1.2 * uniform(stream)
