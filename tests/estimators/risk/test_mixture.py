import numpy as np
import pytest
from scipy import optimize, stats

from spillwatch.estimators.risk.mixture import tail_risk

LEVELS = np.array([0.95, 0.975, 0.99])


def risk(means, deviations):
    out = np.empty((2, 3, 8))
    tail_risk(np.float32(means), np.float32(deviations), LEVELS, out)
    return out


def test_one_normal():
    mean, deviation = np.linspace(-2, 2, 8), np.geomspace(0.01, 30, 8)
    var, es = risk([mean], [deviation])
    z = stats.norm.ppf(LEVELS)[:, None]
    np.testing.assert_allclose(var, z * deviation - mean, rtol=5e-4)
    np.testing.assert_allclose(
        es, stats.norm.pdf(z) / (1 - LEVELS[:, None]) * deviation - mean, rtol=5e-4
    )


def test_lumpy_mixtures_match_a_slow_root_and_integral(generator):
    means = generator.normal(size=(200, 8)) * np.geomspace(0.1, 20, 8)
    means[:7] -= 40  # a far cluster that holds 3.5%
    deviations = np.exp(generator.normal(size=(200, 8)) * np.linspace(2, 0.1, 8))
    var, es = risk(means, deviations)
    for lane in range(8):
        mixture = stats.norm(means[:, lane], deviations[:, lane])
        for index, level in enumerate(LEVELS):
            root = optimize.brentq(lambda x, m=mixture, a=1 - level: m.cdf(x).mean() - a, -1e4, 1e4)
            below = root - np.append(0, np.geomspace(1e-3, 1e4, 3000))
            shortfall = -np.trapezoid(mixture.cdf(below[:, None]).mean(axis=1), below) / (1 - level)
            assert var[index, lane] == pytest.approx(-root, rel=1e-3)
            assert es[index, lane] == pytest.approx(shortfall - root, rel=1e-3)


def test_narrow_components_that_lie_far_apart_as_after_a_wild_tick(generator):
    for _ in range(100):
        means = generator.normal(0, 200, (1, 8)) * generator.normal(1, 1, (400, 8))
        deviations = np.exp(generator.normal(generator.uniform(-2, 1), 0.5, (400, 8)))
        var = risk(means, deviations)[0]
        beyond = stats.norm.cdf(-var[:, None], means, deviations).mean(axis=1)
        np.testing.assert_allclose(beyond / (1 - LEVELS[:, None]), 1, atol=2e-3)


def test_a_broken_lane_gives_nan_and_spares_the_rest():
    deviations = np.ones((4, 8))
    deviations[0, 2] = np.nan
    var, es = risk(np.zeros((4, 8)), deviations)
    assert np.isnan([var[:, 2], es[:, 2]]).all()
    np.testing.assert_allclose(var[:, 3], stats.norm.ppf(LEVELS), rtol=1e-3)
