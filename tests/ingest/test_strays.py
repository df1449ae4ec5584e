from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from spillwatch.ingest import calendars
from spillwatch.ingest.doubts import doubtful
from spillwatch.ingest.market_data import MarketData
from spillwatch.ingest.panel import to_panel
from spillwatch.ingest.strays import find_strays

SATURDAY = pd.Timestamp("2025-11-15")


@pytest.fixture
def calm(generator):
    days = pd.bdate_range("2025-07-01", "2025-12-31", name="date")
    moves = generator.normal(size=(len(days), 1)) + 0.7 * generator.normal(size=(len(days), 6))
    return pd.DataFrame(100 * np.exp(moves.cumsum(axis=0) / 100), days, list("ABCDEF"))


def data_of(frame, **exchanges):
    built = {
        m: calendars.build(x, date(2025, 1, 1), date(2026, 6, 1)) for m, x in exchanges.items()
    }
    return replace(MarketData(frame.sort_index(), dict.fromkeys(frame, "prices")), calendars=built)


def strays(frame, weekdays=range(5), **exchanges):
    data = data_of(frame, **exchanges)
    cells = zip(*np.nonzero(find_strays(data, weekdays)), strict=True)
    return [(str(data.values.index[row].date()), frame.columns[column]) for row, column in cells]


def test_a_weekend_close_is_a_stray_unless_most_markets_have_one(calm):
    assert strays(calm) == []
    calm.loc[SATURDAY, ["A", "B"]] = 99.0
    assert strays(calm) == [("2025-11-15", "A"), ("2025-11-15", "B")]
    assert strays(calm, weekdays=range(6)) == []
    calm.loc[SATURDAY, "C"] = 99.0
    assert strays(calm) == []


def test_a_market_that_trades_on_sundays_or_once_a_month_has_no_strays(calm):
    for number, sunday in enumerate(pd.date_range("2025-07-06", "2025-12-28", freq="W")):
        calm.loc[sunday, "A"] = 100.0 + number
    month_ends = pd.date_range("2025-07-31", periods=6, freq="ME")
    calm = calm.join(pd.Series(np.arange(50.0, 56), month_ends, name="G"), how="outer")
    assert strays(calm) == []
    calm.loc[SATURDAY, "A"] = 99.0
    assert strays(calm) == [("2025-11-15", "A")]


def test_a_new_close_on_an_exchanges_holiday(calm):
    """Stockholm is shut on 24, 25, 26 and 31 December."""
    assert strays(calm, A="XSTO") == []  # it trades on them all, so the calendar is the wrong one
    calm.loc[["2025-12-25", "2025-12-26", "2025-12-31"], "A"] = np.nan
    assert strays(calm, A="XSTO") == [("2025-12-24", "A")]
    assert strays(calm, A="XSTO", B="XSTO") == []
    calm.loc["2025-12-24", "A"] = calm.loc["2025-12-23", "A"]
    assert strays(calm, A="XSTO") == []  # a repeat is dropped anyway


@pytest.mark.parametrize(
    ("factors", "found"),
    [
        ([1.1, 1, 1, 1, 1, 1], "A"),
        ([0.9, 1.1, 1, 1, 1, 1], "AB"),
        ([0.88, 0.98, 0.98, 0.98, 0.98, 0.98], "A"),
        ([0.9, 0.92, 1, 1, 1, 1], ""),  # a region
        ([0.78, 0.92, 0.92, 0.92, 0.92, 0.92], ""),  # contagion
        ([0.98, 1, 1, 1, 1, 1], ""),
    ],
)
def test_a_large_move_is_doubtful_unless_it_is_shared(calm, factors, found):
    calm.iloc[100] = calm.iloc[99] * factors * np.linspace(0.999, 1.001, 6)
    panel = to_panel(data_of(calm))
    assert "".join(np.array(panel.markets)[doubtful(panel, 99)]) == found
    assert not any(doubtful(panel, row).any() for row in range(99))
