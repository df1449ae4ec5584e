"""Random vectors from xoshiro128++ (Blackman and Vigna 2021), one generator a lane.

A *stream* is a ``(4, 8)`` array of state words. Each chain and particle owns one, so the
numbers do not depend on which thread runs it.
"""

import math
from typing import TypeAlias

import numpy as np
from numpy.polynomial.chebyshev import chebpts1

from spillwatch.estimators.kernels.days import strides
from spillwatch.estimators.kernels.functions import interpolate, log, maximum, minimum, quick_log2
from spillwatch.estimators.kernels.jit import inline, routine
from spillwatch.estimators.kernels.lanes import (
    LANES,
    TILE,
    Array,
    Lanes,
    aligned,
    any_lane,
    double,
    exact_exp,
    from_bits,
    lane,
    load,
    pair,
    single,
    sqrt,
    store,
    to_bits,
    unpack,
    where,
    wide,
)

Words: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes]

# sin(a)/a and cos(a) as polynomials in a², to 2e-7 between -π/2 and π/2.
_ANGLES = 0.5 * math.pi * chebpts1(10)[5:]
_SINE = interpolate(_ANGLES**2, np.sin(_ANGLES) / _ANGLES)
_COSINE = interpolate(_ANGLES**2, np.cos(_ANGLES))


def new_streams(generator: np.random.Generator, count: int) -> Array:
    """``count`` independent streams."""
    return aligned(generator.integers(1, 2**32, size=(count, 4, LANES), dtype=np.uint32))


@inline
def _read(stream: Array) -> Words:
    return load(stream, 0), load(stream, 1), load(stream, 2), load(stream, 3)


@inline
def close_stream(stream: Array, words: Words) -> None:
    """Put the generators' state back. Nothing else may draw from an open stream."""
    for row in range(4):
        store(stream, row, unpack(words[row])[0])


@inline
def _step(words: Words) -> tuple[Lanes, Words]:
    a, b, c, d = words
    mixed = a + d
    c = c ^ a
    d = d ^ b
    return ((mixed << 7) | (mixed >> 25)) + a, (a ^ d, b ^ c, c ^ (b << 9), (d << 11) | (d >> 21))


@inline
def bits(stream: Array) -> Lanes:
    """32 random bits a lane."""
    word, words = _step(_read(stream))
    close_stream(stream, words)
    return word


@routine
def fork(stream: Array, child: Array) -> None:
    """Seed another stream from this one."""
    for row in range(4):
        store(child, row, bits(stream) | 1)  # the state must not be all zeros


@inline
def open_stream(stream: Array) -> Words:
    """A generator for each day of a stride, which a loop keeps to itself until `close_stream`."""
    a, b, c, d = bits(stream) | 1, bits(stream) | 1, bits(stream) | 1, bits(stream) | 1
    own = _read(stream)
    return pair(own[0], a), pair(own[1], b), pair(own[2], c), pair(own[3], d)


@inline
def _to_uniform(word: Lanes) -> Lanes:
    return single(word >> 9) * 2.0**-23 + 2.0**-24


@inline
def _to_fine_uniform(word: Lanes) -> Lanes:
    return single(word >> 1) * 2.0**-31 + 2.0**-32


@inline
def uniform(stream: Array) -> Lanes:
    """Uniform, strictly between 0 and 1, on a grid of 2^-23."""
    return _to_uniform(bits(stream))


@inline
def next_uniform(words: Words) -> tuple[Lanes, Words]:
    """`uniform` for each day of a stride, from an open stream."""
    word, words = _step(words)
    return _to_uniform(word), words


@routine
def fill_uniform(stream: Array, out: Array) -> None:
    """`uniform` in every row of ``out``."""
    words = open_stream(stream)
    for row in strides(0, len(out)):
        chances, words = next_uniform(words)
        store(out, row, chances)
    close_stream(stream, words)


@inline
def log_uniform(stream: Array) -> Lanes:
    """The log of a uniform, with 31 bits so that it reaches down to -22."""
    return log(_to_fine_uniform(bits(stream)))


@inline
def _radius(word: Lanes) -> Lanes:
    return sqrt(-2 * math.log(2) * quick_log2(_to_fine_uniform(word)))


@inline
def _turn(radius: Lanes, word: Lanes) -> tuple[Lanes, Lanes]:
    """Two independent standard normals by Box and Muller; the tails reach 6.6."""
    angle = single(word >> 9) * (math.pi * 2.0**-23) + math.pi * (2.0**-24 - 0.5)
    z = angle * angle
    s0, s1, s2, s3, s4 = _SINE
    c0, c1, c2, c3, c4 = _COSINE
    sine = angle * (s0 + z * (s1 + z * (s2 + z * (s3 + z * s4))))
    cosine = c0 + z * (c1 + z * (c2 + z * (c3 + z * c4)))
    # The angle covers half the circle, and one more bit picks which.
    return radius * sine, from_bits(to_bits(radius * cosine) ^ (word << 31))


