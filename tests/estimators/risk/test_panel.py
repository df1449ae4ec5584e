"""The panel forecaster: each block against a slow answer, and the whole on known truths."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import minimize

from spillwatch.estimators.contagion.simulate import simulate
from spillwatch.estimators.risk import books
from spillwatch.estimators.risk.levels import TAILS
from spillwatch.estimators.risk.panel import estimation
from spillwatch.estimators.risk.panel.features import build, recent_mean
from spillwatch.estimators.risk.panel.prediction import predict
from spillwatch.estimators.risk.panel.priors import PRIORS
from spillwatch.estimators.risk.skew_t import SkewT


def ones(returns, more=0):
    return np.ones((len(returns) + more, returns.shape[1]), int)


def forecast(returns, coefficients=None, spans=None, ahead=None, ranges=None):
    spans = ones(returns, 1) if spans is None else spans
    features, ahead = (
        build(returns, spans[:-1], ranges),
        ones(returns)[0] if ahead is None else ahead,
    )
    return predict(
        features, spans[-1], ahead, coefficients or estimation.estimate(features, PRIORS)
    )


@pytest.fixture(scope="module")
def returns():
    return simulate(6, 1200, np.random.default_rng(4)).returns


def test_the_features_are_weighted_means_of_the_past_alone(returns):
    holed = np.where(np.random.default_rng(1).random(returns.shape) < 0.1, np.nan, returns)
    expected = pd.DataFrame(holed).ewm(halflife=8).mean().fillna(0)
    np.testing.assert_allclose(recent_mean(holed, 8), expected, atol=1e-12)
    whole, early = build(holed, ones(holed)), build(holed[:300], ones(holed[:300]))
    np.testing.assert_array_equal(whole.own[:, :300], early.own)
    np.testing.assert_array_equal(whole.shared[:, :300], early.shared)


def test_the_scale_is_the_mode_of_its_posterior(returns):
    features = build(returns[:150, :3], ones(returns[:150, :3]))
    following = np.where(features.typical, returns[1:151, :3], np.nan)

    def cost(free):
        scale = np.exp(features.log_scale(free[:-3]) + free[-3:])
        prior = PRIORS.precision * np.sum((free[:-3] - PRIORS.centres(features)) ** 2)
        prior += estimation.LEVEL_PRECISION * np.sum(free[-3:] ** 2)
        return prior / 2 - np.nansum(stats.t.logpdf(following, estimation.DEGREES, scale=scale))

    slow = minimize(cost, np.zeros(24)).x
    np.testing.assert_allclose(
        np.concatenate(estimation.fit_scale(features, following, PRIORS)), slow, atol=1e-4
    )


def test_leverage_and_skew_are_recovered_against_the_prior(generator):
    """Here volatility follows rises, and the skew is to the right."""
    shock, variance = SkewT(-0.3, 0.8, 7.0, 0.2), np.ones(8)
    returns = shock.quantile(generator.random((4000, 8)))
    truth = np.empty_like(returns)
    for day, row in enumerate(returns):
        truth[day] = np.sqrt(variance)
        row *= truth[day]
        variance = 0.03 + 0.88 * variance + 0.16 * np.maximum(row, 0) ** 2
    found = estimation.estimate(build(returns[:3000], ones(returns[:3000])), PRIORS)
    assert SkewT(*found.shock).skew == pytest.approx(0.2, abs=0.025)
    assert SkewT(*found.shock).degrees == pytest.approx(7, abs=1.2)
    assert found.scale[4:8].sum() > 0.1 > sum(PRIORS.own[4:8])
    var = np.array([forecast(returns[:day], found).risk()[0, 2] for day in range(3000, 4000, 25)])
    errors = np.log(var / (-shock.quantile(TAILS)[2] * truth[3000::25]))
    assert abs(errors.mean()) < 0.03 and errors.std() < 0.1


def test_a_lead_is_found_and_none_is_made_up(generator):
    moves, shocks = generator.normal(size=(3000, 5)), generator.standard_t(8, (3000, 5))
    shocks[:, 0] += 0.4 * moves[:, 4]
    leads = estimation.fit_leads(moves, shocks)
    assert leads[4, 0] == pytest.approx(0.4, abs=0.06)
    assert np.abs(leads[:, 1:]).max() < 0.04


def test_a_markets_unit_changes_only_its_own_figures(returns):
    units = np.array([1, 1, 50, 1, 0.3, 1])
    np.testing.assert_allclose(
        forecast(returns * units).risk(), forecast(returns).risk() * units, rtol=1e-3
    )


def test_breaches_come_at_their_rate_out_of_sample_also_after_a_holiday(generator):
    true = simulate(10, 1600, generator).returns
    returns, spans = true.copy(), ones(true, 1)
    for day in range(1000, 1599, 2):
        for market in generator.choice(10, 2, replace=False):
            returns[day, market], spans[day + 1, market] = np.nan, 2
            returns[day + 1, market] += true[day, market]
    found = estimation.estimate(build(returns[:1000], spans[:1000]), PRIORS)
    predictions = [forecast(returns[:day], found, spans[: day + 1]) for day in range(1000, 1600)]
    shocks = np.array(
        [(returns[1000 + n] - one.centre) / one.scale for n, one in enumerate(predictions)]
    )
    for span in 1, 2:
        levels = predictions[0].shock.cdf(shocks[(spans[1000:-1] == span) & np.isfinite(shocks)])
        assert np.mean((levels < 0.05) | (levels > 0.95)) == pytest.approx(0.1, abs=0.035)


@pytest.fixture(scope="module")
def prediction(returns):
    return forecast(returns)


def test_a_book_of_one_market_has_that_markets_figures(prediction):
    risk = books.measure(np.array([2e6]), prediction.scenarios(np.array([3]), 0))
    np.testing.assert_allclose([risk.var, risk.es], prediction.risk()[..., 3], rtol=1e-5)
    np.testing.assert_allclose(risk.var_money, -2e6 * np.expm1(-risk.var / 100), rtol=1e-6)


@settings(max_examples=20)
@given(st.lists(st.floats(-1e9, 1e9).filter(lambda x: abs(x) > 1e-3), min_size=2, max_size=6))
def test_contributions_are_the_slopes_of_the_es_and_sum_to_it(prediction, values):
    values, scenarios = np.array(values), prediction.scenarios(np.arange(len(values)), 0)
    risk, profit = books.measure(values, scenarios), np.sort(values @ np.expm1(scenarios / 100))
    np.testing.assert_allclose(
        risk.contributions.sum(axis=1), [-profit[:n].mean() for n in (1600, 800, 320)]
    )
    larger = values * np.append(1 + 1e-6, np.ones(len(values) - 1))
    slope = (books.measure(larger, scenarios).es_money - risk.es_money) / 1e-6
    np.testing.assert_allclose(slope, risk.contributions[:, 0], atol=1e-3 * risk.es_money[0])
    alone = sum(books.measure(values[[n]], scenarios[[n]]).es_money for n in range(len(values)))
    assert np.all(risk.es_money <= alone * (1 + 1e-9))


def test_the_scenarios_keep_a_pair_that_one_factor_would_miss(generator):
    truth = np.full((5, 5), 0.4) + 0.6 * np.eye(5)
    truth[0, 1] = truth[1, 0] = 0.95
    prediction = forecast(generator.multivariate_normal(np.zeros(5), truth, 1500))
    found = np.corrcoef(prediction.scenarios(np.arange(5), 0))
    assert found[0, 1] > 0.87 and abs(found[2:, :2].mean() - 0.4) < 0.12
    var = [
        books.measure(np.array([1, -1, 1, 1, 1]), prediction.scenarios(np.arange(5), s)).var[2]
        for s in range(6)
    ]
    assert np.std(var) < 0.01 * np.mean(var)


def peg(returns):
    returns[:, 0] = np.where(np.arange(len(returns)) % 97, 0, 0.01)


def crawl(returns):
    returns[:, 0] = returns[:, 0] * 0.002 - 0.015


def broken_peg(returns):
    returns[:-6, 0] *= 0.01


def stillness_ended(returns):
    returns[:-6, 0] = 0
    returns[300, 0] = 0.01


def old_bad_tick(returns):
    returns[-150:-148, 0] = 460, -460


@pytest.mark.parametrize("spoil", [peg, crawl, broken_peg, stillness_ended, old_bad_tick])
def test_one_odd_market_leaves_the_others_and_stays_near_its_own_size(generator, spoil):
    returns = generator.multivariate_normal(np.zeros(8), 0.5 + 0.5 * np.eye(8), 1000)
    without = forecast(returns[:, 1:]).risk()[0, 2]
    spoil(returns)
    own, *others = forecast(returns).risk()[0, 2]
    np.testing.assert_allclose(others, without, rtol=0.1)
    assert 0 < own < 0.1 if spoil in (peg, crawl) else 0.4 < own / 2.33 < 2.5


def test_what_a_market_has_missed_is_its_own_risk_in_a_book(generator):
    returns = generator.multivariate_normal(np.zeros(8), 0.9 + 0.1 * np.eye(8), 1000)
    spans = ones(returns, 1)
    returns[-10:, 0], spans[-1, 0] = np.nan, 11
    found = np.corrcoef(forecast(returns, spans=spans).scenarios(np.arange(2), 0))[0, 1]
    assert found == pytest.approx(0.9 / np.sqrt(1 + 10 * 0.1), abs=0.08)


def ranged(generator, days):
    """Returns, their ranges, and their true size, which changes fast."""
    size = np.exp(np.convolve(generator.normal(0, 0.2, days + 99), 0.9 ** np.arange(100), "valid"))
    paths = generator.normal(0, 1 / 8, (days, 4, 64)).cumsum(axis=2) * size[:, None, None]
    return paths[..., -1], np.ptp(paths, axis=2), size


def test_ranges_sharpen_the_scale(generator):
    returns, ranges, size = ranged(generator, 2000)
    errors = []
    for known, share in (None, 0.5), (ranges, 1.0), (ranges, 0.5):
        features, priors = build(returns, ones(returns), known), PRIORS._replace(range_share=share)
        scales = estimation.estimate(features.on(slice(1000)), priors).scales(features)
        errors.append(np.log(scales[1000:-1] / size[1001:, None]).std())
    assert errors[1] < 0.95 * errors[0] and errors[2] < (errors[0] + errors[1]) / 2


def test_ranges_that_begin_late_or_stop_leave_the_scales_level(generator):
    returns, ranges, _ = ranged(generator, 2000)
    ranges[:1500], ranges[:, 0], ranges[1800:, 1] = np.nan, np.nan, np.nan
    plain, features = (build(returns, ones(returns), known) for known in (None, ranges))
    extra = features.own[len(plain.own) :]
    assert (
        not extra[:, :1500].any()
        and not extra[..., 0].any()
        and np.abs(extra[:, -1, 1]).max() < 0.01
    )
    centres = [one.log_scale(PRIORS.centres(one))[1500:] for one in (plain, features)]
    assert abs(np.mean(centres[1] - centres[0])) < 0.04 < np.std(centres[1] - centres[0])


def test_a_wide_panels_leads_come_from_its_main_directions(generator):
    common = generator.normal(size=(1501, 1))
    late = np.arange(60) < 35  # these close early, and so follow a day behind
    returns = np.where(late, common[:-1], common[1:]) + generator.normal(size=(1500, 60))
    features = build(returns, ones(returns))
    found = estimation.estimate(features, PRIORS)
    assert found.directions.shape == found.leads.T.shape == (60, PRIORS.directions)
    led = found.led(features.moves)[100:-1]
    fits = np.array([np.corrcoef(*pair)[0, 1] for pair in zip(led.T, returns[101:].T, strict=True)])
    assert fits[late].min() > 0.6 and led[:, ~late].std() < 0.05


def test_the_last_days_features_alone_are_those_of_the_whole(returns):
    ranges = np.abs(returns) + 0.5
    whole, last = (build(returns, ones(returns), ranges, last=days) for days in (0, 50))
    np.testing.assert_equal(last.on(slice(-50, None)), whole.on(slice(-50, None)))
