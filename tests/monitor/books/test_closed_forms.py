"""Each figure on normal returns. A 99% VaR from 32,000 scenarios has an error of 0.9%."""

from datetime import date

import numpy as np
import pytest
from pytest import approx
from scipy.stats import norm

from spillwatch.errors import InputError
from spillwatch.estimators.books import history
from tests.monitor.books import normal

Z, TAIL = norm.ppf(0.99), norm.pdf(norm.ppf(0.99)) / 0.01
COVARIANCE = normal.CORRELATION * np.outer(normal.SIZES, normal.SIZES) / 1e4
HELD, VALUES = {"A": 3e6, "B": -1e6, "US": 2e6}, np.array([3e6, -1e6, 2e6])
ERROR = 0.03


@pytest.fixture(scope="module")
def tomorrow():
    return normal.forecast()


def size(values, covariance=COVARIANCE[:3, :3]):
    return np.sqrt(values @ covariance @ values)


def var_and_es(book):
    return book.risk().loc[0.99, ["var_money", "es_money"]].to_numpy()


def test_a_book_and_its_positions(tomorrow):
    book, whole = tomorrow.book(HELD), size(VALUES)
    assert var_and_es(book) == approx([Z * whole, TAIL * whole], rel=ERROR)
    found, slopes = book.positions(), COVARIANCE[:3, :3] @ VALUES / whole
    assert found["marginal_var"].to_numpy() == approx(Z * slopes, abs=ERROR * Z * slopes.max() * 2)
    assert found["marginal_es"].to_numpy() == approx(
        TAIL * slopes, abs=ERROR * TAIL * slopes.max() * 2
    )
    without = np.array([size(VALUES * (np.arange(3) != row)) for row in range(3)])
    assert found["incremental_var"].to_numpy() == approx(
        Z * (whole - without), abs=ERROR * Z * whole
    )
    totals = found["marginal_var"] @ VALUES, found["es_part"].sum()
    assert totals == approx(var_and_es(book), rel=1e-9)


def test_the_best_hedge_is_the_regressions(tomorrow):
    found = tomorrow.book({"A": 1e6, "B": 1e6}).hedges().set_index("market")
    values = np.array([1e6, 1e6, 0])
    for row, market in enumerate(normal.NAMES[:3]):
        amount = -(COVARIANCE[row, :3] @ values) / COVARIANCE[row, row]
        left = TAIL * size(values + amount * (np.arange(3) == row))
        assert found.loc[market, "trade"] == approx(amount, rel=0.1)
        assert found.loc[market, "es_money"] == approx(left, rel=ERROR)
    assert [*found.index] == ["B", "A", "US"]


def test_a_foreign_position_and_its_hedge(tomorrow):
    """The rate's deviation and correlation are estimates, and the closed form takes them."""
    rate = normal.history()["USD"].iloc[-1] / 100
    foreign = {"value": 1e6 / rate, "currency": "USD"}
    book = tomorrow.book({"US": foreign}, currency="EUR")
    moves = book._measured.moves
    covariance = np.cov(moves.markets[2], moves.rates[0]) / 1e4
    assert np.sqrt(covariance[1, 1]) == approx(0.0008, rel=0.2)
    assert covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1]) == approx(-0.5, abs=0.12)
    whole = 1e6 * np.sqrt(covariance.sum())
    assert var_and_es(book) == approx([Z * whole, TAIL * whole], rel=ERROR)
    share = book.risk().loc[0.99, "es_currency"] / var_and_es(book)[1]
    assert share == approx(covariance[1].sum() / covariance.sum(), abs=0.06)

    alone = var_and_es(tomorrow.book({"US": 1e6}))
    hedged = tomorrow.book({"US": foreign | {"hedged": True}}, currency="EUR")
    assert var_and_es(hedged) == approx(alone, rel=1e-9)
    assert var_and_es(book.after({"USD": -1e6})) == approx(alone, rel=0.005)
    shares = {"quantity": foreign["value"] / normal.history()["US"].iloc[-1]}
    for same in shares, 1e6:
        assert var_and_es(tomorrow.book({"US": same}, currency="EUR")) == approx(var_and_es(book))
    assert var_and_es(tomorrow.book({"US": 1e6}, currency="USD")) == approx(alone, rel=1e-9)

    link = tomorrow._factors._base("EUR").link
    sizes = [np.array([1, link.deviation_on(day)[1] / link.deviation[1]]) for day in range(1, 11)]
    ten = 1e6 * np.sqrt(sum(size(own, covariance) ** 2 for own in sizes))
    assert book.horizons([10]).loc[(10, 0.99), "var_money"] == approx(Z * ten, rel=ERROR)


@pytest.mark.parametrize("days", [5, 10, 20])
def test_longer_horizons(tomorrow, days):
    found = tomorrow.book(HELD).horizons([days]).loc[(days, 0.99), ["var_money", "es_money"]]
    assert found.to_numpy() == approx(np.array([Z, TAIL]) * size(VALUES) * days**0.5, rel=ERROR)
    markets = tomorrow.horizons([days]).query("level == 0.99")
    assert markets["var"].to_numpy() == approx(Z * normal.SIZES[:3] * days**0.5, rel=ERROR)