@routine
def normal(stream: Array) -> Lanes:
    """Standard normal."""
    radius = _radius(bits(stream))
    return _turn(radius, bits(stream))[0]


@routine
def fill_normal(stream: Array, out: Array) -> None:
    """`normal` in every row of ``out``. Short loops overlap better in the processor than one."""
    words, half = open_stream(stream), len(out) // 2
    for start in range(0, half, TILE):
        stop = min(start + TILE, half)
        for row in strides(start, stop):
            word, words = _step(words)
            store(out, row, _radius(word))
        for row in strides(start, stop):
            word, words = _step(words)
            first, second = _turn(load(out, row), word)
            store(out, row, first)
            store(out, row + half, second)
    close_stream(stream, words)
    if len(out) % 2:
        store(out, 2 * half, normal(stream))


@inline
def _gamma_trial(d: Lanes, c: Lanes, x: Lanes, threshold: Lanes) -> Lanes:
    """Marsaglia and Tsang's (2000) trial on a normal and a log uniform; -1 where it is rejected."""
    root = 1 + c * x
    cube = maximum(root * root * root, 1e-30)
    # Phrased as a rejection, so that a NaN shape comes out as NaN and cannot loop for ever.
    rejected = threshold > 0.5 * x * x + d * (1 - cube + log(cube))
    return where(rejected, -1.0, d * cube)


@routine
def gamma(stream: Array, shape: Lanes) -> Lanes:
    """Gamma with unit scale and a shape of at least 1."""
    d = single(shape) - 1 / 3
    result = single(-1.0)
    while any_lane(result < 0):
        trial = _gamma_trial(d, 1 / sqrt(9 * d), normal(stream), log_uniform(stream))
        result = where(result < 0, trial, result)
    return result


@routine
def _any_gamma(stream: Array, shape: Lanes) -> Lanes:
    return gamma(stream, shape + 1) * exact_exp(log_uniform(stream) / shape)


@routine
def beta(stream: Array, a: Lanes, b: Lanes) -> Lanes:
    """Beta with any positive shapes, in double precision."""
    first = _any_gamma(stream, a)
    return first / (first + _any_gamma(stream, b))


@routine
def fill_gamma(stream: Array, shape: Lanes, out: Array) -> None:
    """`gamma` in every row of ``out``.

    With t = cx, a trial fails with a chance under ¾·d·t⁴/min(1, 1 + t). That bound needs no log,
    and settles all but about one row in twenty.
    """
    d = single(shape) - 1 / 3
    c = 1 / sqrt(9 * d)
    fill_normal(stream, out)
    reserve = wide(-1.0)  # a draw a lane for the next failure, or -1 once that is used
    words = open_stream(stream)
    for row in strides(0, len(out)):
        x, (chance, words) = load(out, row), next_uniform(words)
        t = c * x
        root, square = 1 + t, t * t
        value = (d * root) * (root * root)
        if any_lane(chance * minimum(root, 1.0) < (0.75 * d) * (square * square)):
            value = _gamma_trial(d, c, x, log(1 - chance))
            if any_lane((value < 0) & (reserve < 0)):
                close_stream(stream, words)
                reserve = pair(gamma(stream, shape), gamma(stream, shape))
                words = open_stream(stream)
            value, reserve = where(value < 0, reserve, value), where(value < 0, -1.0, reserve)
        store(out, row, value)
    close_stream(stream, words)


@inline
def step_size(stream: Array) -> Lanes:
    """A factor between 0.2 and 1.4 for a random-walk proposal, which forgives rough tuning."""
    return 0.2 + 1.2 * uniform(stream)


@routine
def one_normal(stream: Array) -> float:
    """A single `normal`, in double precision."""
    return float(lane(double(normal(stream)), 0))


@routine
def one_uniform(stream: Array) -> float:
    """A single `uniform`, in double precision."""
    return float(lane(double(uniform(stream)), 0))


@routine
def one_gamma(stream: Array, shape: float) -> float:
    """A single `gamma`, in double precision."""
    return float(lane(double(gamma(stream, double(shape))), 0))


@routine
def accepts(stream: Array, log_ratio: float) -> bool:
    """A Metropolis decision. A NaN ratio is a rejection."""
    return bool(lane(log_uniform(stream), 0) < log_ratio)
