import numpy as np
import pytest
from arch.univariate import SkewStudent
from scipy.integrate import quad

from spillwatch.estimators.risk import skew_t
from spillwatch.estimators.risk.skew_t import SkewT

POINTS = np.array([0.001, 0.05, 0.4, 0.62, 0.9])


@pytest.mark.parametrize("skew", [-0.4, 0.0, 0.25])
def test_it_is_hansens_distribution_and_its_moments_are_integrals(skew):
    shape = SkewT(0.3, 1.7, 5.5, skew)
    standard = SkewStudent().ppf(POINTS, [shape.degrees, skew])
    np.testing.assert_allclose(shape.quantile(POINTS), shape.mean + shape.deviation * standard)
    np.testing.assert_allclose(shape.cdf(shape.quantile(POINTS)), POINTS)
    for share, edge, mean in zip(
        POINTS, shape.quantile(POINTS), shape.mean_below(POINTS), strict=True
    ):
        integral, _ = quad(lambda x: x * np.exp(shape.log_density(np.float64(x))), -np.inf, edge)
        assert mean == pytest.approx(integral / share, rel=1e-6)
    slices = shape.slices(1000)
    assert np.all(np.diff(slices) > 0)
    np.testing.assert_allclose(
        [slices[:50].mean(), slices.mean()], [shape.mean_below(POINTS)[1], shape.mean]
    )


def test_a_fit_recovers_the_truth_and_without_data_the_prior(generator):
    truth, prior = SkewT(0.2, 0.8, 5.0, -0.2), SkewT(0.0, 1.0, 10.0, 0.0)
    found = skew_t.fit(truth.quantile(generator.random(200_000)), prior, 300)
    np.testing.assert_allclose(found, truth, rtol=0.06)
    np.testing.assert_allclose(
        skew_t.fit(np.array([]), prior, 300).quantile(POINTS), prior.quantile(POINTS), atol=0.05
    )
