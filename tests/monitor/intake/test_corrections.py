"""Slips in the data, and the commands that undo them."""

import getpass
import hashlib
import json
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from spillwatch.errors import InputError
from spillwatch.ingest.frames import from_frame
from spillwatch.ingest.kafka import Record
from spillwatch.monitor.intake import kafka, store
from spillwatch.storage import feed, observations, tables
from tests.desks import QUICK_MODELS, crashing_closes, day, one_close

WHY = "--reason", "a slip"


def stored(desk):
    return observations.load(desk.open().database).values


def send(workspace, *closes):
    marks = feed.bookmarks(workspace.database, "t")
    first = marks[0].offset + 1 if marks else 0
    keys = "date", "market", "close"
    values = (json.dumps(dict(zip(keys, close, strict=True))).encode() for close in closes)
    kafka.store(workspace, "t", marks, [Record(0, first + n, 0, v) for n, v in enumerate(values)])


@pytest.mark.parametrize("flags", [[], ["--force"]])
def test_a_date_that_has_not_come_is_refused(desk, closes, flags):
    desk.ingest(closes)
    ahead = date.today() + timedelta(days=14)
    refusal = desk.ingest(one_close(closes, ahead, "M01"), *flags, status=2).err
    assert f"{ahead}: the date lies in the future" in refusal
    assert len(desk.table("loads")) == 1


def test_it_is_the_markets_own_zone_that_counts_for_files_and_kafka(desk, closes):
    desk.configure(markets={"M01": {"exchange": "XTKS"}, "M02": {"exchange": "XNYS"}})
    desk.ingest(closes)
    for hour, today, taken in (20, 5, ["M01"]), (2, 6, ["M01", "M03"]):
        workspace = desk.open(lambda h=hour, d=today: datetime(2026, 1, d, h, tzinfo=UTC))
        send(workspace, *(("2026-01-06", m, closes[m].iloc[-1]) for m in ("M01", "M02", "M03")))
        assert list(stored(desk).loc["2026-01-06"].dropna().index) == taken
    with pytest.raises(InputError, match="it is 2026-01-05 in America/New_York"):
        store.store_table(workspace, from_frame(one_close(closes, "2026-01-06", "M02"), "prices"))


def test_a_source_keeps_no_future_date_for_later(desk, closes):
    desk.configure(sources={"drop": {"folder": "in", "settle": 0}})
    (desk.folder / "in").mkdir()
    one_close(closes, date.today() + timedelta(days=14), "M01").to_csv(desk.folder / "in/a.csv")
    assert "lies in the future" in desk("update", "--scheduled", status=1).err


def test_each_file_is_a_load_and_the_same_file_again_is_none(desk, closes, tmp_path):
    paths = [tmp_path / "a.csv", tmp_path / "b.csv"]
    closes.iloc[:100].to_csv(paths[0]), closes.iloc[90:].to_csv(paths[1])
    assert "loads 1 to 2" in desk("ingest", *paths).out
    desk("ingest", *paths)
    loads = desk.table("loads")
    assert list(loads)[:7] == ["id", "time", "user", "source", "sha256", "rows", "state"]
    assert loads[["source", "sha256", "rows", "user"]].to_numpy().tolist() == [
        [str(path), hashlib.sha256(path.read_bytes()).hexdigest(), rows, getpass.getuser()]
        for path, rows in zip(paths, (500, 149), strict=True)
    ]
    assert "b.csv" in desk("loads").out
    assert "50 stay, as other loads gave them too: 2" in desk("withdraw", "--load", 1, *WHY).out
    pd.testing.assert_frame_equal(stored(desk), closes.iloc[90:], check_freq=False)
    desk("withdraw", "--load", 2, *WHY)
    assert stored(desk).empty and desk.table("returns").empty


def test_a_market_that_only_a_withdrawn_load_had_is_gone_with_its_kind(desk, closes):
    desk.ingest(closes.iloc[:, :4])
    before = desk.dump("returns", "quality")
    desk.ingest(closes[["M05"]].pct_change().dropna(), "--kind", "returns")
    desk("withdraw", "--load", 2, *WHY)
    assert desk.dump("returns", "quality") == before
    desk.ingest(closes)
    pd.testing.assert_frame_equal(stored(desk), closes, check_freq=False)


