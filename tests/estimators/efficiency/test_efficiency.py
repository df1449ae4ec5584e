import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.mlemodel import MLEModel

from spillwatch.estimators.efficiency import constant, errors, hansen
from spillwatch.estimators.efficiency.degree import LARGEST, degrees
from spillwatch.estimators.efficiency.varying import Varying, null_degrees
from tests.statistics import assert_mean

PENALTY = 1e4


def sample(generator, periods, markets, slope=0.3):
    returns = generator.normal(0.5, 4, (periods, markets)) + generator.normal(0, 3, (periods, 1))
    for t in range(1, periods):
        returns[t] += slope * returns[t - 1]
    return returns


def by_equation(found):
    """(markets, periods, regressors)."""
    return found.coefficients.transpose(2, 0, 1, 3).reshape(
        len(found.intercepts), len(found.coefficients), -1
    )


@pytest.mark.parametrize(("markets", "lags"), [(1, 1), (1, 3), (3, 1), (2, 2)])
def test_it_equals_the_stacked_least_squares_and_a_kalman_smoother(generator, markets, lags):
    returns = sample(generator, 70, markets)
    returns[30, 0] = np.nan
    found = Varying.of(returns, lags, PENALTY)
    design, used = constant.lagged(returns, lags)
    design, (periods, size) = np.nan_to_num(design), (len(design), markets * lags)
    spread = np.einsum("ts,tk->tsk", np.eye(periods), design[:, 1:]).reshape(periods, -1)
    steps = np.sqrt(PENALTY) * np.kron(np.eye(periods) - np.eye(periods, k=-1), np.eye(size))
    stacked = np.block([[design[used, :1], spread[used]], [np.zeros((len(steps), 1)), steps]])
    for market, ours in enumerate(by_equation(found)):
        targets = returns[lags:, market]
        dense = np.linalg.lstsq(stacked, np.append(targets[used], np.zeros(len(steps))))[0]
        np.testing.assert_allclose(
            [found.intercepts[market], *ours.ravel()], dense, atol=1e-8, rtol=0
        )

        noise = np.diag([0, *[1 / PENALTY] * size])
        model = MLEModel(np.where(used, targets, np.nan), size + 1, k_posdef=size + 1)
        model["design"], model["obs_cov"], model["state_cov"] = (
            design.T[None].copy(),
            [[1.0]],
            noise,
        )
        model["transition"] = model["selection"] = np.eye(size + 1)
        start = model.ssm.initialization = Initialization(size + 1)
        start.set(0, "diffuse")
        start.set((1, size + 1), "known", stationary_cov=noise[1:, 1:])
        states = model.ssm.smooth().smoothed_state
        np.testing.assert_allclose(ours, states[1:].T, atol=1e-8, rtol=0)
        np.testing.assert_allclose(found.intercepts[market], states[0], atol=1e-8, rtol=0)


def test_percent_and_decimals_give_the_same(generator):
    returns = sample(generator, 200, 2)
    percent, decimal = Varying.of(returns, 2, PENALTY), Varying.of(returns / 100, 2, 1)
    np.testing.assert_allclose(percent.coefficients, decimal.coefficients, atol=1e-12)
    one, other = constant.estimate(returns, 2), constant.estimate(returns / 100, 2)
    np.testing.assert_allclose(one.errors[1:], other.errors[1:])
    assert hansen.tests(one).joint == pytest.approx(hansen.tests(other).joint)


def test_the_responses_sum_to_the_multipliers_whose_norm_is_the_degree(generator):
    found = Varying.of(sample(generator, 150, 4), 2, PENALTY)
    multipliers, degree, flagged = found.long_run()
    assert not flagged.any()
    np.testing.assert_allclose(np.eye(4) + found.responses(200).sum(axis=0), multipliers, atol=1e-9)
    lanes = np.repeat(found.coefficients.swapaxes(1, 2).reshape(148, -1, 1), 8, axis=2)
    np.testing.assert_allclose(degrees(lanes, 4)[:, 3], degree, rtol=4e-4)


def test_a_unit_root_is_flagged_and_capped():
    slopes = np.array([0.5, 0.96, 1.0, 1.3])[:, None, None, None]
    multipliers, degree, flagged = Varying(np.zeros(1), slopes).long_run()
    assert flagged.tolist() == [False, True, True, True] == np.isnan(multipliers).ravel().tolist()
    np.testing.assert_allclose(degree, [1, LARGEST, LARGEST, 1.3 / 0.3])
    np.testing.assert_allclose(
        degrees(np.repeat(slopes[:, 0], 8, axis=2), 1)[:, 0], degree, rtol=1e-6
    )


@pytest.mark.parametrize("method", ["wild", "bootstrap", "monte_carlo"])
@pytest.mark.parametrize("markets", [1, 3])
def test_under_efficiency_the_bands_cover_what_they_claim(generator, method, markets):
    covered = []
    for seed in range(400):
        returns = sample(generator, 120, markets, slope=0)
        degree = Varying.of(returns, 1, PENALTY).long_run()[1][-1]
        null = null_degrees(returns, 1, PENALTY, method, 200, [seed], 1, last=1)[0]
        covered.append(np.quantile(null, 0.025) <= degree <= np.quantile(null, 0.975))
    assert_mean(covered, 0.95)


def test_the_bands_do_not_depend_on_the_threads_or_on_how_many_periods_are_asked(generator):
    returns = sample(generator, 80, 2)
    whole = null_degrees(returns, 1, PENALTY, "wild", 300, [1], 2, last=79)
    assert whole.shape == (79, 300)
    np.testing.assert_array_equal(
        whole[-1:], null_degrees(returns, 1, PENALTY, "wild", 300, [1], 1, 1)
    )


