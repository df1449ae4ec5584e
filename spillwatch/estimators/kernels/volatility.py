"""Stochastic volatility with Student-t shocks, eight series at a time.

A shock is e_t = exp(h_t/2)·sqrt(λ_t)·z_t, with λ_t ~ IG(ν/2, ν/2) and h an AR(1) with mean μ,
persistence φ and shock variance σ². The routines take ``square``, the e_t², and ``weight``, which
is positive where a shock is observed; elsewhere ``square`` is 0. All paths are ``(days, 8)``.
"""

import math

import numpy as np

from spillwatch.estimators.kernels.functions import (
    exp,
    inverse_gamma_log_kernel,
    log,
    maximum,
    minimum,
    normal_log_kernel,
    relative_weight,
    step_odds,
)
from spillwatch.estimators.kernels.jit import inline, routine
from spillwatch.estimators.kernels.lanes import (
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
from spillwatch.estimators.kernels.paths import COUPLING, DIAGONAL, LINEAR, log_evidence
from spillwatch.estimators.kernels.random import fill_gamma, log_uniform, normal, step_size, uniform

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
_MEAN = MIXTURE[:, 1].astype(np.float32)
_PRECISION = (1 / MIXTURE[:, 2]).astype(np.float32)
# A component's density at a gap from its mean is 2^(peak - decay·gap²), up to a constant.
_PEAK = np.log2(MIXTURE[:, 0] / np.sqrt(MIXTURE[:, 2])).astype(np.float32)
_DECAY = (0.5 / math.log(2) / MIXTURE[:, 2]).astype(np.float32)

# A shock under a tenth of a basis point counts as that, so exact zeros leave h finite.
SMALLEST_SQUARE = 1e-6


@inline
def student_log_constant(nu: Lanes) -> Lanes:
    """The log density of Student's t at zero."""
    return log_gamma(0.5 * nu + 0.5) - log_gamma(0.5 * nu) - 0.5 * exact_log(math.pi * nu)


@routine
def draw_tail(
    square: Array,
    weight: Array,
    log_variance: Array,
    current: tuple[Lanes, Lanes],
    step: Lanes,
    mu_prior: tuple[float, float],
    nu_range: tuple[float, float],
    stream: Array,
) -> tuple[Lanes, Lanes]:
    """A Metropolis step for ``current`` = (ν, μ), with λ summed out.

    Thinner tails need a larger scale to fit the same shocks, so μ and all of h move with ν.
    """
    nu, mu = current
    proposed = nu * exact_exp(step * step_size(stream) * normal(stream))
    shift = 1.5 * (1 / nu - 1 / proposed)
    old_scale, new_scale = single(1 / nu), single(exact_exp(0 - shift) / proposed)
    old_sum = new_sum = count = double(0.0)
    for day in range(len(square)):
        standardised = load(square, day) * exp(0 - load(log_variance, day))
        old_sum += log(1 + standardised * old_scale)
        new_sum += log(1 + standardised * new_scale)
        count += single(load(weight, day) > 0)
    ratio = (
        count * (student_log_constant(proposed) - student_log_constant(nu) - 0.5 * shift)
        + 0.5 * ((nu + 1) * old_sum - (proposed + 1) * new_sum)
        + (normal_log_kernel(mu + shift, mu_prior) - normal_log_kernel(mu, mu_prior))
        + exact_log(proposed / nu)
    )
    accepted = (log_uniform(stream) < ratio) & (proposed > nu_range[0]) & (proposed < nu_range[1])
    shift = where(accepted, shift, 0.0)
    for day in range(len(square)):
        store(log_variance, day, load(log_variance, day) + shift)
    return where(accepted, proposed, nu), mu + shift


@routine
def draw_weights(
    square: Array, log_variance: Array, nu: Lanes, stream: Array, inverse_weight: Array
) -> None:
    """Draw each 1/λ_t from its gamma conditional."""
    nu = single(nu)
    fill_gamma(stream, 0.5 * nu + 0.5, inverse_weight)
    for day in range(len(square)):
        rate = 0.5 * (nu + load(square, day) * exp(0 - load(log_variance, day)))
        store(inverse_weight, day, load(inverse_weight, day) / rate)


@routine
def draw_indicators(
    square: Array,
    weight: Array,
    inverse_weight: Array,
    log_variance: Array,
    mu: Lanes,
    stream: Array,
    cumulative: Array,
    system: Array,
) -> None:
    """Draw each day's mixture component, and write the Gaussian ``system`` it gives for h - μ.

    ``cumulative`` is working space, ``(COMPONENTS, 8)``.
    """
    mu = single(mu)
    # The logs go first, in a loop of their own: shorter loops overlap better in the processor.
    for day in range(len(square)):
        scaled = maximum(load(square, day), SMALLEST_SQUARE) * load(inverse_weight, day)
        store(system[LINEAR], day, log(scaled))
    for day in range(len(square)):
        observed = load(system[LINEAR], day)
        error = minimum(maximum(observed - load(log_variance, day), -30.0), 6.0)
        mass = single(0.0)
        for index in range(COMPONENTS):
            gap = error - _MEAN[index]
            mass += relative_weight(_PEAK[index] - gap * gap * _DECAY[index])
            store(cumulative, index, mass)
        threshold = uniform(stream) * mass
        mean, precision = single(_MEAN[0]), single(_PRECISION[0])
        for index in range(1, COMPONENTS):
            beyond = load(cumulative, index - 1) < threshold
            mean = where(beyond, _MEAN[index], mean)
            precision = where(beyond, _PRECISION[index], precision)
        precision = where(load(weight, day) > 0, precision, 0.0)
        store(system[DIAGONAL], day, precision)
        store(system[COUPLING], day, 0.0)
        store(system[LINEAR], day, precision * (observed - mean - mu))


@inline
def stationary_start(phi: Lanes, sigma2: Lanes) -> tuple[Lanes, Lanes]:
    """The mean and variance of h_0 - μ."""
    return double(0.0), sigma2 / (1 - phi * phi)


@routine
def draw_dynamics(
    system: Array,
    factors: Array,
    current: tuple[Lanes, Lanes],
    steps: Array,
    phi_prior: tuple[float, float],
    sigma2_prior: tuple[float, float],
    stream: Array,
) -> tuple[Lanes, Lanes]:
    """Two Metropolis steps for ``current`` = (φ, σ²), with the path h summed out.

    ``steps`` is the proposal's Cholesky factor, row by row, for (2 artanh φ, log σ²).
    """
    phi, sigma2 = new_phi, new_sigma2 = current
    density = double(-math.inf)
    for _ in range(3):  # the first round only evaluates the current point
        new_density = (
            log_evidence(
                system, factors, new_phi, new_sigma2, stationary_start(new_phi, new_sigma2)
            )
            + (normal_log_kernel(new_phi, phi_prior) + exact_log(1 - new_phi * new_phi))
            + inverse_gamma_log_kernel(new_sigma2, sigma2_prior)
        )
        accepted = log_uniform(stream) < new_density - density
        phi, sigma2 = where(accepted, new_phi, phi), where(accepted, new_sigma2, sigma2)
        density = where(accepted, new_density, density)
        size = step_size(stream)
        first, second = size * normal(stream), size * normal(stream)
        new_phi = 2 * step_odds(0.5 + 0.5 * phi, load(steps, 0) * first) - 1
        new_sigma2 = sigma2 * exact_exp(load(steps, 1) * first + load(steps, 2) * second)
    return phi, sigma2


@routine
def draw_level(
    log_variance: Array, phi: Lanes, sigma2: Lanes, prior: tuple[float, float], stream: Array
) -> Lanes:
    """Draw μ given the path."""
    days = len(log_variance)
    innovations = double(0.0)
    for day in range(1, days):
        innovations += load(log_variance, day) - phi * load(log_variance, day - 1)
    first, rest = 1 - phi * phi, 1 - phi
    precision = (first + (days - 1) * rest * rest) / sigma2 + 1 / prior[1]
    linear = (first * load(log_variance, 0) + rest * innovations) / sigma2 + prior[0] / prior[1]
    return linear / precision + normal(stream) / sqrt(precision)