def test_a_withdrawn_close_gives_way_to_each_earlier_one_with_its_range(desk, closes):
    def quotes(close):
        return pd.DataFrame({"high": close + 1, "low": close - 1, "close": close}).rename_axis(
            "date"
        )

    right, last = closes["M03"], day(closes, -1)
    desk.ingest(quotes(right), "--market", "A")
    desk.ingest(quotes(right.iloc[-1:] * 1.1), "--market", "A")
    desk.ingest(quotes(pd.concat([right.iloc[-3:-1], right.iloc[-1:] * 1.1])), "--market", "A")
    withdraw = "withdraw", "--market", "a", "--date", last, *WHY
    desk(*withdraw)
    held = store.inputs.load(desk.open().database).markets
    latest = [side["A"].iloc[-1] for side in (held.values, *held.extremes)]
    assert latest == pytest.approx(right.iloc[-1] + np.array([0, 1, -1]))
    desk(*withdraw)
    assert stored(desk).index[-1] == closes.index[-2]
    assert len(desk.table("observations").query(f"date == '{last}'")) == 4
    assert "was withdrawn, and now comes back" in desk.ingest(quotes(right), "--market", "A").err


def test_a_source_and_kafka_do_not_bring_a_withdrawn_close_back(desk, closes):
    desk.configure(sources={"drop": {"folder": "in", "settle": 0}})
    (folder := desk.folder / "in").mkdir()
    closes.iloc[:-1].to_csv(folder / "all.csv")
    desk("ingest")
    desk("withdraw", "--market", "M02", "--date", day(closes, -2), *WHY)
    closes.to_csv(folder / "all.csv")
    assert "left out, as this close was withdrawn" in desk("ingest").err
    send(desk.open(), (day(closes, -2), "M02", closes["M02"].iloc[-2]))
    assert stored(desk)["M02"].tail(3).isna().tolist() == [False, True, False]


def test_a_withdrawn_batch_from_kafka_can_be_sent_again(desk, closes):
    desk.ingest(closes.iloc[:-1])
    close = day(closes, -1), "M01", closes["M01"].iloc[-1]
    send(desk.open(), close)
    assert desk.table("loads")["source"].iloc[-1] == "kafka:t"
    desk("withdraw", "--load", 2, *WHY)
    assert len(stored(desk)) == len(closes) - 1
    send(desk.open(), close)
    assert len(stored(desk)) == len(closes)


def test_a_stray_saturday_is_held_until_it_is_confirmed(fitted, new_desk, closes):
    clean = fitted.copied_to(new_desk("clean"))
    assert "held" in fitted.ingest(one_close(closes, "2025-12-27", "M03")).err
    for desk in fitted, clean:
        desk.ingest(closes)
        desk("update")
    assert fitted.dump("returns", "forecasts", "alerts") == clean.dump(
        "returns", "forecasts", "alerts"
    )
    assert "A close is held. M03 on 2025-12-27" in fitted("status").out
    assert (
        "restate --from 2025-12-27"
        in fitted("confirm", "--market", "M03", "--date", "2025-12-27").out
    )
    assert "2025-12-27" in set(fitted.table("returns")["date"])
    assert "is held" not in fitted("status").out


@pytest.mark.parametrize("declared", ["before", "after"])
def test_a_declared_split_is_taken_out_of_returns_and_books(fitted, new_desk, closes, declared):
    first = closes.index[-4]
    (fitted.folder / "book.csv").write_text("date,market,quantity\n2025-12-01,M03,1000\n")
    fitted.configure(books={"core": {"file": "book.csv"}})
    clean, divided = fitted.copied_to(new_desk("clean")), closes.iloc[-5:].copy()
    divided.loc[first:, "M03"] /= 10
    split = "split", "--market", "M03", "--date", first.date(), "--ratio", "10:1"
    if declared == "before":
        fitted.ingest(divided.iloc[:1])
        assert "declare a `split`" in fitted.ingest(divided.iloc[1:2], status=2).err
        fitted(*split)
        fitted.ingest(divided.iloc[1:2], "--dry-run")
        send(
            fitted.open(),
            *((day(divided, n), m, divided[m].iloc[n]) for n in range(1, 5) for m in divided),
        )
    else:
        fitted.ingest(divided, "--force")
        assert "no split of 1:10" in fitted(*split[:-1], "1:10", status=2).err
        fitted(*split)
    clean.ingest(closes)
    fitted("update"), clean("update")
    for table in "returns", "forecasts", "books":
        pd.testing.assert_frame_equal(fitted.table(table), clean.table(table), rtol=1e-3)
    closes["M03"] /= 10  # the vendor adjusts its history, and the split is not taken out twice
    fitted.ingest(closes, "--force")
    pd.testing.assert_frame_equal(fitted.table("returns"), clean.table("returns"))


