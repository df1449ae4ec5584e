"""The forward paths against the regression itself, run on each path's history."""

import numpy as np
import pytest

from spillwatch.estimators.risk.panel import forward
from spillwatch.estimators.risk.panel.estimation import Coefficients
from spillwatch.estimators.risk.panel.features import build
from spillwatch.estimators.risk.panel.priors import PRIORS
from spillwatch.estimators.risk.skew_t import SkewT

MARKETS, DAYS = 5, 3000
ONES = np.ones(MARKETS, int)


@pytest.fixture
def world(generator):
    returns = generator.standard_t(6, (DAYS, 1)) + generator.standard_t(6, (DAYS, MARKETS))
    returns[-30:] *= 1.8
    features = build(returns, np.ones(returns.shape, int))
    levels, leads = (
        generator.normal(0, 0.05, MARKETS),
        generator.normal(0, 0.05, (MARKETS, MARKETS)),
    )
    shapes = np.array([PRIORS.shock, PRIORS.common])
    return returns, features, Coefficients(PRIORS.centres(features), levels, leads, *shapes)


def paths(features, found, first, shocks, days, ahead=ONES, threads=1):
    deviations = found.scales(features)[-1] * SkewT(*found.shock).deviation
    dynamics = forward.Dynamics.of(features, found)
    return forward.simulate(dynamics, first, ahead, ahead, shocks, deviations, days, threads)


def test_each_path_is_what_the_regression_would_forecast(world, generator):
    (returns, features, found), shock = world, PRIORS.shock
    first, shocks = generator.normal(-2, 3, (MARKETS, 3)), generator.standard_normal((MARKETS, 997))
    totals = paths(features, found, first, shocks, range(1, 11))
    for path in range(3):
        past = np.vstack([returns, first[:, path]])
        for day in range(2, 11):
            own = build(past, np.ones(past.shape, int))
            drawn = shock.mean + shock.deviation * forward.later_shocks(shocks, day, np.array(path))
            expected = found.scales(own)[-1] * (own.moves[-1] @ found.leads + drawn)
            step = totals[day][:, path] - totals[day - 1][:, path]
            np.testing.assert_allclose(step, expected, rtol=0.03, atol=0.03)
            past = np.vstack([past, step])


def test_a_return_that_covers_a_holiday_takes_those_days(world, generator):
    first, shocks = generator.standard_normal((2, MARKETS, 100))
    totals = paths(*world[1:], first, shocks, [3, 4], np.array([1, 1, 1, 1, 3]))
    assert (totals[3] == first.astype(np.float32)).all(axis=1).tolist() == [False] * 4 + [True]
    assert (totals[4][4] != totals[3][4]).all()


def test_no_path_runs_away(world):
    """Every day of this one is a fall of three deviations."""
    (_, features, found), falls = world, np.full((MARKETS, 1), -3.0)
    totals = paths(features, found, 10 * falls, falls, [19, 20])
    assert (totals[19] - totals[20] < 8 * 4 * np.exp(features.log_usual[-1, :, None])).all()


def test_leads_along_directions_and_any_threads_give_the_same_paths(world, generator):
    _, features, found = world
    directions = np.linalg.qr(generator.normal(size=(MARKETS, 3)))[0]
    few = found._replace(directions=directions, leads=4 * found.leads[:3])
    whole = found._replace(leads=directions @ few.leads)
    first, shocks = generator.standard_normal((2, MARKETS, 4501))
    one, two = (paths(features, few, first, shocks, [5], threads=count)[5] for count in (1, 2))
    assert np.array_equal(one, two)
    np.testing.assert_allclose(one, paths(features, whole, first, shocks, [5])[5], atol=1e-3)
    # The paths of a later task take their own shocks.
    end = paths(features, few, first[:, -9:], np.roll(shocks, 9, axis=1), [5])[5]
    assert np.array_equal(end, one[:, -9:])
