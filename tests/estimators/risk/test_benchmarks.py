import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from scipy import stats

from spillwatch.estimators.contagion.simulate import simulate
from spillwatch.estimators.risk.benchmarks import BENCHMARKS


@pytest.fixture
def returns(generator):
    return simulate(1, 700, generator).returns[:, 0]


@pytest.mark.parametrize("name", BENCHMARKS)
def test_no_forecast_knows_its_own_return_or_a_later_one(returns, name):
    changed = np.concatenate([returns[:600], -9 * returns[600:]])
    one, other = (BENCHMARKS[name](series, [100, 500]) for series in (returns, changed))
    np.testing.assert_array_equal(one[:501], other[:501])
    assert one.shape == (600, 25) and (one[:, 3:6] >= one[:, :3]).all()
    np.testing.assert_allclose(one[:, 6], -one[:, 0])


def test_against_the_libraries_own_forecasts(returns):
    window = returns[-251:-1]
    var = -np.quantile(window, 0.01)
    expected = [var, -window[window <= -var].mean()]
    np.testing.assert_allclose(BENCHMARKS["historical"](returns, [500])[-1, [2, 5]], expected)
    variance = pd.Series(returns[:-1] ** 2).ewm(alpha=0.06).mean().iloc[-1]
    assert BENCHMARKS["ewma"](returns, [500])[-1, 2] == pytest.approx(
        stats.norm.isf(0.01) * variance**0.5
    )
    for name, asymmetry, dist, shapes in ("garch_t", 0, "t", 1), ("gjr_skewt", 1, "skewt", 2):
        model = arch_model(returns, o=asymmetry, dist=dist)
        fitted = model.fit(last_obs=500, disp="off")
        deviation = fitted.forecast(start=499).variance.to_numpy()[:-1, 0] ** 0.5
        var = -fitted.params["mu"] - deviation * model.distribution.ppf(
            0.01, fitted.params.to_numpy()[-shapes:]
        )
        np.testing.assert_allclose(BENCHMARKS[name](returns, [500])[:, 2], var, rtol=5e-3)
