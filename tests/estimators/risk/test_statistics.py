"""Each test against an independent computation, and at its nominal rate."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.optimize import minimize

from spillwatch.estimators.risk import statistics as own
from spillwatch.estimators.risk.levels import CUTS
from spillwatch.estimators.risk.skew_t import SkewT

SHOCK = SkewT(0.0, 1.0, 6.0, -0.1)


def forecasts(generator, days, tail):
    """Returns, and their true VaR, ES and quantiles."""
    scale, tail = (
        np.exp(0.5 * np.sin(np.arange(days) / 40 + 9 * generator.random())),
        np.array(tail),
    )
    side = np.where(generator.random(days) < (1 - SHOCK.skew) / 2, SHOCK.skew - 1, SHOCK.skew + 1)
    returns = scale * side * np.abs(generator.standard_t(SHOCK.degrees, days))
    var, es = -scale * SHOCK.quantile(tail), -scale * SHOCK.mean_below(tail)
    return returns, var, es, np.outer(scale, SHOCK.quantile(CUTS))


def every_test(returns, var, es, quantiles, tail):
    breaches = returns <= -var
    return [
        own.kupiec(breaches, tail),
        own.christoffersen(breaches, tail),
        own.dynamic_quantile(breaches, var, tail),
        own.acerbi_szekely(returns, var, es, tail),
        own.calibration(returns, quantiles),
    ]


def test_the_basel_zones():
    """The committee's table for 250 days: green to 4 breaches, and red from 10."""
    zones = [own.traffic_light(count, 250, 0.01) for count in range(12)]
    assert zones == ["green"] * 5 + ["yellow"] * 5 + ["red"] * 2
    assert own.traffic_light(0, 3, 0.01) == "green"


def test_the_statistics_against_other_computations(generator):
    returns, var, es, quantiles = forecasts(generator, 800, 0.05)
    returns[100:104] = -9
    kupiec, conditional, dynamic, z2, calibration = every_test(returns, var, es, quantiles, 0.05)
    hits = (returns <= -var).astype(int)

    counts = [hits.sum(), 800 - hits.sum()]
    assert kupiec[:2] == pytest.approx(tuple(stats.power_divergence(counts, [40, 760], lambda_=0)))
    logit = sm.Logit(hits[1:], sm.add_constant(hits[:-1])).fit(disp=0)
    ratio = 2 * (logit.llf - stats.bernoulli.logpmf(hits[1:], 0.05).sum())
    assert conditional[:2] == pytest.approx((ratio, stats.chi2.sf(ratio, 2)))
    lags = [hits[4 - lag : -lag] - 0.05 for lag in range(1, 5)]
    ols = sm.OLS(hits[4:] - 0.05, np.column_stack([np.ones(796), var[4:], *lags])).fit()
    assert dynamic.statistic == pytest.approx((ols.fittedvalues**2).sum() / (0.05 * 0.95), rel=1e-3)
    terms = [r / (800 * 0.05 * e) for r, v, e in zip(returns, var, es, strict=True) if r + v < 0]
    assert z2.statistic == pytest.approx(1 + sum(terms))
    pit = SHOCK.cdf(returns / var * -SHOCK.quantile(np.array(0.05)))
    assert calibration[:2] == pytest.approx(
        tuple(stats.chisquare(np.histogram(pit, 20, (0, 1))[0]))
    )

    first, second = (own.tick_loss(returns, size * var, 0.05) for size in (1, 1.3))
    hac = sm.OLS(first - second, np.ones(800)).fit(cov_type="HAC", cov_kwds={"maxlags": 6})
    assert own.diebold_mariano(first, second).statistic == pytest.approx(hac.tvalues[0])


def test_the_losses_are_least_at_the_true_var_and_es():
    returns, tail = SHOCK.slices(20_000), np.array(0.025)
    truth = -SHOCK.quantile(tail), -SHOCK.mean_below(tail).item()
    tick = minimize(
        lambda x: own.tick_loss(returns, x[0], 0.025).mean(), [1.0], method="Nelder-Mead"
    )
    joint = minimize(
        lambda x: own.fz0_loss(returns, *x, 0.025).mean(), [1, 2], method="Nelder-Mead"
    )
    np.testing.assert_allclose([*tick.x, *joint.x], [truth[0], *truth], rtol=2e-3)
    assert own.fz0_loss(np.array(-3.0), 2.0, 2.5, 0.05) == pytest.approx(8 + 0.8 + np.log(2.5) - 1)


@pytest.mark.parametrize(
    ("tail", "days", "runs"),
    [
        (0.05, 500, 300),
        *(pytest.param(tail, 2000, 1000, marks=pytest.mark.slow) for tail in (0.05, 0.01)),
    ],
)
def test_right_forecasts_are_rejected_at_about_the_nominal_rate(generator, tail, days, runs):
    p_values = []
    for _ in range(runs):
        returns, var, es, quantiles = forecasts(generator, days, tail)
        rivals = (
            own.tick_loss(returns, var * generator.uniform(0.7, 1.3, days), tail) for _ in "ab"
        )
        tests = [*every_test(returns, var, es, quantiles, tail), own.diebold_mariano(*rivals)]
        p_values.append([test.p_value for test in tests])
    rates = (np.array(p_values) <= 0.05).mean(axis=0)
    print(tail, days, rates)
    # Counts of breaches are whole numbers, so their tests cannot hit 5% exactly.
    np.testing.assert_allclose(rates, 0.05, atol=0.01 + 3 * np.sqrt(0.05 * 0.95 / runs))


def test_wrong_forecasts_are_rejected(generator):
    returns, var, es, quantiles = forecasts(generator, 2000, 0.05)
    assert all(test.p_value < 0.01 for test in every_test(1.4 * returns, var, es, quantiles, 0.05))
    assert (
        own.acerbi_szekely(np.where(returns < -var, 2 * returns, returns), var, es, 0.05).p_value
        < 0.01
    )


def test_the_confidence_set_keeps_equals_and_drops_the_worse(generator):
    runs = [own.confidence_set(generator.normal([1, 1.5, 1], 1, (200, 3))) for _ in range(60)]
    p_values = np.array([[test.p_value for test in run] for run in runs])
    assert (p_values[:, 1] < 0.1).all()
    assert 0 < (p_values[:, [0, 2]].min(axis=1) < 0.1).mean() < 0.25


def test_what_cannot_be_tested_says_so(generator):
    returns, *others = forecasts(generator, 120, 0.01)
    notes = [test.note for test in every_test(np.abs(returns), *others, 0.01)]
    assert notes == ["", "no breach to follow", "no breaches", "no breaches", ""]
    short = every_test(*forecasts(generator, 3, 0.01), 0.01)
    assert [test.note for test in short] == ["needs 30 days, and has 3"] * 4 + [
        "needs 100 days, and has 3"
    ]
    assert own.diebold_mariano(returns, returns).note == "the losses do not differ"
