"""Closes that arrive one at a time."""

import json
from datetime import date

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spillwatch.errors import InputError
from spillwatch.ingest import closes
from spillwatch.ingest.closes import CloseStream, Past, parse
from spillwatch.records import Observations

TODAY = date(2024, 3, 8)
STORED = Observations(
    pd.DataFrame({"DE": [100.0], "R": [0.1]}, pd.DatetimeIndex(["2024-03-04"], name="date")),
    {"DE": "prices", "R": "returns"},
)


def message(**fields):
    return json.dumps({"date": "2024-03-05", "market": "DE", "close": 101} | fields).encode()


def too_early(market, day):
    return "lies in the future" if day > TODAY else None


def taken(*messages, new_markets="accept"):
    stream = CloseStream(STORED, {"DE": ["DAX"]}, Past({}, {}, {}, {}, {}), too_early, new_markets)
    for one in messages:
        stream.take(parse(one))
    return [(market, close) for _, market, close in stream.rows]


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (b"[]", "should be an object"),
        (b"[" * 60_000, "Invalid JSON"),
        (b" " * 70_000, "longer than"),
        (b'{"date": "2024-03-05"}', "market: Field required; close: Field required"),
        *((message(close=value), "close: ") for value in (0, -1, "101", None, True, float("nan"))),
        *((message(date=value), "date: ") for value in ("05/03/2024", 20240305, "0", "2024-03-10")),
        *((message(market=value), "market: ") for value in (" ", 7, "a\0", "x" * 201)),
        (message(market="\ud800"), "Invalid JSON"),
        (message(market="r"), "stored as returns"),
        (message(close=10_100), "101 times the 100 of 2024-03-04"),
        (message(close=10.1), "unit or scale"),
    ],
    ids=lambda value: value[:50],
)
def test_refusals_name_the_field(bad, reason):
    with pytest.raises(InputError, match=reason):
        taken(bad)


@given(st.binary(max_size=80))
def test_arbitrary_bytes_are_refused(data):
    with pytest.raises(InputError):
        taken(data)


def test_a_crash_an_alias_and_a_forced_close_get_through():
    assert taken(message(market="dax", close=15, vendor="x")) == [("DE", 15)]
    assert taken(message(close=1, force=True)) == [("DE", 1)]


def test_a_duplicate_does_not_undo_a_correction_and_a_revision_can():
    first, second = message(), message(close=102)
    assert taken(first, second, first, second) == [("DE", 101), ("DE", 102)]
    assert taken(first, second, message(revision=1), second)[2:] == [("DE", 101)]


@given(st.permutations([0, 0, 1, 1, 2, 2]))
def test_the_highest_revision_holds_in_any_order(order):
    assert taken(*(message(close=[101, 105, 101][n], revision=n) for n in order))[-1] == ("DE", 101)


def test_a_close_is_revised_only_so_often(monkeypatch):
    monkeypatch.setattr(closes, "MOST_REVISIONS", 3)
    prices = [message(close=101 + step) for step in range(5)]
    assert len(taken(*prices[:4], *prices[:4])) == 4
    with pytest.raises(InputError, match="revised 3 times, which is the limit"):
        taken(*prices)


def test_only_so_many_unknown_markets_may_lack_a_history(monkeypatch):
    monkeypatch.setattr(closes, "MOST_NEW_MARKETS", 2)
    monkeypatch.setattr(closes, "SETTLED", 2)
    first, other = message(market="A"), message(market="B")
    assert len(taken(first, message(), message(market="A", date="2024-03-06"), other)) == 4
    with pytest.raises(InputError, match="'B' is unknown, and 2 others have under 2 closes"):
        taken(first, other)


def test_new_markets():
    assert taken(message(market="FR")) == [("FR", 101)]
    assert taken(message(market="FR"), message(), new_markets="ignore") == [("DE", 101)]
    with pytest.raises(InputError, match="neither stored nor in the config"):
        taken(message(market="FR"), new_markets="refuse")
