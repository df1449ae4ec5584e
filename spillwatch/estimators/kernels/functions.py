"""Elementary functions on vectors. The fast ones are single precision and have no branches."""

import math

import numpy as np

from spillwatch.estimators.kernels.jit import inline
from spillwatch.estimators.kernels.lanes import (
    Lanes,
    exact_exp,
    exact_log,
    from_bits,
    single,
    to_bits,
    where,
)

_LN2 = math.log(2.0)
_LN2_HEAD = 355 / 512  # few enough bits that an exponent times it is exact
_ROUNDER = 1.5 * 2**23  # adding it leaves the nearest integer in a single's low bits
_SQRT_HALF_BITS = 0x3F3504F3
_ONE_BITS = 0x3F800000
# 2^r on [-½, ½], interpolated at the five Chebyshev points.
_NODES = 0.5 * np.polynomial.chebyshev.chebpts1(5)
_POWER_SERIES = tuple(np.polynomial.polynomial.polyfit(_NODES, 2**_NODES, 4).round(9).tolist())


@inline
def maximum(left: Lanes, right: Lanes) -> Lanes:
    """The larger of the two; a NaN on the left is passed on."""
    return where(right > left, right, left)


@inline
def minimum(left: Lanes, right: Lanes) -> Lanes:
    """The smaller of the two; a NaN on the left is passed on."""
    return where(right < left, right, left)


@inline
def exp(x: Lanes) -> Lanes:
    """e^x to a relative 4e-7. The argument is held within ±80, clear of overflow and denormals."""
    x = minimum(maximum(single(x), -80.0), 80.0)
    shifted = x * (1 / _LN2) + _ROUNDER
    power = shifted - _ROUNDER
    r = x - power * _LN2_HEAD - power * (_LN2 - _LN2_HEAD)
    z = r * r  # the terms go in pairs (Estrin), as these loops wait on latency
    series = (1 + r) + z * (1 / 2 + r * (1 / 6)) + z * z * (1 / 24 + r * (1 / 120) + z * (1 / 720))
    return series * from_bits((to_bits(shifted) << 23) + _ONE_BITS)


@inline
def relative_weight(power: Lanes) -> Lanes:
    """2^power to a relative 4e-6, at half the cost of `exp`, for weighing alternatives.

    The power must be under 100. It is raised to -60 if lower, so no sum of weights is zero.
    """
    power = maximum(power, -60.0)
    shifted = power + _ROUNDER
    r = power - (shifted - _ROUNDER)
    c0, c1, c2, c3, c4 = _POWER_SERIES
    series = c0 + r * (c1 + r * (c2 + r * (c3 + r * c4)))
    return from_bits(to_bits(series) + (to_bits(shifted) << 23))


@inline
def log(x: Lanes) -> Lanes:
    """ln x to a relative 4e-7, for finite x of at least 1e-37."""
    bits = to_bits(single(x)) + (_ONE_BITS - _SQRT_HALF_BITS)
    mantissa = from_bits((bits & 0x007FFFFF) + _SQRT_HALF_BITS)  # between √½ and √2
    s = (mantissa - 1) / (mantissa + 1)
    z = s * s
    series = (2 + z * (2 / 3)) + z * z * (2 / 5 + z * (2 / 7))
    return (single(bits >> 23) - 127) * _LN2 + s * series


@inline
def normal_tail(x: Lanes) -> tuple[Lanes, Lanes]:
    """Pr(Z > x) to an absolute 4e-7, and the density at x (Abramowitz and Stegun, 26.2.17)."""
    density = exp(-0.5 * x * x) * (1 / math.sqrt(2 * math.pi))
    t = 1 / (1 + 0.2316419 * maximum(x, 0 - x))
    series = 1.781477937 + t * (-1.821255978 + t * 1.330274429)
    tail = density * t * (0.319381530 + t * (-0.356563782 + t * series))
    return where(x < 0, 1 - tail, tail), density


@inline
def step_odds(probability: Lanes, step: Lanes) -> Lanes:
    """The probability whose log odds are ``step`` higher, in double precision."""
    odds = exact_exp(step) * probability
    return odds / (odds + (1 - probability))


@inline
def normal_log_kernel(x: Lanes, prior: tuple[float, float]) -> Lanes:
    """The log density, less its constant, of a normal prior (mean, variance)."""
    return (x - prior[0]) * (x - prior[0]) * (-0.5 / prior[1])


@inline
def inverse_gamma_log_kernel(x: Lanes, prior: tuple[float, float]) -> Lanes:
    """The log density, less its constant, of log x when x has an inverse gamma (shape, scale)."""
    return -prior[0] * exact_log(x) - prior[1] / x
