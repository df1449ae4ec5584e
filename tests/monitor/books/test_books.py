"""Books through the commands."""

import numpy as np
import pytest

from tests.desks import day
from tests.servers import samples

BOOKS = {
    "one": {"positions": {"m03": 1e6}},
    "=pair": {"positions": {"M01": 2e6, "M02": -1.5e6}, "es_limit": 1000},
}


@pytest.mark.parametrize(
    ("spec", "tolerance"), [("scatter", 1e-9), ("panel", 1e-5), ("paper", 0.015), ("rw", 0.015)]
)
def test_books_are_published_with_the_markets(desk, closes, spec, tolerance):
    desk.configure(books=BOOKS)
    desk.ingest(closes.iloc[:-3])
    desk("fit", "--until", day(closes, -5), f"--set=contagion.spec={spec}")
    assert "over its limit of 1,000" in desk("update", f"--set=contagion.spec={spec}").out
    books, parts = desk.table("books"), desk.table("contributions")
    one, market = books.query("book == 'one'"), desk.table("forecasts").query("market == 'M03'")
    np.testing.assert_allclose(one["var"], market["var"], rtol=min(tolerance, 2e-3))
    np.testing.assert_allclose(one["es"], market["es"], rtol=tolerance)
    np.testing.assert_allclose(
        parts.groupby(["date", "book", "level"])["es_money"].sum(), books["es_money"]
    )
    assert set(books["book"]) == {"one", "'=pair"}
    figures = samples(desk("metrics").out)
    assert figures["book_es", "one", "0.99"] == pytest.approx(one["es_money"].iloc[-1])

    plain, forced = desk.table("stress").query("book == 'one'")["loss"].iloc[-2:]
    what_if = desk("books", "--fall", 5, "--high", "m03", f"--set=contagion.spec={spec}").out
    assert f"Your stress, factor -5%: loss {forced:,.0f}" in what_if
    loading = desk.table("signals").query("market == 'M03'")["loading"].iloc[-1]
    if spec == "rw":
        assert plain == forced == pytest.approx(-1e6 * np.expm1(-0.05 * loading), rel=0.05)
        assert not books["contagion_share"].any() and not desk.table("signals")["p_high"].any()
        assert "gamma" not in set(desk.table("parameters")["parameter"])
    else:
        assert forced > plain == pytest.approx(-1e6 * np.expm1(-0.05 * loading), rel=0.2)
        assert one["contagion_share"].between(0.001, 0.7).all()


def test_dated_positions_from_a_file_and_from_the_config(fitted, closes):
    first, second = day(closes, -4), day(closes, -2)
    rows = [
        f"{first};M01;10;a",
        f"{first};M01;5;a",
        f"{first};M02;-7;a",
        f"{second};M03;1;a",
        f"{first};M04;1;b",
    ]
    (fitted.folder / "held.csv").write_text(
        "\n".join(["Date;Market;Quantity;Book", *rows]), "utf-16"
    )
    fitted.configure(
        books={"a": {"file": "held.csv"}, "b": {"positions": {first: {"M05": 3}, second: {}}}}
    )
    fitted.ingest(closes)
    fitted("update")
    held = (
        fitted.table("contributions")
        .query("level == 0.99")
        .set_index(["book", "date", "market"])["value"]
        .sort_index()
    )
    assert held["a", first].tolist() == pytest.approx(closes.loc[first, ["M01", "M02"]] * [15, -7])
    assert held["a", day(closes, -1)].index.tolist() == ["M03"]
    assert held["b"].to_dict() == {(first, "M05"): 3, (day(closes, -3), "M05"): 3}


def test_a_faulty_book_is_named_and_holds_up_nothing(fitted, closes):
    closes.iloc[-4:, 3] = np.nan
    fitted.ingest(closes)
    books = {"typo": {"positions": {"M01": 1, "M9": 1}}, "stale": {"positions": {"M04": 1}}}
    fitted.configure(books=books, alerts={"stale_data": {"days": 3}})
    assert "The book stale holds M04, without a close" in fitted("update").err
    alerts = fitted.table("alerts").query(f"rule == 'book_data' and date == '{day(closes, -1)}'")
    stale, typo = alerts["message"]
    assert "M04" in stale and "'M9', which has no data" in typo
    assert set(fitted.table("books")["book"]) == {"stale"}
    for command in ["books"], ["backtest", "--from", day(closes, -9)]:
        assert "books.typo: a position is in 'M9'" in fitted(*command, status=2).err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("market,size\nM01,1", "the header needs"),
        (
            "market;value\n\nM01;250.000",
            "line 3: '250.000' could be 250 or 250000; pass books.a.decimal = \"point\"",
        ),
        ("book,market,value\nb,M01,1", "no position of the book 'a'"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(desk, closes, text, message):
    (desk.folder / "held.csv").write_text(text)
    desk.ingest(closes)
    assert (
        message
        in desk("backtest", "--from", day(closes, -9), "--set=books.a.file=held.csv", status=2).err
    )


def test_a_short_side_an_alias_and_the_files_keys(fitted, closes):
    (fitted.folder / "held.csv").write_text(
        "Ticker;Side;Value\nm01;Long;250.000\nDAX;Short;100.000"
    )
    books = {"a": {"file": "held.csv", "decimal": "comma"}}
    fitted.configure(books=books, markets={"M02": {"aliases": ["DAX"]}})
    fitted.ingest(closes.iloc[:-4])
    fitted("update")
    assert fitted.table("contributions")["value"].unique().tolist() == [250_000, -100_000]


def test_quantities_need_traded_prices_in_one_currency(desk, closes):
    desk.ingest(closes.iloc[:, :4])
    closes["M05"].to_frame("Close").assign(Adj=lambda x: 7 * x["Close"]).to_csv(
        desk.folder / "M05.csv"
    )
    desk("ingest", desk.folder / "M05.csv")
    markets = {"M01": {"currency": "EUR"}, "M02": {"currency": "JPY"}}
    desk.configure(books={"a": {"file": "held.csv"}}, markets=markets)
    for other, cause in ("M02", "priced in EUR and JPY"), ("M05", "'M05' has no traded price"):
        (desk.folder / "held.csv").write_text(f"market,quantity\nM01,1\n{other},1")
        assert cause in desk("backtest", "--from", day(closes, -9), status=2).err
