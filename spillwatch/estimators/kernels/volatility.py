"""Stochastic volatility with Student-t shocks, eight series at a time.

A shock is e_t = exp(h_t/2)·sqrt(λ_t)·z_t, with λ_t ~ IG(ν/2, ν/2) and h an AR(1) with mean μ,
persistence φ and shock variance σ². The routines take ``square``, the e_t², and ``weight``, which
is positive where a shock is observed; elsewhere ``square`` is 0. All paths are ``(days, 8)``.
"""

import math

import numpy as np

from spillwatch.estimators.kernels.days import strides
from spillwatch.estimators.kernels.functions import (
    NAT,
    exp,
    inverse_gamma_log_kernel,
    log_modest,
    log_octaves,
    maximum,
    minimum,
    multiply_modest,
    new_product,
    normal_log_kernel,
    rough_weight,
    step_odds,
)
from spillwatch.estimators.kernels.jit import inline, routine
from spillwatch.estimators.kernels.lanes import (
    TILE,
    Array,
    Lanes,
    double,
    exact_exp,
    exact_log,
    fold,
    load,
    log_gamma,
    single,
    sqrt,
    store,
    where,
    wide,
)
from spillwatch.estimators.kernels.metropolis import choose, offsets, pick
from spillwatch.estimators.kernels.paths import log_evidence
from spillwatch.estimators.kernels.random import (
    close_stream,
    fill_gamma,
    next_uniform,
    normal,
    open_stream,
    step_size,
)

# Omori, Chib, Shephard and Nakajima (2007): log χ²(1) as ten normals. Weight, mean, variance.
# The means are final: they already hold the -1.2704.
MIXTURE = np.array(
    [
        [0.00609, 1.92677, 0.11265],
        [0.04775, 1.34744, 0.17788],
        [0.13057, 0.73504, 0.26768],
        [0.20674, 0.02266, 0.40611],
        [0.22715, -0.85173, 0.62699],
        [0.18842, -1.97278, 0.98583],
        [0.12047, -3.46788, 1.57469],
        [0.05591, -5.55246, 2.54498],
        [0.01575, -8.68384, 4.16591],
        [0.00115, -14.65000, 7.33342],
    ]
)
COMPONENTS = len(MIXTURE)
# A component's density at x is the weight of square·x² + linear·x + constant.
_DECAY = 0.5 * NAT / MIXTURE[:, 2]
_CONSTANT = NAT * np.log(MIXTURE[:, 0] / np.sqrt(MIXTURE[:, 2])) - _DECAY * MIXTURE[:, 1] ** 2
_SQUARES, _LINEARS = -_DECAY, 2 * _DECAY * MIXTURE[:, 1]
_MEANS, _PRECISIONS = MIXTURE[:, 1].copy(), 1 / MIXTURE[:, 2]
_BATCH = TILE - 2  # days whose running masses a tile holds, and after them their errors
_ERRORS = COMPONENTS * _BATCH

# A shock under a tenth of a basis point counts as that, so exact zeros leave h finite.
SMALLEST_SQUARE = 1e-6


@inline
def student_log_constant(nu: Lanes) -> Lanes:
    """The log density of Student's t at zero."""
    return log_gamma(0.5 * nu + 0.5) - log_gamma(0.5 * nu) - 0.5 * exact_log(math.pi * nu)


@routine
def count_observed(weight: Array) -> Lanes:
    """The number of shocks."""
    counts = wide(0.0)
    for day in strides(0, len(weight)):
        counts += single(load(weight, day) > 0)
    return fold(counts)


@routine
def propose_tail(
    current: tuple[Lanes, Lanes],
    step: Lanes,
    mu_prior: tuple[float, float],
    nu_range: tuple[float, float],
    count: Lanes,
    stream: Array,
) -> tuple[Lanes, Lanes, Lanes]:
    """Four packed ν; their shifts; and the log of their priors and of ``count`` t's constants.

    Thinner tails need a larger scale to fit the same shocks, so μ and all of h are to be shifted.
    """
    nu = current[0] * exact_exp(step * step_size(stream) * offsets(stream))
    shift = 1.5 * (1 / current[0] - 1 / nu)
    density = count * (student_log_constant(nu) - 0.5 * shift)
    density += normal_log_kernel(current[1] + shift, mu_prior) + exact_log(nu)
    return nu, shift, where((nu > nu_range[0]) & (nu < nu_range[1]), density, -math.inf)


@routine
def draw_tail(
    standardised: Array,
    weight: Array,
    current: tuple[Lanes, Lanes],
    step: Lanes,
    mu_prior: tuple[float, float],
    nu_range: tuple[float, float],
    stream: Array,
) -> tuple[Lanes, Lanes]:
    """A Metropolis move of ``current`` = (ν, μ), with λ summed out. Returns ν and a shift."""
    count = count_observed(weight)
    nu, shift, density = propose_tail(current, step, mu_prior, nu_range, count, stream)
    scale = single(exact_exp(0 - shift) / nu)
    product = new_product(scale)
    for day in range(len(standardised)):
        product = multiply_modest(product, 1 + load(standardised, day) * scale, day)
    chosen = choose(density - 0.5 * (nu + 1) * log_modest(product, len(standardised)), stream)
    return pick(nu, chosen), pick(shift, chosen)


