import numba
import numpy as np
import pytest
from scipy import stats

from spillwatch.estimators.kernels import paths
from spillwatch.estimators.kernels.banded import draw_banded
from spillwatch.estimators.kernels.lanes import double, lane
from tests.statistics import assert_gaussian


@numba.njit
def run(system, persistence, variance, start, stream, draws, vector):
    factors, begin = np.empty_like(system), (double(start[0]), double(start[1]))
    paths.factorise(system, factors, len(vector), double(persistence), double(variance), begin)
    for index in range(len(draws)):
        paths.draw_path(factors, stream, double(0.0), draws[index])
    paths.solve(factors, vector)


@numba.njit
def evidence(observed, precision, persistence, variance, start_variance):
    parameters = double(persistence), double(variance), double(start_variance)
    return lane(paths.log_evidence(observed, precision, *parameters), 0)


def lanes(values):
    return np.repeat(np.asarray(values, np.float32)[..., None], 8, axis=-1)


def prior(days, persistence, variance, start):
    lags = np.subtract.outer(np.arange(days), np.arange(days))
    response = np.tril(persistence ** np.abs(lags))
    shocks = np.array([start[1]] + [variance] * (days - 1))
    return response[:, 0] * start[0], response * shocks @ response.T


def test_draws_and_solve_match_a_dense_gaussian(generator, stream):
    days, start = 7, (0.5, 2.0)
    design = np.eye(days) * generator.normal(size=days) + np.eye(days, k=-1) * 0.6
    design[3] = 0  # a missing day
    y = generator.normal(size=days)
    quadratic, linear = design.T @ design, design.T @ y
    rows = np.stack([np.diag(quadratic), np.append(0, np.diag(quadratic, 1)), linear])
    system = np.repeat(rows[..., None], 8, axis=2).astype(np.float32)
    draws, vector = np.empty((5000, days, 8), np.float32), np.ones((days, 8), np.float32)

    run(system, 0.9, 0.3, start, stream, draws, vector)

    mean, covariance = prior(days, 0.9, 0.3, start)
    posterior = np.linalg.inv(np.linalg.inv(covariance) + quadratic)
    centre = posterior @ (np.linalg.solve(covariance, mean) + linear)
    assert_gaussian(draws.swapaxes(1, 2).reshape(-1, days), centre, posterior)
    np.testing.assert_allclose(vector[:, 0], posterior.sum(axis=1), rtol=1e-5)


def test_evidence_matches_a_dense_gaussian(generator):
    y, precision = generator.normal(size=70), generator.uniform(0.1, 9, 70)
    precision[3] = 0  # a missing day
    seen, covariance = precision > 0, prior(70, 0.9, 0.3, (0.0, 2.0))[1]
    noise = stats.norm(0, precision[seen] ** -0.5)
    marginal = stats.multivariate_normal(cov=covariance[seen][:, seen] + np.diag(noise.var()))
    exact = marginal.logpdf(y[seen]) - noise.logpdf(0).sum()
    np.testing.assert_allclose(
        evidence(lanes(y), lanes(precision), 0.9, 0.3, 2.0), exact, atol=5e-5
    )


@pytest.mark.parametrize("variance", [0.0005, 1e-6])
def test_single_precision_holds_over_thirty_years(generator, stream, variance):
    days = 8000
    y = np.cumsum(generator.normal(0, variance**0.5, days)) + generator.normal(size=days)
    system, vector = lanes([np.ones(days), np.zeros(days), y]), lanes(y)
    run(system, 1.0, variance, (0.0, 25.0), stream, np.empty((0, days, 8), np.float32), vector)

    mean, spread, expected = 0.0, 25.0, 0.0  # a Kalman filter in double precision
    for value in y:
        expected -= 0.5 * (np.log(spread + 1) + (value - mean) ** 2 / (spread + 1))
        mean += spread / (spread + 1) * (value - mean)
        spread = spread / (spread + 1) + variance
    assert abs(evidence(lanes(y), system[0], 1.0, variance, 25.0) - expected) < 2e-3
    np.testing.assert_allclose(vector[-1], mean, atol=1e-5)


def test_banded_draw_matches_a_dense_gaussian(generator, stream):
    reach = np.array([0, 1, 2, 1, 1, 2, 3, 4, 1, 3])
    days = len(reach)
    lags = np.subtract.outer(np.arange(days), np.arange(days))
    root = generator.uniform(0.3, 1, (days, days)) * ((lags >= 0) & (lags <= reach[:, None]))
    precision, linear = root @ root.T + np.eye(days), generator.normal(size=days)
    band = np.full((days, 5), np.nan)  # what lies outside the outline must not be read
    for day in range(days):
        band[day, : reach[day] + 1] = precision[day, day - reach[day] : day + 1][::-1]

    @numba.njit
    def draw(band, reach, linear, stream, draws):
        for index in range(len(draws)):
            draw_banded(band.copy(), reach, linear.copy(), stream, draws[index])

    draws = np.empty((40_000, days))
    draw(band, reach, linear, stream, draws)
    assert_gaussian(draws, np.linalg.solve(precision, linear), np.linalg.inv(precision))


@pytest.mark.parametrize("days", [1, 2, 3, 8, 9])
@pytest.mark.parametrize("start_variance", [2.0, paths.PINNED])
def test_readings_factorise_as_their_system_does(generator, days, start_variance):
    @numba.njit
    def both(observed, system, start, out):
        walk, begin = (double(0.9), double(1e-3)), (double(0.5), double(start))
        paths.factorise(system, out[0], len(observed), walk[0], walk[1], begin)
        paths.factorise_readings(observed, system[0], out[1], walk[0], walk[1], begin)

    y, precision = generator.normal(size=days), generator.uniform(0, 9, days).round()
    out = np.full((2, 3, days, 8), np.nan, np.float32)
    both(lanes(y), lanes([precision, 0 * y, precision * y]), start_variance, out)
    np.testing.assert_allclose(out[1], out[0], rtol=2e-5, atol=1e-8, equal_nan=False)
