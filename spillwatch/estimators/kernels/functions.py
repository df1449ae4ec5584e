"""Elementary functions on vectors. The fast ones are single precision and have no branches."""

import math
from typing import TypeAlias

import numpy as np
from numpy.polynomial import Polynomial
from numpy.polynomial.chebyshev import chebpts1

from spillwatch.estimators.kernels.jit import inline
from spillwatch.estimators.kernels.lanes import (
    Array,
    Lanes,
    day_before,
    double,
    exact_exp,
    exact_log,
    from_bits,
    single,
    to_bits,
    where,
    whole,
    wide,
)

_LN2 = math.log(2.0)
_LN2_HEAD = 355 / 512  # few enough bits that an exponent times it is exact
_ROUNDER = 1.5 * 2**23  # adding it leaves the nearest integer in a single's low bits
_SQRT_HALF_BITS = 0x3F3504F3
_ONE_BITS = 0x3F800000
_EXPONENT, _MANTISSA = 0xFF800000, 0x007FFFFF
OCTAVE = 2.0**23  # a factor of 2, in the unit that weights take their exponent in
NAT = OCTAVE / _LN2  # a factor of e


def interpolate(points: Array, values: Array) -> tuple[float, ...]:
    """The coefficients of the polynomial through these points, the constant first."""
    series = np.polynomial.polynomial.polyfit(points, values, len(points) - 1)
    return tuple(series.round(11).tolist())


def _nodes(low: float, high: float, count: int) -> Array:
    return (high + low) / 2 + (high - low) / 2 * chebpts1(count)


# Polynomials through Chebyshev points: 2^(m-1) on [1, 2]; log₂(1+r)/r; and 2·artanh(s)/s in s².
_POWER_SERIES = interpolate(_nodes(1, 2, 5), 2 ** _nodes(0, 1, 5))
_SMALL_SERIES = tuple(-2 * one for one in _POWER_SERIES)
_M = np.array([0.999, 1.25, 1.65, 1.95])  # these keep it inside the range of `small_weight`
_ROUGH_SERIES = interpolate(_M, -(2**_M))
_R = _nodes(math.sqrt(0.5) - 1, math.sqrt(2) - 1, 6)
_QUICK_LOG_SERIES = interpolate(_R, OCTAVE * np.log2(1 + _R) / _R)
_Q = _nodes(0, 1, 6)
_BEND = Polynomial(interpolate(_Q, np.log2(1 + _Q) / _Q - 1)) * Polynomial([0, OCTAVE])
_BEND_SERIES = tuple(_BEND(Polynomial([-1, 1])).coef.tolist())  # log₂ m - (m - 1), on [1, 2]
_S = (3 - math.sqrt(8)) * chebpts1(6)[3:]
_LOG_SERIES = interpolate(_S**2, 2 * np.arctanh(_S) / _S)

Product: TypeAlias = tuple[Lanes, Lanes]  # a mantissa, and a power of two that cannot overflow


@inline
def maximum(left: Lanes, right: Lanes) -> Lanes:
    """The larger of the two; a NaN on the left is passed on."""
    return where(right > left, right, left)


@inline
def minimum(left: Lanes, right: Lanes) -> Lanes:
    """The smaller of the two; a NaN on the left is passed on."""
    return where(right < left, right, left)


@inline
def ramp(first: int) -> Lanes:
    """``first`` on a stride's first day, and one more on its second."""
    return day_before(wide(first), wide(first + 1))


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
def _split_power(exponent: Lanes) -> tuple[Lanes, Lanes]:
    """The whole octaves, in the place of a single's exponent, and 1 plus the rest."""
    word = whole(maximum(exponent, -60 * OCTAVE))
    return word & _EXPONENT, from_bits((word & _MANTISSA) | _ONE_BITS)


@inline
def relative_weight(exponent: Lanes) -> Lanes:
    """2^(exponent/`OCTAVE`) to a relative 5e-6, at half the cost of `exp`.

    The result must be under 2^100. It is raised to 2^-60 if lower, so no sum of weights is zero.
    """
    (octaves, m), (c0, c1, c2, c3, c4) = _split_power(exponent), _POWER_SERIES
    return from_bits(to_bits(c0 + m * (c1 + m * (c2 + m * (c3 + m * c4)))) + octaves)


@inline
def small_weight(exponent: Lanes) -> Lanes:
    """Twice `relative_weight`, for an exponent of -1 or less, with one instruction fewer.

    The polynomial lies strictly between -4 and -2. Flipping its sign and exponent bits by those of
    the negative octaves then leaves just their sum with a single's bias.
    """
    (octaves, m), (c0, c1, c2, c3, c4) = _split_power(exponent), _SMALL_SERIES
    return from_bits(to_bits(c0 + m * (c1 + m * (c2 + m * (c3 + m * c4)))) ^ octaves)