def test_a_dry_run_and_an_unknown_name_change_nothing(fitted, closes):
    before, known = fitted.dump(*tables.KEYS), ["--market", "M03", "--date", day(closes, -6)]
    for words in (
        ["withdraw", "--load", 1, *WHY],
        ["withdraw", *known, *WHY],
        ["confirm", *known],
        ["split", *known, "--ratio", "21:20"],
        ["restate", "--from", known[-1], *WHY],
        ["rename", "M03", "Zed"],
    ):
        assert "Would " in fitted(*words, "--dry-run").out
    for words, cause in (
        (["withdraw", "--load", 2, *WHY], "does not exist"),
        (["withdraw", "--load", 1, "--reason", " "], "say why"),
        (["withdraw", "--load", 1, *known, *WHY], "either"),
        (["withdraw", "--market", "XX", *known[2:], *WHY], "no market 'XX'"),
        (["confirm", *known[:3], "2025-12-27"], "no close on 2025-12-27"),
        (["split", *known, "--ratio", "nan"], "such as 2:1"),
        (["restate", "--from", "2025-12-30", *WHY], "nothing is published after"),
        (["restate", "--from", "1990-01-01", *WHY], "the data begin"),
        (["rename", "XX", "YY"], "no market 'XX'"),
        (["rename", "M03", "m04"], "already names"),
        (["rename", "M03", " "], "cannot name"),
        (["explain", "--date", "2025-12-30"], "the nearest date"),
        (["explain", "--book", "none"], "no book"),
        (["export", "history", "--as-published"], "no first version"),
    ):
        assert cause in fitted(*words, status=2).err
    assert fitted.dump(*tables.KEYS) == before


def test_a_renamed_market_goes_on_to_the_same_digits_in_every_model(desk, new_desk):
    closes, old, new = crashing_closes(545).iloc[:, :4], "M01", "Z'ed > 1"
    desk.ingest(closes.iloc[:-6])
    desk.fit_all()
    desk.configure(
        markets={old: {"exchange": "XSTO"}},
        books={"core": {"positions": {old: 1e6, "M02": -5e5}}},
        stress={"east": {"factor": -5, "high": [old]}},
        alerts={"risk_limit": {"markets": {old: {"var": 0.01}}}},
        efficiency=QUICK_MODELS["efficiency"] | {"groups": {"pair": [old, "M02"]}},
    )
    desk.ingest(closes.iloc[:-3])
    desk("update")
    desk("alerts", "silence", "--market", old, "--until", "2030-01-01")
    plain = desk.copied_to(new_desk("plain"))
    desk("rename", old, new)
    later = closes.iloc[-8:-3].set_axis(pd.bdate_range("2026-01-01", periods=5, name="date"))
    for one in desk, plain:
        one.ingest(pd.concat([closes.iloc[-3:], later]))
        assert "Refitting" not in one("update").err
    assert desk.table("cycles").query("date > '2026'")["model"].nunique() == 6
    for name in tables.KEYS.keys() - {"loads", "corrections", "provenance"}:
        found, expected = (
            one.table(name).drop(columns=["id", "message", "change"], errors="ignore")
            for one in (desk, plain)
        )
        assert old not in found.to_csv(), name
        lines = found.to_csv(index=False).replace(new, old).splitlines()
        assert sorted(lines) == sorted(expected.to_csv(index=False).splitlines()), name
    assert "Your stress" in desk("books", "--fall", 3, "--high", old).out
    desk("rename", new, old)
    assert desk.dump("returns", "signals") == plain.dump("returns", "signals")
