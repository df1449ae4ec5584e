"""Stochastic volatility with Student-t shocks, eight series at a time.

A shock is e_t = exp(h_t/2)·sqrt(λ_t)·z_t, with λ_t ~ IG(ν/2, ν/2) and h an AR(1) with mean μ,
persistence φ and shock variance σ². The routines take ``square``, the e_t², and ``weight``, which
is positive where a shock is observed; elsewhere ``square`` is 0. All paths are ``(days, 8)``.
"""

import math

import numpy as np

from spillwatch.estimators.kernels.functions import (
    NAT,
    exp,
    inverse_gamma_log_kernel,
    log_product,
    maximum,
    minimum,
    multiply,
    new_product,
    normal_log_kernel,
    quick_exp,
    quick_log2,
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
    load,
    log_gamma,
    single,
    sqrt,
    store,
    where,
)
from spillwatch.estimators.kernels.metropolis import choose, offsets, pick
from spillwatch.estimators.kernels.paths import COUPLING, DIAGONAL, LINEAR, log_evidence
from spillwatch.estimators.kernels.random import fill_gamma, fill_uniform, normal, step_size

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
_TABLE = np.concatenate(
    [-_DECAY, 2 * _DECAY * MIXTURE[:, 1], _CONSTANT, MIXTURE[:, 1], 1 / MIXTURE[:, 2]]
)
# A tile holds that table, where instructions can read it directly, and some days' running masses.
_SQUARES, _LINEARS, _CONSTANTS, _MEANS, _PRECISIONS, _MASSES = range(0, 6 * COMPONENTS, COMPONENTS)
_BATCH = (4 * TILE - _MASSES) // COMPONENTS

# A shock under a tenth of a basis point counts as that, so exact zeros leave h finite.
SMALLEST_SQUARE = 1e-6


@inline
def student_log_constant(nu: Lanes) -> Lanes:
    """The log density of Student's t at zero."""
    return log_gamma(0.5 * nu + 0.5) - log_gamma(0.5 * nu) - 0.5 * exact_log(math.pi * nu)


@routine
def standardise(square: Array, log_variance: Array, out: Array) -> None:
    """Write e_t²·exp(-h_t) to ``out``."""
    for day in range(len(square)):
        store(out, day, load(square, day) * quick_exp(load(log_variance, day), -1.0))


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
    """A Metropolis move of ``current`` = (ν, μ), with λ summed out. Returns ν and a shift.

    Thinner tails need a larger scale to fit the same shocks, so μ and all of h are to be shifted.
    """
    nu = current[0] * exact_exp(step * step_size(stream) * offsets(stream))
    shift = 1.5 * (1 / current[0] - 1 / nu)
    scale = single(exact_exp(0 - shift) / nu)
    product, count = new_product(scale), single(0.0)
    for day in range(len(standardised)):
        product = multiply(product, 1 + load(standardised, day) * scale)
        count += single(load(weight, day) > 0)
    density = (
        count * (student_log_constant(nu) - 0.5 * shift)
        - 0.5 * (nu + 1) * log_product(product, len(standardised))
        + (normal_log_kernel(current[1] + shift, mu_prior) + exact_log(nu))
    )
    chosen = choose(where((nu > nu_range[0]) & (nu < nu_range[1]), density, -math.inf), stream)
    return pick(nu, chosen), pick(shift, chosen)


@routine
def draw_weights(
    standardised: Array, shift: Lanes, nu: Lanes, stream: Array, inverse_weight: Array, spare: Array
) -> None:
    """Draw each 1/λ_t from its gamma conditional, h having risen by ``shift``."""
    half_nu, scale = single(0.5 * nu), single(0.5 * exp(0 - shift))
    fill_gamma(stream, half_nu + 0.5, inverse_weight, spare)
    for day in range(len(standardised)):
        rate = half_nu + scale * load(standardised, day)
        store(inverse_weight, day, load(inverse_weight, day) / rate)


@inline
def _accumulate(errors: Array, start: int, days: int, tile: Array) -> None:
    """For each of some days, the running sum of the components' densities at its error."""
    for index in range(COMPONENTS):
        square, linear = load(tile, _SQUARES + index), load(tile, _LINEARS + index)
        constant = load(tile, _CONSTANTS + index)
        for day in range(days):
            error, row = load(errors, start + day), _MASSES + day * COMPONENTS + index
            mass = rough_weight((error * square + linear) * error + constant)
            store(tile, row, mass + load(tile, row - 1) if index else mass)


