"""A desk's books in several currencies, through the commands and the Python API."""

import io

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import spillwatch
from tests.desks import QUICK, day, rates_of
from tests.servers import samples

FILE = """Date,Ticker,Currency,Value,Hedged,Sector
{0},M01,EUR,2000000,no,Banks
{0},M02,EUR,-500000,no,<b>Oil</b>
{0},M03,USD,{1},no,Banks
{0},M04,USD,700000,yes,<b>Oil</b>
"""
CORE = {"file": "held.csv", "currency": "EUR", "max_age": 3, "var_limit": 250_000}
CORE["limits"] = {"sector": {"Banks": {"es_limit": 1000}}}


@pytest.fixture
def held(fitted, closes):
    """Published up to the eve of the crash, with a trade on the last day."""
    rates_of(closes).to_csv(fitted.folder / "rates.csv")
    fitted("ingest", fitted.folder / "rates.csv", "--kind", "fx")
    later = FILE.format(day(closes, -4), 9_000_000).partition("\n")[2]
    (fitted.folder / "held.csv").write_text(FILE.format(day(closes, -20), 1_000_000) + later)
    fitted.configure(books={"core": CORE}, horizons=[1, 5, 10])
    fitted.ingest(closes.iloc[:-3])
    fitted("update")
    return fitted


def last(desk, table, query="level == 0.99"):
    rows = desk.table(table).query(query)
    return rows[rows["date"] == rows["date"].max()]


def test_a_day_is_published_with_its_causes_groups_and_horizons(held, closes):
    books, parts = held.table("books").set_index(["date", "level"]), held.table("book_changes")
    change = books.loc[day(closes, -4), "var_money"] - books.loc[day(closes, -5), "var_money"]
    np.testing.assert_allclose(parts.groupby("level")["var_money"].sum(), change, rtol=1e-9)
    trades = last(held, "book_changes").set_index("cause")["var_money"]["trades"]
    assert trades == approx(change[0.99], rel=0.2)
    alerts = held.table("alerts").query("rule.str.startswith('book')")
    told = {
        row[:3]: row[3]
        for row in alerts[["market", "rule", "state", "message"]].itertuples(False, None)
    }
    assert f"the largest cause is trades, at {trades:+,.0f}" in told["core", "book_limit", "firing"]
    assert "over its limit of 1,000" in told["core / sector Banks", "book_limit", "firing"]
    assert "positions are 21 days old" in told["core", "book_data", "firing"]
    assert ("core", "book_data", "resolved") in told

    es, usd = last(held, "books")["es_money"].item(), rates_of(closes)["USD"].iloc[-4]
    assert last(held, "contributions")["value"].tolist() == approx(
        [2e6, -5e5, 9e6 / usd, 7e5 / usd]
    )
    for table, column in ("contributions", "es_money"), ("book_groups", "es_part"):
        assert last(held, table)[column].sum() == approx(es)
    horizons = last(held, "horizons").set_index(["book", "market", "days"]).sort_index()
    assert (
        horizons.loc[""].xs(1, level="days")["var"].tolist()
        == last(held, "forecasts")["var"].tolist()
    )
    assert float(horizons.loc[("core", "", 1), "es_money"]) == es
    sizes = horizons["var"].unstack()
    assert (sizes[10] / sizes[1]).between(2.3, 4.5).all() and (sizes[5] < sizes[10]).all()

    figures, said = samples(held("metrics").out), held("books").out
    assert figures["book_var_change", "core", "trades", "0.99"] == approx(trades)
    assert figures["book_limit_use_ratio", "core", "sector Banks", "ES"] > 1
    assert 0 != figures["book_currency_ratio", "core"] < 0.3
    assert f"Positions of {day(closes, -4)}" in said and "Exchange rates make" in said
    assert "99%, 10 days" in said and "ES of its worst year" in said


@pytest.mark.parametrize("spec", ["scatter", "panel", "paper"])
def test_a_what_if_is_the_figure_once_the_trade_is_held(desk, closes, spec):
    rates_of(closes).to_csv(desk.folder / "rates.csv")
    desk("ingest", desk.folder / "rates.csv", "--kind", "fx"), desk.ingest(closes.iloc[:-3])
    before, foreign = {"M01": 1e6, "M03": -4e5}, {"value": 9e7, "currency": "JPY"}
    books = {"a": before, "b": before | {"M01": 5e5, "M02": 3e5}, "c": before | {"M04": foreign}}
    books = {name: {"positions": own, "currency": "USD"} for name, own in books.items()}
    desk.configure(books=books, contagion=QUICK | {"spec": spec})
    desk("fit", "--until", day(closes, -5)), desk("update")
    stored, tables = (desk.folder / "spillwatch.duckdb").read_bytes(), desk.table("books")
    published = tables[tables["date"] == day(closes, -4)].set_index(["book", "level"])
    book = spillwatch.latest(desk.folder).book("a")
    for name, trades in ("b", {"M01": -5e5, "M02": 3e5}), ("c", {"M04": foreign}):
        found = book.what_if(trades)
        for side, own in ("before", "a"), ("after", name):
            expected = published.loc[own, ["var_money", "es_money"]]
            np.testing.assert_allclose(found[[f"var_{side}", f"es_{side}"]], expected, rtol=1e-6)
    assert f"{found['es_after'][0.99]:,.0f}" in desk("what-if", "a", "M04=9e7JPY").out
    assert (desk.folder / "spillwatch.duckdb").read_bytes() == stored
    assert len(desk.table("book_changes")) == 3 * 3 * 5


