"""Real days on which a forecast is easily absurd: a listing, a peg, a reopening and a collapse."""

import numpy as np
import pandas as pd
import pytest

import spillwatch
from benchmarks import young
from spillwatch.monitor.intake.samples import euro_rates
from tests.desks import QUICK

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def closes_of(path, column=None):
    table = pd.read_csv(path, parse_dates=[0])
    day, name = table.columns[:2]
    return table.pivot(index=day, columns=name, values=column) if column else table.set_index(day)


def var_99(desk, market):
    rows = desk.table("forecasts").query("level == 0.99")
    return rows[rows["market"] == market].set_index("date")


def test_a_young_listing_in_a_crash(panels, desk):
    funds = closes_of(panels / "etfs19-ohlc.csv.gz", "close")[
        ["SPY", "QQQ", "EFA", "TLT", "IEF", "SHY", "GLD"]
    ]
    stocks = closes_of(panels / "us-stocks335.csv.gz")[
        ["AAPL", "MSFT", "JPM", "BAC", "XOM", "DIS", "CAT"]
    ]
    whole = funds.join(stocks).loc[:"2020-03-16"].dropna().iloc[-1100:]
    full = spillwatch.fit(whole, settings=QUICK).joint_forecast().book({"DIS": 1e6}).risk()
    whole.iloc[:-70, -2:] = np.nan
    desk.configure(books={"new": {"positions": {"DIS": 1e6}}})
    desk.ingest(whole)
    desk("fit")
    book = desk.table("books").set_index("level")
    assert book["var_money"].to_numpy() == pytest.approx(full["var_money"].to_numpy(), rel=0.25)
    expected = spillwatch.latest(desk.folder).scenarios()[["DIS", "CAT"]].mean()
    assert (expected.abs() < 0.2 * book.at[0.99, "var_money"] / 1e6).all()
    marks = desk.table("forecasts").groupby("mark")["market"].unique().map(set)
    assert marks["borrowed"] == {"DIS", "CAT"} and desk.table("replacements").empty
    assert "The forecasts of CAT, DIS borrow from the panel" in desk("status").out
    assert "It holds DIS, whose short history borrows" in desk("books").out


def test_a_market_cut_to_any_length_keeps_about_its_var(real_data):
    """Three markets at a time, on a crash day and on another; benchmarks/young.py does more."""
    ratios = np.concatenate([young.ratios(file, 2, seed=0) for file in young.PANELS])
    assert len(ratios) == 6 * len(young.PANELS) and ratios.min() > 1 / 3 and ratios.max() < 3
    assert np.mean((ratios > 1 / 2) & (ratios < 2)) >= 0.95


@pytest.mark.parametrize("spec", ["scatter", "panel", "paper"])
def test_a_broken_peg_raises_the_var_that_evening(spec):
    rates = euro_rates()[["USD", "JPY", "GBP", "CHF", "SEK", "NOK", "PLN"]].loc["2012":"2015-01-15"]
    result = spillwatch.fit(rates.iloc[:-1], settings=QUICK, spec=spec).update(rates)
    before, after = result.forecasts.query("market == 'CHF' and level == 0.99")["var"]
    assert before < 0.7 and 4 * before < after < 25


def test_a_reopening_counts_and_a_suspension_clears_nothing(panels, desk):
    closes = closes_of(panels / "msci-europe16.csv").loc["2013":"2015-08-03"].iloc[:, 3:10]
    closes.loc["2015-06-29":"2015-07-31", "GR"] = np.nan
    desk.configure(alerts={"risk_limit": {"var": 15}})
    desk.ingest(closes)
    desk("fit", "--until", "2015-07-22")
    desk("update")
    assert 20 < var_99(desk, "GR").at["2015-08-03", "var"] < 40
    told = desk.table("alerts").query("market == 'GR'")
    assert set(told.query("state == 'resolved'")["date"]) <= {"2015-08-03"}
    assert "resolved" not in set(told.query("rule == 'risk_limit'")["state"])
    first = told.query("rule == 'unchecked_limit'").iloc[0]
    assert (first["date"], first["severity"]) == ("2015-07-24", "critical")


def test_a_short_in_a_collapse(real_data, desk):
    closes = closes_of(real_data / "systemic/us-financials20.csv.gz", "price")
    closes = closes.loc["2007":"2008-09-15", ["LEH", "AIG", "C", "GS", "JPM", "MS", "FNMA"]]
    books = {"short": {"positions": {"LEH": -1e6}}, "long": {"positions": {"LEH": 1e6}}}
    desk.configure(books=books, horizons=[1, 10])
    desk.ingest(closes)
    desk("fit", "--until", "2008-09-12")
    desk("update")
    rows = desk.table("horizons").query("date == '2008-09-15' and book != ''")
    figures = rows.set_index(["book", "days", "level"])[["var", "es", "var_money", "es_money"]]
    short, long = (figures.loc[name].to_numpy(float).reshape(2, 3, 4) for name in books)
    assert (np.diff(short, axis=0) > 0).all() and (np.diff(short, axis=1) > 0).all()
    assert 1e6 < short[1, 2, 3] < 1e7 and long[..., 2:].max() < 1e6
    eve, evening = var_99(desk, "LEH")["var"]
    assert evening > 1.5 * eve and long[0, 2, 0] == pytest.approx(evening, rel=1e-3)
    assert "nan" not in desk("books").out and desk.table("replacements").empty
    assert var_99(desk, "AIG")["var"].is_monotonic_increasing
