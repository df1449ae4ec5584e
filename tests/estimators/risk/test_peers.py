"""The benchmarks that are estimated as often as Spillwatch is."""

import numpy as np
import pytest
from arch import arch_model

from spillwatch.estimators.contagion.simulate import simulate
from spillwatch.estimators.risk import gjr, peers
from spillwatch.estimators.risk.levels import TAILS
from spillwatch.estimators.risk.panel.features import build
from spillwatch.estimators.risk.statistics import tick_loss


def garch(generator, days, truth):
    returns, variance = truth.shock.quantile(generator.random(days)), 1.0
    for day in range(days):
        returns[day] *= np.sqrt(variance)
        weight = truth.fall if returns[day] < 0 else truth.rise
        variance = truth.floor + weight * returns[day] ** 2 + truth.memory * variance
    return returns + truth.mean


def test_the_scores_are_the_slopes_of_the_log_densities(generator):
    model = gjr.Gjr(0.05, 0.04, 0.02, 0.2, 0.85, 0.15, -0.2)
    returns = garch(generator, 200, model)
    for row, step in zip(model.scores(returns), 1e-7 * np.eye(7), strict=True):
        change = gjr.Gjr(*(model + step)).log_densities(returns) - model.log_densities(returns)
        np.testing.assert_allclose(row, change / 1e-7, atol=2e-3, rtol=1e-3)


@pytest.mark.parametrize("rise", [0.0, 0.1])
def test_the_gjr_is_that_of_arch(generator, rise):
    returns = garch(generator, 2500, gjr.Gjr(0.05, 0.05, rise, 0.2, 0.8, 0.15, -0.2))
    ours = gjr.fit(returns, gjr.Gjr())
    mu, omega, alpha, gamma, beta, eta, skew = (
        arch_model(returns, o=1, dist="skewt").fit(disp="off").params
    )
    np.testing.assert_allclose(
        ours, [mu, omega, alpha, alpha + gamma, beta, 1 / eta, skew], atol=4e-3
    )


def test_no_peer_knows_its_own_day_or_a_later_one(generator):
    returns = simulate(4, 400, generator).returns
    ranges = np.abs(returns) + generator.exponential(size=returns.shape)
    found = []
    for factor in 1, -9:
        later = np.where(np.arange(400) < 333, 1, factor)[:, None]
        lead = peers.leads(build(returns * later, np.ones(returns.shape, int)), 300)
        found.append(
            peers.refitted((returns * later)[:, 0], lead[:, 0], np.abs(ranges * later)[:, 0], 300)
        )
    for name in "gjr_leads", "filtered", "har_range":
        one, other = (rows[name] for rows in found)
        np.testing.assert_array_equal(one[:34], other[:34])
        assert one.shape == (100, 25) and (one[34] != other[34]).all()
        assert (one[:, 3:6] >= one[:, :3]).all()


def test_the_peers_gain_from_a_lead_and_from_ranges(generator):
    size = np.exp(np.convolve(generator.normal(0, 0.2, 3099), 0.9 ** np.arange(100), "valid"))
    paths = generator.normal(0, 1 / 8, (3000, 3, 64)).cumsum(axis=2) * size[:, None, None]
    returns, ranges = paths[..., -1].copy(), np.ptp(paths, axis=2)
    returns[1:, 0] += 0.6 * returns[:-1, 1]
    lead = peers.leads(build(returns, np.ones(returns.shape, int)), 1000)

    def losses(market, lead):
        found = peers.refitted(returns[:, market], lead[:, market], ranges[:, market], 1000)
        for rows in found.values():
            assert np.mean(returns[1000:, market] < -rows[:, 0]) == pytest.approx(0.05, abs=0.015)
        return {
            name: tick_loss(returns[1000:, market], rows[:, 0], TAILS[0]).mean()
            for name, rows in found.items()
        }

    assert losses(0, lead)["gjr_leads"] < 0.93 * losses(0, 0 * lead)["gjr_leads"]
    assert (plain := losses(2, lead))["har_range"] < 0.98 * plain["gjr_leads"]
