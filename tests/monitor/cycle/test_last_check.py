"""A forecaster that goes wrong, and what the desk gets in its place."""

import numpy as np
import pytest

import spillwatch
from spillwatch.estimators.books import currencies
from spillwatch.estimators.risk.pool import Pool
from spillwatch.monitor.books import figures, groups
from spillwatch.monitor.books.outlook import Outlook
from tests.desks import calm_closes, day, rates_of

BOOK = {
    "positions": {"M02": {"value": 1e6, "desk": "a"}, "M04": {"value": 5e5, "desk": "b"}},
    "groups": ["desk"],
}


@pytest.fixture
def calm(fitted):
    fitted.configure(books={"core": BOOK, "one": {"positions": {"M02": 1e6}}}, horizons=[1, 5, 10])
    fitted.ingest(closes := calm_closes())
    return closes


def next_day(desk, closes, position):
    desk("update", "--until", date := day(closes, position))
    return lambda table: desk.table(table).query(f"date == '{date}'")


def assert_in_order(rows):
    for _, own in rows.groupby(["market", "book"]):
        found = own[["var", "es"]].to_numpy().reshape(-1, 3, 2)
        assert found.min() > 0 and all((np.diff(found, axis=at) >= 0).all() for at in range(3))


@pytest.mark.parametrize(
    ("shift", "cause"), [(30, "not positive"), (-30, "over 4 times"), (np.nan, "not finite")]
)
def test_a_markets_absurd_forecast_is_replaced_in_its_books_too(
    fitted, calm, monkeypatch, shift, cause
):
    def limit(most):
        fitted.configure(
            books={"core": BOOK, "one": {"positions": {"M02": 1e6}, "var_limit": most}}
        )

    limit(1)
    sound = next_day(fitted, calm, -5)("forecasts").query("market == 'M02'")["var"].to_numpy()
    limit(1e6)
    made = Pool.__init__

    def shifted(self, *arguments):
        made(self, *arguments)
        self._mean[1] += shift
        self.risk[..., 1] -= shift

    with monkeypatch.context() as patch:
        patch.setattr(Pool, "__init__", shifted)
        table = next_day(fitted, calm, -4)
    own, (record,) = table("forecasts").query("market == 'M02'"), table("replacements").itertuples()
    assert set(table("forecasts").query("mark == 'replaced'")["market"]) == {"M02"}
    assert cause in record.cause and record.plain_var == own["var"].iloc[-1]
    np.testing.assert_allclose(own["var"], sound, rtol=0.5)
    np.testing.assert_allclose(table("books").query("book == 'one'")["var"], own["var"], rtol=1e-3)
    asked = spillwatch.latest(fitted.folder).book("one").risk()
    np.testing.assert_allclose(asked["es"], own["es"], rtol=1e-3)
    assert_in_order(table("horizons"))
    (alert,) = table("alerts").query("rule == 'replaced_figure'").itertuples()
    assert alert.market == "M02" and cause in alert.message and "nan" not in alert.message
    assert "The plain estimate stands in for M02" in fitted("status").out
    assert "It holds M02, for which the plain estimate" in fitted("books").out
    assert set(table("books")["mark"]) == {"replaced"} and "one" not in set(
        table("alerts")["market"]
    )
    assert table("book_groups")["mark"].tolist() == ["replaced", "ok"]
    ended = next_day(fitted, calm, -3)("alerts").query("rule == 'replaced_figure'")
    assert ended["state"].tolist() == ["resolved"]


def test_paths_that_run_away_leave_the_first_day(fitted, calm, monkeypatch):
    made = Outlook.paths
    monkeypatch.setattr(
        Outlook,
        "paths",
        lambda *own: {d: x * (d / 50 if d > 5 else 9) for d, x in made(*own).items()},
    )
    rows = (table := next_day(fitted, calm, -5))("horizons")
    assert ((rows["mark"] == "replaced") == (rows["days"] > 1)).all()
    assert {"was below that of a shorter horizon"} < set(table("replacements")["cause"])
    assert_in_order(rows)
    first, longest = (rows.query(f"days == {days}")["var"].to_numpy() for days in (1, 10))
    np.testing.assert_allclose(longest, np.sqrt(10) * first, rtol=0.5)


def test_a_books_own_fault_is_replaced_and_clears_no_limit(fitted, calm, monkeypatch):
    fitted.ingest(rates_of(calm), "--kind", "fx")
    cash = {"currency": "EUR", "positions": {"USD": {"value": 1e6, "desk": "a"}}}
    safe = {"currency": "EUR", "positions": {"EUR": 1e6}}
    fitted.configure(books={"cash": cash | {"var_limit": 1, "groups": ["desk"]}, "safe": safe})
    sound = next_day(fitted, calm, -5)("books").query("book == 'cash'")["var_money"].to_numpy()
    fitted.configure(books={"cash": cash | {"var_limit": 1e5, "groups": ["desk"]}, "safe": safe})
    link = currencies.link
    monkeypatch.setattr(
        currencies, "link", lambda *own: link(*own)._replace(deviation=link(*own).deviation / 50)
    )
    table = next_day(fitted, calm, -4)
    own = table("books").query("book == 'cash'")
    assert table("books").groupby("book")["mark"].max().to_dict() == {
        "cash": "replaced",
        "safe": "ok",
    }
    np.testing.assert_allclose(own["var_money"], sound, rtol=0.5)
    parts = table("contributions").query("book == 'cash'")["es_money"]
    np.testing.assert_allclose(parts, own["es_money"])
    (group,) = table("book_groups").itertuples()
    assert group.mark == "replaced" and group.var_money == pytest.approx(
        own["var_money"].max(), 1e-3
    )
    assert table("alerts").query("market == 'cash'")["rule"].tolist() == ["replaced_figure"]
    shown = fitted("books").out
    assert "the plain estimate stands in" in shown and "nan" not in shown
    fitted("report")
    assert "nan%" not in (fitted.folder / "report.html").read_text().split("<script")[0]


def test_a_book_that_breaks_down_leaves_the_rest_published(fitted, calm, monkeypatch):
    made = figures.stressed_rows

    def fails(factors, books):
        if any(len(book) == 2 for book in books):
            raise MemoryError("no room")
        return made(factors, books)

    monkeypatch.setattr(figures, "stressed_rows", fails)
    table = next_day(fitted, calm, -5)
    assert len(table("signals")) == 5 and set(table("books")["book"]) == {"one"}
    (alert,) = table("alerts").query("rule == 'book_data'").itertuples()
    assert alert.market == "core" and "no room" in alert.message


def test_many_groups_are_measured_and_too_many_refused(fitted, calm, monkeypatch):
    rows = [f"M0{n % 5 + 1},{(-1) ** (n // 150) * 1000},lot {n % 150:03}" for n in range(200)]
    (fitted.folder / "book.csv").write_text("\n".join(["market,value,lot", *rows]))
    fitted.configure(books={"core": {"file": "book.csv", "groups": ["lot"]}})
    found = (table := next_day(fitted, calm, -5))("book_groups")
    var = table("forecasts").query("level == 0.99")["var"].to_numpy()
    expected = -1000 * np.expm1(-np.tile(var, 30) / 100) * (np.arange(150) >= 50)
    np.testing.assert_allclose(found["var_money"], expected, rtol=1e-4)
    assert table("replacements").empty
    monkeypatch.setattr(groups, "MOST_GROUPS", 149)
    table = next_day(fitted, calm, -4)
    assert len(table("signals")) == 5 and table("books").empty
    assert "150 groups by lot, and may have 149" in table("alerts")["message"].sum()
