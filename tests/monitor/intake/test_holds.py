"""What a person has corrected stays so, whatever a source or Kafka sends."""

import pandas as pd
import pytest

from spillwatch.storage import inputs
from tests.desks import day
from tests.monitor.intake.test_corrections import WHY, send, stored
from tests.servers import eventually


@pytest.fixture
def vendor(desk):
    """Write the source's file, and collect it."""
    desk.configure(sources={"drop": {"folder": "in", "settle": 0, "force": True}})
    (desk.folder / "in").mkdir()

    def deliver(frame):
        frame.to_csv(desk.folder / "in/all.csv")
        return desk("ingest").err

    return deliver


@pytest.fixture
def wrong(closes):
    found = closes.copy()
    found.iloc[-10, 1] *= 1.1
    return found


def assert_holds(desk, closes):
    pd.testing.assert_frame_equal(stored(desk), closes, check_freq=False)


def test_a_correction_holds_until_it_is_withdrawn(desk, vendor, closes, wrong):
    vendor(wrong.iloc[:-3])
    desk.ingest(closes.iloc[[-10], [1]])
    assert "left out, as load 2 corrected it by hand" in vendor(wrong.iloc[:-2])
    wrong.iloc[-10, 1] *= 1.1
    vendor(wrong.iloc[:-1])
    send(desk.open(), (day(closes, -10), "M02", closes.iloc[-10, 1] * 1.3))
    assert_holds(desk, closes.iloc[:-1])
    desk("withdraw", "--load", 2, *WHY)
    assert "left out" not in vendor(wrong)
    assert_holds(desk, wrong)


def test_it_holds_under_a_new_name_and_a_person_can_change_it(desk, vendor, closes, wrong):
    vendor(wrong.iloc[:-2])
    desk("withdraw", "--market", "M02", "--date", day(closes, -10), *WHY)
    desk.ingest(closes.iloc[[-10], [1]])
    desk("rename", "M02", "M02b")
    wrong.iloc[-10, 1] *= 1.1
    vendor(wrong)
    assert_holds(desk, closes.rename(columns={"M02": "M02b"}))
    assert "was corrected by hand, and now changes again" in desk.ingest(wrong).err
    assert_holds(desk, wrong.rename(columns={"M02": "M02b"}))


@pytest.mark.parametrize("adjusted", [-11, -10, -9, -5])
def test_a_correction_is_rescaled_with_its_history(desk, vendor, closes, wrong, adjusted):
    vendor(wrong.iloc[:-2])
    desk.ingest(closes.iloc[[-10], [1]])
    for frame in closes, wrong:
        frame.iloc[:adjusted, 1] /= 2
    for end in -1, None:
        vendor(wrong.iloc[:end])
        assert_holds(desk, closes.iloc[:end])


def test_a_withdrawn_close_stays_out_of_a_rescaled_history(desk, vendor, closes, wrong):
    vendor(wrong.iloc[:-2])
    desk("withdraw", "--market", "M02", "--date", day(closes, -10), *WHY)
    for end in -1, None:
        assert "this close was withdrawn" in vendor((0.998 * wrong.iloc[:end]).round(3))
        assert stored(desk)["M02"].isna().sum() == 1
    vendor(0.998 * closes)
    assert_holds(desk, 0.998 * closes)


def test_a_run_in_the_wrong_unit_stays_corrected(desk, vendor, closes):
    wrong = closes.copy()
    wrong.iloc[-40:-10, 1] *= 100
    vendor(wrong.iloc[:-1])
    desk.ingest(closes.iloc[-40:-10, [1]], "--force")
    assert "(and 29 more): left out" in vendor(wrong)
    assert_holds(desk, closes)


def test_a_withdrawn_load_stays_out_until_its_file_is_mended(desk, vendor, closes):
    wrong = closes.copy()
    wrong.iloc[-3, 1] *= 1.1
    vendor(wrong.iloc[:-3])
    vendor(wrong.iloc[:-2])
    desk("withdraw", "--load", 2, *WHY)
    assert "it is in load 2, which was withdrawn" in vendor(wrong.iloc[:-1])
    assert closes.index[-3] not in stored(desk).index
    vendor(closes)
    assert_holds(desk, closes)


def test_a_corrected_high_holds(desk, vendor, closes):
    quotes = pd.DataFrame({"market": "A", "close": closes["M03"]})
    quotes = quotes.assign(high=quotes["close"] + 1, low=quotes["close"] - 1)
    vendor(quotes.iloc[:-1])
    desk.ingest(quotes.iloc[[-5]].assign(high=200))
    vendor(quotes)
    highs = inputs.load(desk.open().database).markets.extremes[0]["A"]
    assert highs.iloc[-5] == 200 and len(highs) == len(quotes)


def test_a_withdrawn_market_stops_nothing(fitted, closes, serve):
    fitted.ingest(closes[["M03"]].set_axis(["New"], axis=1).iloc[:-4] * 2)
    fitted.ingest(closes.iloc[:-4])
    fitted("update")
    fitted("withdraw", "--load", 2, *WHY)
    for command in "metrics", "status", "report", "doctor":
        fitted(command)
    service = serve(fitted)
    fitted.ingest(closes)
    eventually(lambda: service.published() == day(closes, -1))
    assert {key[1] for key in service.metrics() if key[0] == "p_high"} == set(closes)