def test_groups_and_the_frames_for_an_optimiser(tomorrow):
    labels = {"A": "x", "B": "x", "US": "y"}
    book = tomorrow.book({name: {"value": HELD[name], "desk": labels[name]} for name in HELD})
    found = book.groups("desk")
    assert found.loc["x", "var_money"] == approx(Z * size(VALUES * [1, 1, 0]), rel=ERROR)
    assert found["es_part"].sum() == approx(var_and_es(book)[1])
    covariance, scenarios = tomorrow.covariance(), tomorrow.scenarios()
    assert [*covariance.index] == [*covariance] == [*scenarios] == [*HELD]
    np.testing.assert_allclose(covariance, COVARIANCE[:3, :3], rtol=0.01)
    assert -np.sort(scenarios @ VALUES)[:320].mean() == approx(var_and_es(book)[1])


ALIKE = 0.5 * normal.CORRELATION + 0.5
SHARES = {name: {"quantity": value / 100} for name, value in HELD.items()}


@pytest.mark.parametrize(
    ("cause", "held", "trades", "news"),
    [
        ("trades", HELD, {"A": 1e6}, {}),
        ("trades", SHARES, {"B": {"quantity": -4e4}}, {}),
        ("volatility", HELD, {}, {"scale": 1.3}),
        ("correlation", HELD, {}, {"correlation": ALIKE}),
        ("contagion", {"B": 1e6}, {}, {"jump": 1.5}),
        ("prices", SHARES, {}, {"rise": 1.02}),
    ],
)
def test_a_day_with_one_cause_is_explained_as_that(cause, held, trades, news):
    closes, news = normal.history(), dict(news)
    closes.iloc[-1] = closes.iloc[-2] * news.pop("rise", 1)
    before = normal.forecast(closes, date(2025, 12, 30)).book(held)
    after = normal.forecast(closes, **news).book(held).after(trades)
    parts, change = after.change_since(before), after.risk() - before.risk()
    np.testing.assert_allclose(parts.sum(axis=1), change["var_money"], rtol=1e-9)
    np.testing.assert_allclose(parts[cause], change["var_money"], rtol=1e-3)
    assert (parts.drop(columns=cause).abs().max(axis=1) < 1e-3 * change["var_money"].abs()).all()


def test_values_that_drift_with_their_markets_are_no_trades():
    closes = normal.history()
    closes.iloc[-1] = closes.iloc[-2] * 1.1
    before = normal.forecast(closes, date(2025, 12, 30)).book(HELD)
    after = normal.forecast(closes).book({name: 1.1 * value for name, value in HELD.items()})
    parts = after.change_since(before).loc[0.99]
    assert parts["prices"] == approx(0.1 * var_and_es(before)[0], rel=1e-3)


def test_a_replay_is_the_stored_move_and_marks_what_it_fills_in():
    whole, closes = normal.history(), normal.history()
    closes.iloc[:300, 1] = closes.iloc[800, 0] = closes.iloc[:100, 3] = np.nan
    book, day = normal.forecast(closes).book(HELD, currency="EUR"), whole.index

    def moved(first, last):
        growth = whole.iloc[last] / whole.iloc[first - 1]
        return VALUES * ([growth["A"], growth["B"], growth["US"] * growth["USD"]] - np.ones(3))

    found = book.replay(day[790], day[810])  # A's holiday lies inside
    assert found["profit"].to_numpy() == approx(moved(790, 810)) and not found["filled"].any()
    for row in 800, 801:
        assert [*book.replay(day[row])["filled"]] == ["A", "", ""]
    assert [*book.replay(day[50])["filled"]] == ["", "B", "USD"]
    returns = np.log(whole.iloc[200] / whole.iloc[199]).to_numpy()
    slopes = np.linalg.solve(COVARIANCE[np.ix_([0, 2], [0, 2])], COVARIANCE[1, [0, 2]])
    assert book.replay(day[200])["profit"][1] == approx(-1e6 * slopes @ returns[[0, 2]], rel=0.01)
    for first, last in ("1990-01-02", day[5]), ("2025-12-27", None), (day[9], day[5]):
        with pytest.raises(InputError, match="no stored returns"):
            book.replay(first, last)


def test_the_worst_days_weeks_and_year(tomorrow):
    book, closes = tomorrow.book(HELD), normal.history()[[*HELD]]
    for days in 1, 5:
        losses = -(closes.pct_change(days) @ VALUES).dropna()
        found = book.worst(days, 3)
        assert (found["last"][0], found["loss"][0]) == (losses.idxmax(), approx(losses.max()))
        assert found["last"].sort_values().diff().min().days >= days
    daily = (closes.pct_change() @ VALUES).dropna()
    weights = np.array([1] * 6 + [0.25]) / 6.25
    every = daily.rolling(history.YEAR).apply(lambda own: -np.sort(own)[:7] @ weights, raw=True)
    found = book.stressed_es()
    assert (found["stressed_es"], found["stressed_until"]) == (
        approx(every.max()),
        every.idxmax().date(),
    )


def test_a_hedge_takes_the_rate_out_of_returns_that_were_converted():
    tomorrow = normal.forecast(data={"currency": "EUR"})
    book = tomorrow.book({"US": {"value": 1e6, "hedged": True}}, currency="EUR")
    moves = book._measured.moves
    whole = 1e4 * np.std(moves.markets[2] - moves.rates[0])
    assert var_and_es(book) == approx([Z * whole, TAIL * whole], rel=ERROR)
    assert whole > 1.3 * 1e4 * normal.SIZES[2]


def test_letter_case_makes_no_new_group(tomorrow):
    labels = "Rates", "RATES.", "Rates-"
    held = {name: {"value": 1e6, "desk": own} for name, own in zip(HELD, labels, strict=True)}
    assert tomorrow.book(held).groups("desk")["value"].to_dict() == {"Rates": 2e6, "Rates-": 1e6}