def test_the_questions_and_their_refusals(held, closes):
    book = spillwatch.latest(held.folder).book("core")  # only its file says that M03 is in dollars
    closed = book.after({"M03": -book.positions()["value"][2]}).risk()
    assert closed["es_currency"].abs().max() < 1e-3 < book.risk()["es_currency"].abs().min()
    said = held("breakdown", "core", "--by", "currency").out
    assert "marginal VaR" in said and "best single hedges" in said and "USD" in said
    assert "worst weeks" in held("replay", "core").out
    assert "filled in" in held("replay", "core", "--from", day(closes, -5)).out
    covariance = pd.read_csv(io.StringIO(held("export", "covariance").out), index_col=0)
    scenarios = pd.read_csv(io.StringIO(held("export", "scenarios").out), index_col=0)
    np.testing.assert_allclose(scenarios.cov(), covariance, rtol=1e-9)
    var = -100 * np.log1p(scenarios.quantile(0.01, interpolation="midpoint"))
    np.testing.assert_allclose(var, last(held, "forecasts")["var"], rtol=1e-5)
    for words, message in (
        ("what-if core M09=5", "'M09', which has no data"),
        ("what-if core M01=5XYZ", "no exchange rate is stored for 'XYZ'"),
        ("what-if core M01=1,5", "should be like"),
        ("what-if other M01=5", "there is no book 'other'"),
        ("breakdown core --by desk", "no column 'desk'"),
        ("replay core --from 2008-09-15", "no stored returns for all of 2008-09-15"),
        ("update --set=horizons=[1,30]", "a horizon of 30 days is outside the limit of 1 to 20"),
    ):
        assert message in held(*words.split(), status=2).err


def test_a_missing_rate_stops_one_book_and_undated_positions_age(fitted, closes):
    rates_of(closes).iloc[:-9].to_csv(fitted.folder / "rates.csv")
    fitted("ingest", fitted.folder / "rates.csv", "--kind", "fx"), fitted.ingest(closes)
    books = {
        name: {"positions": {"M01": {"value": 1, "currency": own}}, "currency": "EUR"}
        for name, own in {"late": "USD", "odd": "CHF", "well": "EUR"}.items()
    }
    fitted.configure(books=books | {"well": books["well"] | {"max_age": 5}})
    fitted("update")
    late, odd, well = last(fitted, "alerts", "rule == 'book_data'")["message"]
    assert "rate of USD is over 5 days old" in late and "stored for 'CHF'" in odd
    assert "positions are 6 days old" in well and set(fitted.table("books")["book"]) == {"well"}


def test_a_result_in_python_gives_the_workspaces_figures(held, closes):
    result = spillwatch.fit(closes.iloc[:-5], settings=QUICK).update(closes.iloc[:-3])
    tomorrow = result.joint_forecast(rates_of(closes), {"M03": "USD", "M04": "USD"})
    dollars = {"M03": {"value": 9e6}, "M04": {"value": 7e5, "hedged": True}}
    positions = {name: own | {"currency": "USD"} for name, own in dollars.items()}
    book = tomorrow.book({"M01": 2e6, "M02": -5e5} | positions, currency="EUR")
    published = last(held, "horizons", "book == 'core'")["es_money"].astype(float)
    np.testing.assert_allclose(book.horizons([1, 5, 10])["es_money"], published, rtol=1e-5)
    assert book.stressed_es()["stressed_es"] == approx(
        last(held, "book_details")["stressed_es"].item()
    )


def test_a_restated_day_keeps_its_causes_and_a_foreign_book_is_not_scored(held, closes):
    held("restate", "--from", day(closes, -4), "--reason", "again")
    assert set(held.table("book_changes")["version"]) == {2}
    assert set(held.table("horizons", "--as-published")["version"]) == {1}
    held("score", "--scores", held.folder / "scores.csv")
    assert "core" not in (held.folder / "scores.csv").read_text()
