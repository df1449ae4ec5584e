"""Bond yields, from a file to a book."""

import numpy as np
import pandas as pd
import pytest

import spillwatch
from spillwatch.errors import InputError
from spillwatch.ingest.bonds import par_returns
from tests.desks import QUICK

TEN_YEARS = "--kind", "yields", "--maturity", 10


def priced_directly(before, after, days, maturity):
    """Each cash flow, discounted; a short first period earns its part of a coupon."""
    times = np.arange(maturity, 0, -1.0)[::-1]
    flows = np.full(len(times), float(before))
    flows[0] = 100 * ((1 + before / 100) ** times[0] - 1)
    flows[-1] += 100
    assert np.sum(flows / (1 + before / 100) ** times) == pytest.approx(100)
    return 100 * np.log(np.sum(flows / (1 + after / 100) ** (times - days / 365.25)) / 100)


@pytest.fixture
def yields(closes):
    """They cross zero."""
    return (-8 * np.log(closes / 100) + np.linspace(0.3, -0.3, len(closes))[:, None]).round(3)


@pytest.mark.parametrize("maturity", [0.25, 1, 2.5, 10, 30])
@pytest.mark.parametrize(
    ("before", "after"), [(3.9, 4.1), (-0.44, -0.47), (0.02, 0), (0, -0.01), (37.1, 17.4), (5, 5)]
)
def test_a_return_is_that_of_the_bond_priced_directly(before, after, maturity):
    found = par_returns(np.array(before), np.array(after), np.array(3), maturity)
    assert found == pytest.approx(priced_directly(before, after, 3, maturity), abs=1e-10)


def test_yields_give_signals_var_and_books_as_the_api_does(desk, yields):
    assert (yields < 0).any(axis=None)
    desk.configure(books={"bonds": {"positions": {"M01": 1e6, "M02": -5e5}}})
    assert "a par bond of 10 years" in desk.ingest(yields.iloc[:-1], *TEN_YEARS).out
    desk("fit")
    desk.ingest(yields.iloc[-1:], "--kind", "yields")  # the maturity is remembered
    desk("update")
    own, stored = yields["M01"].dropna(), desk.table("returns").query("market == 'M01'")
    steps = zip(own.iloc[:-1], own.iloc[1:], np.diff(own.index) / pd.Timedelta(days=1), strict=True)
    np.testing.assert_allclose(
        stored["return"], [priced_directly(*s, 10) for s in steps], atol=1e-9
    )
    assert (desk.table("books")["var_money"] > 0).all()

    result = spillwatch.fit(yields.iloc[:-1], kind="yields", maturity=10, settings=QUICK)
    published = desk.table("forecasts").tail(15)["var"]
    np.testing.assert_allclose(result.update(yields.iloc[-1:]).forecast()["var"], published)
    with pytest.raises(InputError, match="maturity"):
        spillwatch.fit(yields, kind="yields")


def test_an_unchanged_yield_is_stale_though_the_bond_earns_interest(desk, yields):
    yields.iloc[20:25, 0] = 2.5
    desk.ingest(yields, *TEN_YEARS)
    assert len(desk.table("quality").query("flag == 'stale' and market == 'M01'")) == 4


def test_what_would_give_a_wrong_bond_is_refused(desk, yields):
    yields += 4
    assert "--maturity" in desk.ingest(yields, "--kind", "yields", status=2).err
    assert "--maturity 0" in desk.ingest(yields, *TEN_YEARS[:3], 0, status=2).err
    assert "--scale decimal" in desk.ingest(yields / 100, *TEN_YEARS, status=2).err
    assert "a bond's price" in desk.ingest(yields + 95, *TEN_YEARS, status=2).err
    assert desk.table("observations").empty
    desk.ingest(yields.iloc[:-1] / 100, *TEN_YEARS, "--scale", "decimal")
    assert desk.table("observations")["value"].iloc[0] == pytest.approx(yields.iloc[0, 0])
    last = yields.iloc[-1:]
    assert "read as a decimal" in desk.ingest(last, *TEN_YEARS, status=2).err
    assert "unit has changed" in desk.ingest(last / 10**4, *TEN_YEARS, status=2).err
    assert "10 years, not 2" in desk.ingest(last / 100, *TEN_YEARS[:3], 2, status=2).err
    assert "stored as yields" in desk.ingest(last + 100, status=2).err
