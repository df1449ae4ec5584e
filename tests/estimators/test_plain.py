"""The plain estimate against SciPy's t, and each way to fail the last check."""

import numpy as np
import pytest
from scipy import stats

from spillwatch.estimators import plain
from spillwatch.estimators.books.moves import tamed
from spillwatch.estimators.books.tails import in_percent
from spillwatch.estimators.risk.levels import TAILS

T = stats.t(4)


def markets(returns, span=1, ahead=1):
    spans = np.ones((len(returns) + 1, returns.shape[1]), int)
    spans[-1] = span
    return plain.Markets.of(returns, spans, np.broadcast_to(ahead, returns.shape[1]))


def test_its_figures_are_a_students_t_of_the_recent_mean_size():
    returns = np.tile([[2.0], [-2.0]], (200, 1))
    var, es = markets(returns).figures(4).plain[0]
    np.testing.assert_allclose(var, -4 * T.ppf(TAILS), rtol=1e-4)
    shortfalls = [-4 * T.expect(ub=T.ppf(tail), conditional=True) for tail in TAILS]
    np.testing.assert_allclose(es, shortfalls, rtol=1e-6)


def test_a_missed_day_is_as_wild_as_it_was_for_the_others():
    returns = np.tile([[1.0], [-1.0]], (200, 3))
    returns[-1] = np.nan, 1, 1
    calm = markets(returns, [2, 1, 1]).sizes(1)
    assert calm.least[0] == pytest.approx(1) and calm.plain[0] == pytest.approx(np.sqrt(2))
    returns[-1] = np.nan, -12, -12
    assert markets(returns, [2, 1, 1]).sizes(1).plain[0] > 7


@pytest.mark.parametrize(
    ("factors", "cause"),
    [
        (1.0, ""),
        (3.9, ""),
        (0.26, ""),
        (4.1, "over 4 times"),
        (0.24, "under 1/4"),
        ([[1, np.nan, 1], [1, 1, 1]], "not finite"),
        ([[1, 1, 1], [1, 1, np.inf]], "not finite"),
        ([[-0.1, 1, 1], [1, 1, 1]], "not positive"),
        ([[1.4, 1, 1], [1, 1, 1]], "out of order"),
        ([[1, 1, 1], [0.6, 1, 1]], "out of order"),
    ],
)
def test_each_fault_is_named(factors, cause):
    band = markets(np.ones((100, 2))).figures(1)
    figures = band.plain.copy()
    figures[1] *= factors
    sound, found = plain.faults(figures, band)
    assert not sound and cause in found and bool(found) == bool(cause)


def test_a_longer_horizon_may_not_be_far_under_a_shorter():
    band = markets(np.ones((100, 2))).figures(10)
    shorter = band.plain * np.array([1.05, 1.2])[:, None, None]
    assert plain.faults(band.plain, band, shorter) == ["", "was below that of a shorter horizon"]


def test_a_shock_lifts_the_estimate_at_once_and_its_lower_edge_slowly():
    returns = np.ones((400, 1))
    returns[-1] = -30
    least, own, most = np.ravel(markets(returns).sizes(1))
    assert least < 2.5 and own == most == pytest.approx(30 - 29 * 0.5 ** (1 / 3))


def test_a_price_grows_linearly_beyond_a_doubling():
    prices = np.exp(tamed(100 * np.log([0.01, 1.9, 2 * np.e, 2 * np.e**9])) / 100)
    np.testing.assert_allclose(prices, [0.01, 1.9, 4, 20])


def test_a_shorts_percent_keeps_rising_with_its_loss():
    losses = np.array([0.1, 0.5, 1, 3])
    long, short = (in_percent(-2 * losses, np.array([side])) for side in (2.0, -2.0))
    np.testing.assert_allclose(long[:2], 100 * np.log1p(-losses[:2]))
    np.testing.assert_allclose(short, [*long[:2], long[1] - 50, long[1] - 250])
