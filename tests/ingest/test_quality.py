import numpy as np
import pytest

from spillwatch.ingest.market_data import MarketData
from spillwatch.ingest.panel import to_panel
from spillwatch.ingest.quality import flags
from spillwatch.monitor.intake.samples import simulated_closes


@pytest.fixture
def closes():
    return simulated_closes(markets=6, days=200, seed=1)


def data_of(closes):
    return MarketData(closes, dict.fromkeys(closes, "prices"))


def found(closes):
    table = flags(data_of(closes))
    rows = closes.index.get_indexer(table["date"])
    return list(zip(rows, table["market"], table["flag"], strict=True))


def test_clean_data_a_late_start_and_a_delisting_raise_no_flag(closes):
    closes.iloc[:80, 0] = closes.iloc[150:, 1] = np.nan
    assert found(closes) == []


def test_a_crash_and_its_rebound_raise_no_flag(closes):
    closes.iloc[100] *= 0.8
    assert found(closes) == []


@pytest.mark.parametrize(
    ("rows", "factor", "flag"),
    [
        (100, 0.7, "spike"),
        (100, 100, "spike"),
        (slice(100, None), 0.5, "split"),
        (slice(100, None), 10, "split"),
        (slice(100, None), 0.29, "jump"),
    ],
)
def test_a_jump_is_flagged_and_kept(closes, rows, factor, flag):
    closes.iloc[rows, 2] *= factor
    assert found(closes) == [(100, "M03", flag)]
    assert to_panel(data_of(closes)).returns[99, 2] == pytest.approx(100 * np.log(factor), abs=5)


def test_a_stale_run_and_a_constant_series(closes):
    closes.iloc[100:104, 0] = closes.iloc[99, 0]
    closes["M06"] = 7.0
    assert found(closes) == [
        (1, "M06", "constant"),
        *((row, "M01", "stale") for row in range(100, 104)),
    ]


def test_a_close_repeated_on_a_crash_is_missing_without_any_calendar(closes):
    closes.iloc[100:] *= 0.9
    closes.iloc[100, 0] = closes.iloc[99, 0]
    assert found(closes) == [(100, "M01", "stale")]
    assert to_panel(data_of(closes)).spans[100].tolist() == [2, 1, 1, 1, 1, 1]