@inline
def _component(tile: Array, first: int, chance: Lanes) -> tuple[Lanes, Lanes]:
    """The mean and precision of the component that a uniform number picks."""
    threshold = chance * load(tile, first + COMPONENTS - 1)
    mean, precision = load(tile, _MEANS), load(tile, _PRECISIONS)
    for index in range(1, COMPONENTS):
        beyond = load(tile, first + index - 1) < threshold
        mean = where(beyond, load(tile, _MEANS + index), mean)
        precision = where(beyond, load(tile, _PRECISIONS + index), precision)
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
    system: Array,
) -> None:
    """Draw each day's mixture component, and write the Gaussian ``system`` it gives for h - μ.

    ``levels`` is μ, and a shift still to be added to ``log_variance``. ``square`` is overwritten
    with the noisy observations of h - μ. ``tile`` is working space, ``(4·TILE, 8)``.
    """
    mu, offset = single(levels[0]), single(levels[0] - levels[1])
    fill_uniform(stream, system[LINEAR])
    # The logs go first, in a loop of their own: shorter loops overlap better in the processor.
    for day in range(len(square)):
        scaled = maximum(load(square, day), SMALLEST_SQUARE) * load(inverse_weight, day)
        observed = quick_log2(scaled) * math.log(2) - mu
        error = observed + (offset - load(log_variance, day))
        store(square, day, observed)
        store(system[DIAGONAL], day, minimum(maximum(error, -30.0), 6.0))
    for row in range(_MASSES):
        store(tile, row, _TABLE[row])
    for start in range(0, len(square), _BATCH):
        days = range(start, min(start + _BATCH, len(square)))
        _accumulate(system[DIAGONAL], start, len(days), tile)
        for day in days:
            chance = load(system[LINEAR], day)
            mean, precision = _component(tile, _MASSES + (day - start) * COMPONENTS, chance)
            observed = load(square, day) - mean
            precision = where(load(weight, day) > 0, precision, 0.0)
            store(square, day, observed)
            store(system[DIAGONAL], day, precision)
            store(system[COUPLING], day, 0.0)
            store(system[LINEAR], day, precision * observed)


@inline
def stationary_start(phi: Lanes, sigma2: Lanes) -> tuple[Lanes, Lanes]:
    """The mean and variance of h_0 - μ."""
    return double(0.0), sigma2 / (1 - phi * phi)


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
    """A Metropolis move of ``current`` = (φ, σ²), with the path h summed out.

    ``steps`` is the proposal's Cholesky factor, row by row, for (2 artanh φ, log σ²).
    """
    size = step_size(stream)
    first, second = size * offsets(stream), size * offsets(stream)
    phi = 2 * step_odds(0.5 + 0.5 * current[0], load(steps, 0) * first) - 1
    sigma2 = current[1] * exact_exp(load(steps, 1) * first + load(steps, 2) * second)
    density = (
        log_evidence(observed, precision, phi, sigma2, stationary_start(phi, sigma2)[1])
        + (normal_log_kernel(phi, phi_prior) + exact_log(1 - phi * phi))
        + inverse_gamma_log_kernel(sigma2, sigma2_prior)
    )
    chosen = choose(density, stream)
    return pick(phi, chosen), pick(sigma2, chosen)


@routine
def draw_level(
    log_variance: Array, phi: Lanes, sigma2: Lanes, prior: tuple[float, float], stream: Array
) -> Lanes:
    """Draw μ given the path."""
    days = len(log_variance)
    summed = double(0.0)
    for day in range(days):
        summed += load(log_variance, day)
    innovations = (summed - load(log_variance, 0)) - phi * (summed - load(log_variance, days - 1))
    first, rest = 1 - phi * phi, 1 - phi
    precision = (first + (days - 1) * rest * rest) / sigma2 + 1 / prior[1]
    linear = (first * load(log_variance, 0) + rest * innovations) / sigma2 + prior[0] / prior[1]
    return linear / precision + normal(stream) / sqrt(precision)
