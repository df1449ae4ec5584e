import numba
import numpy as np
import pytest
from scipy import special, stats

from spillwatch.estimators.kernels import volatility
from spillwatch.estimators.kernels.lanes import TILE, double, store
from tests.statistics import assert_chain_mean, assert_mean

WEIGHTS, MEANS, VARIANCES = volatility.MIXTURE.T


def lanes(values):
    return np.repeat(np.asarray(values, np.float32)[..., None], 8, axis=-1)


def test_the_mixture_has_the_moments_of_log_chi_square():
    mean = WEIGHTS @ MEANS
    assert WEIGHTS.sum() == pytest.approx(1)
    assert mean == pytest.approx(-1.2703, abs=1e-4)
    assert WEIGHTS @ (VARIANCES + MEANS**2) - mean**2 == pytest.approx(4.934, abs=1e-3)


@numba.njit
def indicators(square, weight, stream):
    certainty, space = np.empty_like(square), np.empty((11 * TILE, 8), np.float32)
    ones, zeros = np.ones_like(square), np.zeros_like(square)
    volatility.draw_indicators(
        square, weight, ones, zeros, (double(0.0), double(0.0)), stream, space, certainty
    )
    return certainty


@pytest.mark.parametrize("error", [-13.0, -4.0, 0.0, 2.5, 4.0])
def test_indicators_follow_their_exact_probabilities(stream, error):
    square = lanes(np.full(20_000, np.exp(error)))
    precision = indicators(square, np.ones_like(square), stream).ravel()
    exact = special.softmax(np.log(WEIGHTS) + stats.norm.logpdf(error, MEANS, VARIANCES**0.5))
    assert_mean(np.isclose(precision[:, None], 1 / VARIANCES), exact)


def test_a_zero_shock_stays_finite_and_a_missing_one_says_nothing(stream):
    certainty = indicators(readings := lanes([0, 0]), lanes([1, 0]), stream)
    assert np.isfinite(readings).all()
    assert (certainty[0] > 0).all() and not certainty[1].any()


def test_t_weights_are_inverse_gamma(stream):
    @numba.njit
    def draw(square, stream, out):
        volatility.draw_weights(square, double(0.2), double(7.0), stream, out)

    square = lanes(np.full(10_001, 9.0 * np.exp(-0.3)))
    out = np.empty_like(square)
    draw(square, stream, out)
    exact = stats.gamma(4, scale=2 / (7 + 9 * np.exp(-0.5)))
    assert stats.kstest(out.ravel(), exact.cdf).pvalue > 1e-3


def test_the_tail_move_samples_nu_along_its_ridge(generator, stream):
    @numba.njit
    def chain(square, stream, out):
        path, weight = np.zeros_like(square), np.ones_like(square)
        nu, mu = double(8.0), double(0.0)
        for row in range(len(out)):
            standardised = square * np.exp(-path)
            nu, shift = volatility.draw_tail(
                standardised, weight, (nu, mu), double(0.8), (0.3, 0.1), (2.0, 50.0), stream
            )
            mu += shift
            for day in range(len(path)):
                store(path, day, mu)
            store(out, row, nu)

    shocks, draws = generator.standard_t(5, 60), np.empty((40_000, 8))
    chain(lanes(shocks**2), stream, draws)
    nu = np.linspace(2, 50, 4001)
    level = 1.5 * (1 / 8 - 1 / nu)
    density = stats.t.logpdf(shocks[:, None], nu, scale=np.exp(level / 2)).sum(axis=0)
    exact = special.softmax(density + stats.norm.logpdf(level, 0.3, 0.1**0.5))
    assert_chain_mean(np.log(draws).mean(axis=1), exact @ np.log(nu))


def test_phi_and_sigma2_follow_their_posterior_with_the_path_summed_out(generator, stream):
    @numba.njit
    def chain(system, steps, stream, out):
        current = double(0.5), double(0.3)
        for row in range(out.shape[1]):
            current = volatility.draw_dynamics(
                system[0], system[1], current, steps, (0.6, 0.2), (4.0, 1.0), stream
            )
            store(out[0], row, current[0])
            store(out[1], row, current[1])

    days = 10
    z, draws = generator.normal(size=days).cumsum() * 0.6, np.empty((2, 20_000, 8))
    steps = lanes([1.2, -0.2, 0.8]).astype(float)
    chain(lanes([z, np.full(days, 2)]), steps, stream, draws)

    phi, sigma2 = np.meshgrid(np.linspace(-0.9975, 0.9975, 400), np.geomspace(0.02, 8, 100))
    phi, sigma2 = phi.ravel(), sigma2.ravel()
    lags = np.abs(np.subtract.outer(np.arange(days), np.arange(days)))
    covariance = (sigma2 / (1 - phi**2))[:, None, None] * phi[:, None, None] ** lags + np.eye(
        days
    ) / 2
    likelihood = -0.5 * (np.linalg.slogdet(covariance)[1] + np.linalg.inv(covariance) @ z @ z)
    prior = (
        stats.norm.logpdf(phi, 0.6, 0.2**0.5) + stats.invgamma.logpdf(sigma2, 4) + np.log(sigma2)
    )
    exact = special.softmax(likelihood + prior)
    assert_chain_mean(draws.mean(axis=2).T, [exact @ phi, exact @ sigma2])


def test_mu_given_the_path(generator, stream):
    @numba.njit
    def draw(path, stream, out):
        for row in range(len(out)):
            store(
                out, row, volatility.draw_level(path, double(0.7), double(0.4), (1.0, 2.0), stream)
            )

    path, draws = generator.normal(size=6), np.empty((10_000, 8))
    draw(lanes(path), stream, draws)
    lags = np.abs(np.subtract.outer(np.arange(6), np.arange(6)))
    precision = np.linalg.inv(0.4 / (1 - 0.49) * 0.7**lags)
    variance = 1 / (precision.sum() + 1 / 2)
    exact = stats.norm(variance * ((precision @ path).sum() + 1 / 2), variance**0.5)
    assert stats.kstest(draws.ravel(), exact.cdf).pvalue > 1e-3
