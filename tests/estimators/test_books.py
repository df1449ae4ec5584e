"""The books' forms for wide panels, against the dense ones."""

import numpy as np
import pytest

from spillwatch.estimators.books import currencies, history


@pytest.mark.parametrize("rank", [400, 3])
def test_a_hole_is_filled_with_its_conditional_mean(generator, monkeypatch, rank):
    monkeypatch.setattr(history, "_RANK", rank)
    loadings, sizes = generator.normal(size=(30, 3)), generator.uniform(0.5, 3, (30, 1))
    scenarios = loadings @ generator.normal(size=(3, 4000)) + 0.2 * generator.normal(
        size=(30, 4000)
    )
    root, own = history.root_of(scenarios := sizes * scenarios)
    covariance = root @ root.T + np.diag(own)
    assert root.shape[1] == min(rank, 30)
    np.testing.assert_allclose(covariance, np.cov(scenarios), rtol=0.01, atol=0.1)
    covariance += 1e-4 * np.diag(np.diag(covariance))
    returns = scenarios.T[:3].copy()
    returns[0, :2] = returns[1, 10:] = np.nan
    found, _ = history.filled(returns, np.ones(returns.shape, int), root, own)
    for day, ours in zip(returns, found, strict=True):
        seen = np.isfinite(day)
        expected = covariance[:, seen] @ np.linalg.solve(covariance[seen][:, seen], day[seen])
        np.testing.assert_allclose(ours, expected, atol=1e-6)


def test_markets_without_returns_leave_a_currencys_link_as_it_is(generator):
    markets = generator.normal(size=(100, 5))
    rates = markets[:, :2] + generator.normal(size=(100, 2))
    wide = np.hstack([markets, np.full((100, 200), np.nan)])
    narrow, ours = currencies.link(markets, rates), currencies.link(wide, rates)
    np.testing.assert_allclose(ours.slopes[:, :5], narrow.slopes)
    np.testing.assert_allclose(ours.root, narrow.root)