@routine
def draw_weights(
    standardised: Array, shift: Lanes, nu: Lanes, stream: Array, inverse_weight: Array
) -> None:
    """Draw each 1/λ_t from its gamma conditional, h having risen by ``shift``."""
    half_nu, scale = single(0.5 * nu), single(0.5 * exp(0 - shift))
    for start in range(0, len(standardised), 8 * TILE):
        out = inverse_weight[start : start + 8 * TILE]
        fill_gamma(stream, half_nu + 0.5, out)
        for row in strides(0, len(out)):
            store(out, row, load(out, row) / (half_nu + scale * load(standardised, row + start)))


@inline
def _accumulate(days: int, tile: Array) -> None:
    """For each of some days, the running sum of the components' densities at its error."""
    for day in strides(0, days):
        error, mass = load(tile, day + _ERRORS), wide(0.0)
        for index in range(COMPONENTS):
            exponent = (error * _SQUARES[index] + _LINEARS[index]) * error + _CONSTANT[index]
            mass = mass + rough_weight(exponent) if index else rough_weight(exponent)
            store(tile, day + index * _BATCH, mass)


@inline
def _component(tile: Array, day: int, chance: Lanes) -> tuple[Lanes, Lanes]:
    """The mean and precision of the component that a uniform number picks."""
    threshold = chance * load(tile, day + (COMPONENTS - 1) * _BATCH)
    mean, precision = wide(_MEANS[0]), wide(_PRECISIONS[0])
    for index in range(1, COMPONENTS):
        beyond = load(tile, day + (index - 1) * _BATCH) < threshold
        mean = where(beyond, _MEANS[index], mean)
        precision = where(beyond, _PRECISIONS[index], precision)
    return mean, precision


@routine
def draw_indicators(
    square: Array,
    weight: Array,
    inverse_weight: Array,
    log_variance: Array,
    levels: tuple[Lanes, Lanes],
    stream: Array,
    tile: Array,
    certainty: Array,
) -> None:
    """Draw each day's mixture component, which makes its square a noisy reading of h - μ.

    ``square`` is overwritten with the readings, and ``certainty`` gets their precisions.
    ``levels`` is μ, and a shift still to be added to ``log_variance``. ``tile`` is working space,
    ``(11·TILE, 8)``.
    """
    mu, offset, words = single(levels[0]), single(levels[0] - levels[1]), open_stream(stream)
    # Three loops, as short ones overlap better in the processor than one long one.
    for start in range(0, len(square), _BATCH):
        days = min(_BATCH, len(square) - start)
        for row in strides(0, days):
            day = row + start
            scaled = maximum(load(square, day), SMALLEST_SQUARE) * load(inverse_weight, day)
            observed = log_octaves(scaled) * (1 / NAT) - mu
            error = observed + (offset - load(log_variance, day))
            store(square, day, observed)
            store(tile, row + _ERRORS, minimum(maximum(error, -30.0), 6.0))
        _accumulate(days, tile)
        for row in strides(0, days):
            day, (chance, words) = row + start, next_uniform(words)
            mean, precision = _component(tile, row, chance)
            store(square, day, load(square, day) - mean)
            store(certainty, day, where(load(weight, day) > 0, precision, 0.0))
    close_stream(stream, words)


@inline
def stationary_start(phi: Lanes, sigma2: Lanes) -> tuple[Lanes, Lanes]:
    """The mean and variance of h_0 - μ."""
    return double(0.0), sigma2 / (1 - phi * phi)


@routine
def propose_dynamics(
    current: tuple[Lanes, Lanes],
    steps: Array,
    phi_prior: tuple[float, float],
    sigma2_prior: tuple[float, float],
    stream: Array,
) -> tuple[Lanes, Lanes, Lanes]:
    """Four packed φ and σ², and their log prior.

    ``steps`` is the proposal's Cholesky factor, row by row, for (2 artanh φ, log σ²).
    """
    size = step_size(stream)
    first, second = size * offsets(stream), size * offsets(stream)
    phi = 2 * step_odds(0.5 + 0.5 * current[0], load(steps, 0) * first) - 1
    sigma2 = current[1] * exact_exp(load(steps, 1) * first + load(steps, 2) * second)
    density = normal_log_kernel(phi, phi_prior) + exact_log(1 - phi * phi)
    return phi, sigma2, density + inverse_gamma_log_kernel(sigma2, sigma2_prior)


@routine
def draw_dynamics(
    observed: Array,
    precision: Array,
    current: tuple[Lanes, Lanes],
    steps: Array,
    phi_prior: tuple[float, float],
    sigma2_prior: tuple[float, float],
    stream: Array,
) -> tuple[Lanes, Lanes]:
    """A Metropolis move of ``current`` = (φ, σ²), with the path h summed out."""
    phi, sigma2, density = propose_dynamics(current, steps, phi_prior, sigma2_prior, stream)
    density += log_evidence(observed, precision, phi, sigma2, stationary_start(phi, sigma2)[1])
    chosen = choose(density, stream)
    return pick(phi, chosen), pick(sigma2, chosen)


@routine
def draw_level(
    log_variance: Array, phi: Lanes, sigma2: Lanes, prior: tuple[float, float], stream: Array
) -> Lanes:
    """Draw μ given the path."""
    days = len(log_variance)
    sums = double(wide(0.0))
    for day in strides(0, days):
        sums += load(log_variance, day)
    summed = fold(sums)
    innovations = (summed - load(log_variance, 0)) - phi * (summed - load(log_variance, days - 1))
    first, rest = 1 - phi * phi, 1 - phi
    precision = (first + (days - 1) * rest * rest) / sigma2 + 1 / prior[1]
    linear = (first * load(log_variance, 0) + rest * innovations) / sigma2 + prior[0] / prior[1]
    return linear / precision + normal(stream) / sqrt(precision)
