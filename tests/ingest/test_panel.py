from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from spillwatch.ingest import calendars
from spillwatch.ingest.market_data import MarketData
from spillwatch.ingest.panel import returns_table, to_panel
from spillwatch.ingest.quality import flags

NAN = np.nan
KINDS = {"A": "prices", "B": "prices", "C": "returns"}


def market_data(values, start="2020-01-06", **rules):
    dates = pd.bdate_range(start, periods=len(values))
    return MarketData(pd.DataFrame(values, dates, list(KINDS), float), KINDS, **rules)


@pytest.fixture(scope="module")
def stockholm():
    """Shut for Midsummer Eve, Friday 2016-06-24."""
    return {"A": calendars.build("XSTO", date(2016, 1, 1), date(2016, 12, 31))}


def test_a_holiday_is_missing_and_the_next_return_spans_it():
    values = [[100, NAN, NAN], [110, 50, 1], [NAN, 55, NAN], [121, 44, 2], [NAN, 44, NAN]]
    data = market_data(values)
    panel = to_panel(data)
    up, down = 100 * np.log(1.1), 100 * np.log(0.8)
    np.testing.assert_allclose(
        panel.returns, [[up, NAN, 1], [NAN, up, NAN], [up, down, 2], [NAN, 0, NAN]]
    )
    assert panel.spans.T.tolist() == [[1, 1, 2, 1, 2], [1, 1, 1, 1, 1], [1, 1, 2, 1, 2]]
    assert list(panel.dates) == list(data.values.index[1:])
    assert (to_panel(market_data(values, one_day_returns=True)).spans[:, 2] == 1).all()


@given(arrays(float, (12, 3), elements=st.sampled_from([NAN, 1.0, 2.0, 3.5])), st.integers(0, 11))
def test_an_earlier_panel_is_the_start_of_a_later_one(values, row):
    data = market_data(values, stale_after=0)
    early, late = to_panel(data.until(data.values.index[row])), to_panel(data)
    days = len(early.dates)
    np.testing.assert_array_equal(early.returns, late.returns[:days])
    np.testing.assert_array_equal(early.spans[:days], late.spans[:days])
    assert (late.spans >= 1).all()


def test_a_close_repeated_on_a_holiday_is_missing_and_one_on_a_trading_day_is_not(stockholm):
    values = [[100, 50, 1], [100, 51, 1], [100, 52, 1], [90, 53, 1]]
    data = market_data(values, "2016-06-22", calendars=stockholm)
    np.testing.assert_allclose(returns_table(data)["A"], [NAN, 0, NAN, 100 * np.log(0.9)])
    assert to_panel(data).spans[-2, 0] == 2
    assert flags(data)[["market", "flag"]].to_numpy().tolist() == [["A", "repeated"]]


def test_the_next_return_covers_a_coming_holiday(stockholm):
    values = [[100, 50, 1], [101, 51, 1], [102, 52, 1], [NAN, 53, 1]]
    data = market_data(values, "2016-06-21", calendars=stockholm)
    panels = [to_panel(data.until(day)) for day in data.values.index[1:]]
    assert [(panel.ahead[0], panel.spans[-1, 0]) for panel in panels] == [(1, 1), (2, 2), (1, 2)]
    assert to_panel(data.only(["A"]).until(data.values.index[2])).ahead == [1]


def test_a_holiday_is_told_from_a_late_file(stockholm):
    values = [[100, 50, 1], [NAN, 51, 1], [102, 52, 1], [NAN, 53, 1], [NAN, 54, 2]]
    found = flags(market_data(values, "2016-06-21", calendars=stockholm))
    assert list(zip(found["date"].dt.day, found["flag"], strict=True)) == [
        (22, "gap"),
        (24, "holiday"),
        (27, "late"),
    ]


def test_a_stale_run_is_missing_once_it_is_one():
    data = market_data([[close, 50 + day, 1] for day, close in enumerate([9, 8, 8, 8, 8, 7])])
    early = to_panel(data.until(data.values.index[3]))
    assert early.returns[-2:, 0].tolist() == [0, 0]
    panel = to_panel(data)
    assert np.isnan(panel.returns[2:5, 0]).all()
    assert panel.spans[-2, 0] == 4
