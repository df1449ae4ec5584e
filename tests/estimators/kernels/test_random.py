import numba
import numpy as np
import pytest
from scipy import stats

from spillwatch.estimators.kernels import random
from spillwatch.estimators.kernels.lanes import double, store
from tests.statistics import assert_gaussian, assert_mean


def sample(function, stream, rows, dtype=np.float32):
    @numba.njit
    def fill(stream, out):
        for row in range(len(out)):
            store(out, row, function(stream))

    out = np.empty((rows, 8), dtype)
    fill(stream, out)
    return out


def test_bits_are_xoshiro128_plus_plus(stream):
    stream[:, 3] = [1, 2, 3, 4]
    # The reference implementation's first outputs from this state.
    expected = [641, 1573767, 3222811527, 3517856514, 836907274, 4247214768]
    assert sample(random.bits, stream, 6, np.uint32)[:, 3].tolist() == expected


def test_uniform(stream):
    draws = sample(random.uniform, stream, 100_000).ravel()
    assert 0 < draws.min() < draws.max() < 1
    assert stats.kstest(draws, "uniform").pvalue > 1e-3


def test_normal_with_its_tails_and_no_dependence(stream):
    draws = np.empty((1_000_001, 8), np.float32)
    numba.njit(lambda stream, out: random.fill_normal(stream, out))(stream, draws)
    assert stats.kstest(draws[:100_000].ravel(), "norm").pvalue > 1e-3
    for limit in 2, 3, 4:
        assert_mean(draws.ravel() > limit, stats.norm.sf(limit))
        assert_mean(draws.ravel() < -limit, stats.norm.sf(limit))
    pairs = draws[:100_000].reshape(-1, 16).astype(float)
    assert_gaussian(pairs, np.zeros(16), np.eye(16))
    assert_mean(pairs[:, :8] ** 2 * pairs[:, 8:] ** 2, 1)


@pytest.mark.parametrize("shape", [1.0, 1.5, 5.0, 25.5, 4000.0])
def test_gamma(stream, shape):
    draws = np.empty((50_000, 8), np.float32)
    fill_gamma(stream, shape, draws)
    assert stats.kstest(draws.ravel(), stats.gamma(shape).cdf).pvalue > 1e-3
    assert_mean(draws.ravel() < stats.gamma(shape).ppf(0.001), 0.001)


@pytest.mark.parametrize("shapes", [(0.3, 0.8), (5000.0, 0.8), (12.0, 12.0)])
def test_beta(stream, shapes):
    @numba.njit(no_cpython_wrapper=True)
    def draw(stream):
        return random.beta(stream, double(shapes[0]), double(shapes[1]))

    draws = sample(draw, stream, 10_000, np.float64).ravel()
    assert stats.kstest(draws, stats.beta(*shapes).cdf).pvalue > 1e-3


def test_forked_streams_are_unrelated(stream):
    @numba.njit
    def first_draws(stream, out):
        child = np.empty_like(stream)
        for row in range(0, len(out), 3):
            random.fork(stream, child)
            store(out, row, random.normal(child))
            store(out, row + 1, random.normal(child))
            store(out, row + 2, random.normal(stream))

    first_draws(stream, draws := np.empty((120_000, 8)))
    assert_gaussian(draws.reshape(-1, 6, 8).swapaxes(1, 2).reshape(-1, 6), np.zeros(6), np.eye(6))


def test_gamma_of_nan_ends(stream):
    draws = np.zeros((4, 8), np.float32)
    fill_gamma(stream, np.nan, draws)
    assert np.isnan(draws).all()


@numba.njit(error_model="numpy")
def fill_gamma(stream, shape, out):
    random.fill_gamma(stream, double(shape), out)