@inline
def rough_weight(exponent: Lanes) -> Lanes:
    """`small_weight` to 1e-4, for a mixture that is itself further than that from exact."""
    (octaves, m), (c0, c1, c2, c3) = _split_power(exponent), _ROUGH_SERIES
    return from_bits(to_bits(c0 + m * (c1 + m * (c2 + m * c3))) ^ octaves)


@inline
def quick_exp(x: Lanes, factor: float) -> Lanes:
    """e^(factor·x) to a relative 7e-6, held between 2^-60 and 2^60."""
    return relative_weight(minimum(x * (factor * NAT), 60 * OCTAVE))


@inline
def log_octaves(x: Lanes) -> Lanes:
    """`OCTAVE` times `quick_log2`."""
    bits = to_bits(x)
    exponent = (bits - _SQRT_HALF_BITS) & _EXPONENT
    r = from_bits(bits - exponent) - 1
    c0, c1, c2, c3, c4, c5 = _QUICK_LOG_SERIES
    return single(exponent) + r * (c0 + r * (c1 + r * (c2 + r * (c3 + r * (c4 + r * c5)))))


@inline
def log_origin(added: Lanes) -> Lanes:
    """For `log_plus`. ``added`` is in the unit of `OCTAVE`, and under 100 of those."""
    return _ONE_BITS - whole(double(added) + _BEND_SERIES[0])


@inline
def log_plus(x: Lanes, origin: Lanes) -> Lanes:
    """`log_octaves` of an x of 1 or more, plus what its `log_origin` adds, at less cost.

    A single's bits are nearly its log already. Near 1, the error is up to an absolute 2e-6.
    """
    m, (_, c1, c2, c3, c4, c5, c6) = from_bits((to_bits(x) & _MANTISSA) | _ONE_BITS), _BEND_SERIES
    return single(to_bits(x) - origin) + m * (
        c1 + m * (c2 + m * (c3 + m * (c4 + m * (c5 + m * c6))))
    )


@inline
def quick_log2(x: Lanes) -> Lanes:
    """log₂ x to an absolute 5e-6 and a relative 1e-5. It needs no division, so waits less."""
    return log_octaves(x) * (1 / OCTAVE)


@inline
def log(x: Lanes) -> Lanes:
    """ln x to a relative 4e-7, for finite x of at least 1e-37."""
    bits = to_bits(single(x))
    exponent = (bits - _SQRT_HALF_BITS) & _EXPONENT
    mantissa = from_bits(bits - exponent)  # between √½ and √2
    s = (mantissa - 1) / (mantissa + 1)
    z = s * s
    c0, c1, c2 = _LOG_SERIES
    return single(exponent) * (_LN2 * 2.0**-23) + s * (c0 + z * (c1 + z * c2))


@inline
def new_product(like: Lanes) -> Product:
    """1, as wide as ``like``. A running product gives a sum of logs at a third of the cost."""
    zero = to_bits(single(like)) & 0
    return from_bits(zero + _ONE_BITS), zero


@inline
def multiply(product: Product, factor: Lanes) -> Product:
    """The product times a ``factor`` between 1e-37 and 1e37."""
    bits = to_bits(product[0] * factor)
    return from_bits((bits & _MANTISSA) | _ONE_BITS), product[1] + (bits >> 23)


@inline
def log_product(product: Product, factors: int) -> Lanes:
    """The log, in double precision, of a product of so many ``factors``."""
    return double(product[1] - 127 * factors) * _LN2 + log(product[0])


@inline
def multiply_modest(product: Product, factor: Lanes, day: int) -> Product:
    """`multiply`, at a third of the cost, for a ``factor`` a day between 1e-9 and 1e9."""
    if day & 3:
        return product[0] * factor, product[1]
    return multiply(product, factor)


@inline
def log_modest(product: Product, days: int) -> Lanes:
    """`log_product`, after `multiply_modest` on so many ``days`` from 0."""
    return log_product(product, (days + 3) // 4)


@inline
def normal_tail(x: Lanes) -> tuple[Lanes, Lanes]:
    """Pr(Z > x) to an absolute 4e-7, and the density at x (Abramowitz and Stegun, 26.2.17)."""
    density = exp(-0.5 * x * x) * (1 / math.sqrt(2 * math.pi))
    t = 1 / (1 + 0.2316419 * maximum(x, 0 - x))
    series = 1.781477937 + t * (-1.821255978 + t * 1.330274429)
    tail = density * t * (0.319381530 + t * (-0.356563782 + t * series))
    return where(x < 0, 1 - tail, tail), density


@inline
def logit(probability: Lanes) -> Lanes:
    """The log odds, in double precision."""
    return exact_log(probability / (1 - probability))


@inline
def logistic(log_odds: Lanes) -> Lanes:
    """The reverse of `logit`."""
    return 1 / (1 + exact_exp(0 - log_odds))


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
    return (0 - prior[0]) * exact_log(x) - prior[1] / x
