import numpy as np
import pytest
from statsmodels.tsa.api import VAR

from spillwatch.estimators.spillover import holes
from spillwatch.estimators.spillover.autoregression import Shrinkage, centred, stacked
from spillwatch.estimators.spillover.connectedness import Form, directional, replications, rolling

FORM = Form(2, 10, "generalized")


def network(generator, markets, days, sent=0.5, common=0.0):
    """Market 0 sends to the next three, a day later."""
    values = generator.normal(size=(days, markets)) + common * generator.normal(size=(days, 1))
    values[1:, 1:4] += sent * values[:-1, :1]
    return values


def last(values, form=FORM):
    return next(rolling(values, len(values), np.array([len(values) - 1]), form))


def by_the_book(values, form):
    fit = VAR(values).fit(form.lags)
    if form.method == "cholesky":
        return 100 * fit.fevd(form.horizon).decomp[:, -1]
    moving, sigma = fit.ma_rep(form.horizon - 1), fit.sigma_u
    shares = np.sum((moving @ sigma) ** 2, axis=0) / np.diag(sigma)
    shares /= np.einsum("hij,jk,hik->i", moving, sigma, moving)[:, None]
    return 100 * shares / shares.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("method", ["generalized", "cholesky"])
@pytest.mark.parametrize(("lags", "horizon"), [(1, 1), (1, 4), (3, 2), (3, 10)])
def test_each_window_is_plain_least_squares(generator, method, lags, horizon):
    values = network(generator, 5, 140, common=0.7) * [1, 100, 0.01, 1, 1] - 10
    form, ends = Form(lags, horizon, method), np.array([79, 80, 139])
    shares = np.concatenate([one.shares for one in rolling(values, 80, ends, form)])
    expected = [by_the_book(values[end - 79 : end + 1], form) for end in ends]
    np.testing.assert_allclose(shares, expected, atol=1e-7)


@pytest.mark.parametrize("markets", [8, 80])
def test_a_network_is_recovered(generator, markets):
    shares = last(network(generator, markets, 1000, 0.8)).shares[0]
    links = np.argsort(-(shares - shares.T), axis=None)[:3]
    assert {divmod(cell, markets) for cell in links} == {(1, 0), (2, 0), (3, 0)}
    assert directional(shares)["net"].argmax() == 0
    if markets == 8:
        assert shares[1:4, 0] == pytest.approx(100 * 0.64 / 1.64, abs=5)


def test_a_short_wide_window_finds_a_sender_and_invents_none_for_a_shared_lead(generator):
    values = network(generator, 200, 200, 1.0, common=1.0)
    shares = last(values).shares[0]
    assert (shares[1:4, 0] > 1.5 * shares[0, 1:4]).all()
    assert (shares[1:4, 0] > shares[1:4, 4:].max(axis=1)).all()
    factor = generator.normal(size=(201, 1))
    values = generator.normal(size=(200, 200)) + factor[1:] + 0.8 * factor[:-1]
    links = Shrinkage.of(centred(stacked(values, 2)[None])[0], 200).links
    assert sum(np.sum(columns % 200 != moved) for columns, moved in links) == 0


def test_a_wide_panel_of_strangers_is_not_connected_and_one_factor_is(generator):
    assert directional(last(generator.normal(size=(200, 150))).shares[0])["total"] < 5
    total = directional(last(network(generator, 60, 200, 0, 0.5)).shares[0])["total"]
    assert total == pytest.approx(100 - 100 / (1 + 59 * 0.2**2), abs=8)


def test_the_bands_have_the_size_of_the_sampling_noise(generator):
    samples = [network(generator, 4, 300, common=0.7) for _ in range(150)]
    spread = np.std([directional(last(one).shares[0])["net"] for one in samples], axis=0)
    own = [
        np.std([directional(s)["net"] for s in replications(one, FORM, 60, generator)], axis=0)
        for one in samples[:20]
    ]
    assert np.mean(own, axis=0) == pytest.approx(spread, rel=0.25)


def test_explosive_and_singular_windows_are_flagged(generator):
    values = generator.normal(size=(150, 3))
    assert not last(values).explosive.any() and not last(values).redundant.any()
    assert last(np.column_stack([values, values[:, 0] - values[:, 2]])).redundant[0, 3]
    for slope, is_explosive in (0.97, False), (1.04, True):
        path = values.copy()
        path[0, 0] = 10
        for day in range(1, 150):
            path[day, 0] += slope * path[day - 1, 0]
        assert last(path).explosive[0] == is_explosive


def test_holidays_make_no_sender_and_use_no_later_day(generator):
    whole = generator.normal(size=(3000, 4)) + 2 * generator.normal(size=(3000, 1))
    returns, spans, shut = whole.copy(), np.ones(whole.shape, int), np.arange(5, 2990, 9)
    returns[shut + 1, 0] += returns[shut, 0]
    returns[shut, 0], spans[shut + 1, 0] = np.nan, 2
    filled = holes.filled_returns(returns, spans)
    assert filled[:, 0].sum() == pytest.approx(whole[:, 0].sum())
    exact, ours, zeros = (
        directional(last(one).shares[0])["net"][0]
        for one in (whole, filled, np.nan_to_num(returns))
    )
    assert abs(ours - exact) < 1.5 and zeros < exact - 4
    end = shut[100] + 1
    assert np.array_equal(holes.filled_returns(returns[:end], spans[:end]), filled[:end])
    late = holes.filled_returns(returns[2000:], spans[2000:], holes.MEMORY)
    assert np.array_equal(late, filled[2000 + holes.MEMORY :])


def test_a_missing_volatility_follows_its_level_and_the_others(generator):
    values = 0.3 * generator.normal(size=(400, 4)) + generator.normal(size=(400, 1)) - [9, 5, 7, 3]
    given = values.copy()
    given[300::7, 1] = np.nan
    errors = (holes.filled_levels(given) - values)[300::7, 1]
    assert np.sqrt(np.mean(errors**2)) < 0.55