def test_lags_are_chosen_and_the_errors_are_newey_and_wests(generator):
    returns = generator.normal(size=(1500, 1)) * generator.lognormal(0, 0.5, (1500, 1))
    assert constant.choose_lags(returns, 6) == 1
    for t in range(3, 1500):
        returns[t] += 0.3 * returns[t - 3]
    assert constant.choose_lags(returns, 6) == 3
    ours = constant.estimate(returns, 3)
    theirs = [
        sm.OLS(returns[3:], ours.design).fit(cov_type="HAC", cov_kwds={"maxlags": lags})
        for lags in range(40)
    ]
    np.testing.assert_allclose(ours.coefficients[:, 0], theirs[0].params)
    assert ours.adjusted_r2[0] == pytest.approx(theirs[0].rsquared_adj)
    assert min(np.abs(ours.errors[:, 0] / one.bse - 1).max() for one in theirs) < 1e-9


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda returns: returns[:20], "19 of the 36"),
        (lambda returns: returns[:1], "0 of the 36"),
        (lambda returns: returns[:, [0, 0]], "singular"),
        (lambda returns: 0 * returns + 1, "singular"),
        (lambda returns: np.resize([1.0, -1.0], (100, 1)), "singular"),
    ],
)
def test_what_admits_no_var_is_refused(generator, spoil, cause):
    with pytest.raises(constant.Unfit, match=cause):
        constant.choose_lags(spoil(sample(generator, 100, 2)), 6)


def test_hansens_statistics_follow_their_definition_and_find_a_break(generator):
    fit = constant.estimate(returns := sample(generator, 300, 2), 1)
    products = np.array([np.outer(e, e)[np.tril_indices(2)] for e in fit.residuals])
    slopes = [np.kron(e, x) for e, x in zip(fit.residuals, fit.design, strict=True)]
    scores = np.column_stack([slopes, products - products.mean(axis=0)])
    sums, spread = scores.cumsum(axis=0), scores.T @ scores
    single, joint = hansen.tests(fit)
    np.testing.assert_allclose(single, np.mean(sums**2, axis=0) / np.diag(spread))
    assert joint == pytest.approx(np.mean([s @ np.linalg.solve(spread, s) for s in sums]))
    assert hansen.p_value(joint, 9) > 0.01
    returns[150:] = sample(generator, 150, 2, slope=-0.5)
    assert hansen.p_value(hansen.tests(constant.estimate(returns, 1)).joint, 9) < 0.01


@pytest.mark.parametrize(
    ("freedom", "printed"),
    {
        1: [0.74, 0.58, 0.46, 0.39, 0.35, 0.24],
        2: [1.07, 0.89, 0.75, 0.67, 0.61, 0.47],
        10: [3.04, 2.76, 2.53, 2.40, 2.29, 2.03],
        25: [6.17, 5.80, 5.49, 5.30, 5.15, 4.77],
        50: [11.06, 10.57, 10.17, 9.91, 9.72, 9.20],
        100: [20.41, 19.76, 19.22, 18.87, 18.61, 17.90],
    }.items(),
)
def test_the_critical_values_are_those_of_table_a2(freedom, printed):
    """The table is simulated, and has two decimals."""
    for level, value in zip((0.01, 0.025, 0.05, 0.075, 0.1, 0.2), printed, strict=True):
        ours = optimize.brentq(lambda x, a=level: hansen.p_value(x, freedom) - a, 0.1, 30)
        assert ours == pytest.approx(value, abs=0.01, rel=0.003)


def test_the_p_values_equal_the_closed_form_for_two_degrees_of_freedom():
    points, k = np.array([0.05, 0.3, 1, 3, 50]), np.arange(1, 200)[:, None]
    exact = 2 * np.sum((-1.0) ** (k + 1) * np.exp(-((k * np.pi) ** 2) * points / 2), axis=0)
    np.testing.assert_allclose(hansen.p_value(points, 2), exact, atol=1e-9, rtol=0)


@pytest.mark.parametrize(("markets", "lags", "cells"), [(1, 1, 10**6), (2, 2, 1)])
def test_the_paths_errors_are_the_dense_sandwich(generator, monkeypatch, markets, lags, cells):
    monkeypatch.setattr(errors, "_CELLS", cells)
    returns = sample(generator, 70, markets)
    returns[30, 0] = np.nan
    found = Varying.of(returns, lags, PENALTY)
    design, used = constant.lagged(returns, lags)
    design, (periods, size) = np.nan_to_num(design) * used[:, None], (len(design), markets * lags)
    spread = np.einsum("ts,tk->tsk", np.eye(periods), design[:, 1:]).reshape(periods, -1)
    steps = np.sqrt(PENALTY) * np.kron(np.eye(periods) - np.eye(periods, k=-1), np.eye(size))
    stacked = np.block([[design[:, :1], spread], [np.zeros((len(steps), 1)), steps]])
    effects, reach = np.linalg.pinv(stacked)[:, :periods], errors.bandwidth(used.sum())
    ours = found._replace(coefficients=errors.hac_errors(returns, found, PENALTY))
    last = errors.hac_errors(returns, found, PENALTY, slice(-1, None))
    np.testing.assert_allclose(last, ours.coefficients[-1:], rtol=1e-8)
    for target, own in zip(np.nan_to_num(returns[lags:]).T * used, by_equation(ours), strict=True):
        scores = effects * (target - stacked[:periods] @ effects @ target)
        expected = sm.stats.sandwich_covariance.S_hac_simple(scores.T, reach)
        np.testing.assert_allclose(own.ravel(), np.sqrt(np.diag(expected))[1:], rtol=1e-6)
