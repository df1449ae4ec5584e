"""The pooled forecast, and hedges over a holiday."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

from spillwatch.estimators.risk import books, scenarios, sobol, weighing
from spillwatch.estimators.risk.levels import TAILS
from spillwatch.estimators.risk.moments import Moments
from spillwatch.estimators.risk.pool import Pool
from spillwatch.estimators.risk.scenarios import Horizon
from spillwatch.estimators.risk.skew_t import SkewT
from tests.estimators.risk.test_panel import forecast, ones

MARKETS, NORMAL = 6, SkewT(0.0, 1.0, 100.0, 0.0).standardised()
EVERY = np.arange(MARKETS)


def posterior(**changes):
    """One factor, with correlations of 0.8 between markets of size 1."""
    values = {"loading": 0.8**0.5, "jump": 0.0, "chance": 0.0, "usual_chance": 0.0, "lag": 0.0}
    values |= {"own": 0.2**0.5, "group": -1, "grouped": 0.0} | changes
    return Moments(np.array(1.0), **{k: np.broadcast_to(v, MARKETS) for k, v in values.items()})


def normal_returns(generator, days):
    return generator.multivariate_normal(np.zeros(MARKETS), posterior().covariance(), days)


@pytest.fixture(scope="module")
def exact():
    """The regression as if it knew that truth."""
    zeros, unit = np.zeros(MARKETS), np.ones(MARKETS)
    return replace(
        forecast(normal_returns(np.random.default_rng(0), 100)),
        **{"centre": zeros, "scale": unit, "shock": NORMAL, "common": NORMAL},
        **{"loadings": 0.8**0.5 * unit, "residuals": 0.2**0.5 * np.eye(MARKETS)},
        **{"leverage": zeros, "by_ranges": zeros},
    )


def test_a_markets_figures_are_those_of_a_mixture_over_its_regime(exact):
    pool = Pool(exact, posterior(jump=1.0, chance=np.linspace(0, 1, MARKETS)), 0.5, 0)
    high = np.hypot(1 + 0.8**0.5, 0.2**0.5)
    for chance, var in zip(np.linspace(0, 1, MARKETS), pool.risk[0].T, strict=True):
        below = (1 - chance) * NORMAL.cdf(-var) + chance * NORMAL.cdf(-var / high)
        np.testing.assert_allclose(below, TAILS, rtol=5e-3)
    assert (np.diff(pool.risk) > 0).all()


def test_the_weight_moves_the_scale_from_the_regressions_to_the_posteriors(exact):
    wider = posterior(loading=1.5 * 0.8**0.5, own=1.5 * 0.2**0.5)
    for weight in 0, 0.4, 1:
        pool = Pool(exact, wider, weight, 0)
        np.testing.assert_allclose(pool.risk, exact.risk() * 1.5**weight, rtol=1e-4)
        np.testing.assert_allclose(pool.risk_at(np.zeros(1))[0], exact.risk(), rtol=1e-4)
        np.testing.assert_allclose(pool.exposure.loading, wider.loading)
    levered = Pool(replace(exact, by_ranges=np.full(MARKETS, 0.2)), posterior(), 1, 0)
    np.testing.assert_allclose(levered.risk, exact.risk() * np.exp(0.2), rtol=1e-4)


def test_markets_books_the_regimes_part_and_stress_share_one_set_of_scenarios(exact):
    today = posterior(
        jump=[0, 1, 1, 0.5, 0, 0], chance=[0, 0.6, 0.05, 0.1, 0.3, 0], usual_chance=0.05
    )
    pool = Pool(exact, today, 0.5, 0)
    full, calm = pool.scenarios(EVERY)
    np.testing.assert_allclose(
        Pool(exact, today, 0.5, 0).scenarios(EVERY[[4, 1]])[0], full[[4, 1]], atol=1e-2
    )
    for market in EVERY:
        risk = books.measure(np.ones(1), full[[market]])
        np.testing.assert_allclose([risk.var, risk.es], pool.risk[..., market])
    np.testing.assert_allclose(
        (full != calm).mean(axis=1), today.chance * (today.jump > 0), atol=1e-3
    )

    never = Pool(exact, today._replace(chance=np.zeros(MARKETS)), 0.5, 0)
    np.testing.assert_allclose(
        books.measure(np.ones(1), calm[[1]]).es, never.risk[1, :, 1], rtol=0.03
    )
    # Given a fall of the factor, which the other markets show, the regime scales the loss.
    fall = full[[0, 4, 5]].mean(axis=0) < -1.5
    stress, losses = pool.stressed(EVERY, -1.0, EVERY < 0), full[:, fall].mean(axis=1)
    np.testing.assert_allclose(losses[1:4] / losses[2], stress[1:4] / stress[2], rtol=0.04)


def test_the_posterior_cannot_loosen_a_tight_hedge(exact):
    residuals = exact.residuals.copy()
    residuals[:2, 1] = 0.2**0.5 * np.array([0.995, np.sqrt(1 - 0.995**2)])
    pair = Pool(replace(exact, residuals=residuals), posterior(), 0.9, 0).scenarios(EVERY[:2])[0]
    assert 1 < np.var(pair[0] - pair[1]) / (2 * 0.2 * 0.005) < 1.5


def hedge(drawn):
    """The 99% VaR, in points, of one unit long and one short."""
    return -np.quantile(drawn[0] - drawn[1], 0.01)


@pytest.mark.parametrize("ahead", [(1, 1), (2, 1), (1, 4), (3, 3), (2, 3)])
@pytest.mark.parametrize("pooled", [False, True])
def test_a_hedge_over_a_holiday_has_its_closed_form(exact, ahead, pooled):
    days = np.array([*ahead, 1, 1, 1, 1])
    shut = replace(exact, scale=np.sqrt(days), horizon=Horizon(days, 0 * days, np.ones(MARKETS)))
    found = (
        Pool(shut, posterior(), 0.5, 0).scenarios(EVERY[:2])[0]
        if pooled
        else shut.scenarios(EVERY[:2], 0)
    )
    expected = stats.norm.isf(0.01) * np.sqrt(sum(ahead) - 2 * 0.8 * min(ahead))
    assert hedge(found) == pytest.approx(expected, rel=0.025)


def test_so_has_one_that_is_estimated_from_normal_returns(generator):
    returns, found = normal_returns(generator, 3000), []
    for days in range(2000, 3000, 125):
        spans = ones(returns[:days], 1)
        spans[-1, 0] = 3
        regression = forecast(returns[:days], spans=spans, ahead=spans[-1])
        found.append(hedge(Pool(regression, posterior(), 0.5, 0).scenarios(EVERY[:2])[0]))
    assert np.mean(found) == pytest.approx(stats.norm.isf(0.01) * np.sqrt(4 - 1.6), rel=0.06)


@pytest.mark.parametrize("truth", [0.1, 0.9])
def test_the_weight_finds_the_better_forecast_and_shrugs_off_a_bad_tick(generator, truth):
    losses, unit = (
        weighing.NO_LOSSES,
        np.array([-NORMAL.quantile(TAILS), -NORMAL.mean_below(TAILS)]),
    )
    assert weighing.weight(losses) == pytest.approx(0.5)
    for _ in range(1500):
        gaps = generator.normal(0, 0.3, 10)
        risk = np.exp(weighing.WEIGHTS[:, None, None, None] * gaps) * unit[..., None]
        losses = weighing.after(losses, risk, np.exp(truth * gaps) * generator.normal(size=10))
    assert weighing.weight(losses) == pytest.approx(truth, abs=0.12)
    tick = weighing.after(losses, risk, np.array([-460, np.nan, *np.zeros(8)]))
    assert weighing.weight(tick) == pytest.approx(weighing.weight(losses), abs=0.02)


def test_the_sobol_points_are_scipys_also_from_the_disk(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    expected = qmc.Sobol(7, rng=np.random.default_rng(3)).random_base2(10)[:1000].T
    for _ in range(2):
        np.testing.assert_array_equal([*sobol.rows(7, 1000, 3)], expected)
        (kept,) = tmp_path.rglob("*.npy")
    kept.write_bytes(b"damaged")
    np.testing.assert_array_equal([*sobol.rows(7, 1000, 3)], expected)


def test_the_root_over_holidays_is_that_of_the_days_that_returns_share(generator):
    ahead, missed = np.array([1, 1, 2, 4, 2, 1]), np.array([0, 3, 0, 1, 3, 0])
    fresh, loadings = np.where(missed, 0.7, 1), generator.uniform(0.3, 0.9, MARKETS)
    residual = generator.normal(size=(MARKETS, 40))
    residual *= np.sqrt((1 - loadings**2) / (residual**2).sum(axis=1))[:, None]
    horizon, past = Horizon(ahead, missed, fresh), np.sqrt((1 - fresh**2) / (1 - loadings**2))

    def together(sizes, days):
        each = sizes / np.sqrt(np.maximum(days, 1))
        return np.outer(each, each) * np.minimum.outer(days, days)

    expected = residual @ residual.T * (together(fresh, ahead) + together(past, missed))
    expected += np.outer(loadings, loadings) * together(fresh, ahead)
    expected -= np.outer(*[loadings * horizon.shared] * 2)
    found = horizon.residual_root(loadings, residual)
    np.testing.assert_allclose(found, np.linalg.cholesky(expected), atol=1e-10)


def test_a_panel_wider_than_its_days_keeps_its_hedges_with_no_square_matrix(generator):
    markets, days = 150, 90
    returns = generator.normal(size=(days, 1)) + generator.normal(size=(days, markets))
    returns[:, -1] = returns[:, -2] + 0.1 * generator.normal(size=days)
    today = Moments(np.array(1.0), *(np.full(markets, one[0]) for one in posterior()[1:]))
    pools = [Pool(forecast(returns), today, 0.5, 0, threads) for threads in (1, 2)]
    full, again = (pool.scenarios(np.arange(markets))[0] for pool in pools)
    assert np.array_equal(full, again) and pools[0]._factor.residual.shape[1] <= days
    correlations = np.corrcoef(full)
    assert correlations[-1, -2] > 0.98
    assert np.median(correlations) == pytest.approx(np.median(np.corrcoef(returns.T)), abs=0.12)


def test_a_markets_turns_are_spread_over_the_common_shock_and_its_own():
    order = scenarios._points(MARKETS, 0)[0]
    few, more, other = (
        scenarios.turns(m, MARKETS, 0, n) for m, n in [(0, 900), (0, 3840), (1, 3840)]
    )
    assert np.array_equal(few, more[:900]) and len(set(more)) == len(more)
    assert set(np.bincount(order[more] // 25)) == {3}
    assert len(np.intersect1d(more, other)) == pytest.approx(3840**2 / 32_000, rel=0.15)
