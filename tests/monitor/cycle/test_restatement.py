"""A slip that was published, and how the figures come right again."""

import shutil
import zipfile
from datetime import UTC, date, datetime, timedelta

import duckdb
import numpy as np
import pandas as pd
import pytest

from spillwatch.ingest.frames import from_frame
from spillwatch.monitor.cycle.run import Cycle
from spillwatch.monitor.intake import store
from spillwatch.monitor.intake.samples import simulated_closes
from tests.desks import BOOKS, QUICK_MODELS, assert_alike, calm_closes, day, one_close

WHY = "--reason", "<b>the vendor's</b> slip"


@pytest.fixture
def calm():
    return calm_closes()


@pytest.fixture
def clean(steady, new_desk, calm):
    desk = steady.copied_to(new_desk("clean"))
    desk.ingest(calm)
    desk("update")
    return desk


def page(desk, *flags):
    desk("report", *flags)
    text = (desk.folder / "report.html").read_text()
    return text[text.index("<header>") : text.index('<div class="top">')]


def marked(desk, table, key, *flags):
    return set(desk.table(table, *flags).query("mark == 'unconfirmed'")[key])


def test_a_close_that_is_ten_percent_wrong(steady, clean, calm, hook, started):
    other = started(type(hook)())
    routes = {"desk": {"url": hook.url}, "other": {"url": other.url, "markets": ["M04"]}}
    channels = {name: {"type": "webhook", "resolved": False} | own for name, own in routes.items()}
    steady.configure(channels=channels, alerts={"replay_after": 99})
    wrong, first = calm.copy(), day(calm, -3)
    wrong.iloc[-3, 2] *= 0.9
    steady.ingest(wrong.iloc[:-2])
    assert "UNCONFIRMED" in steady("update").out
    (breach,) = hook.alerts(rule="var_breach", market="M03", date=first)
    assert breach["mark"] == "unconfirmed" and "UNCONFIRMED" in breach["message"]
    assert marked(steady, "forecasts", "market") == marked(steady, "alerts", "market") == {"M03"}
    assert marked(steady, "books", "book") == {"core"}
    assert "Figures are unconfirmed for M03, core" in page(steady)
    assert steady("books").out.count("unconfirmed") == 1
    assert 'doubtful_closes{market="M03"} 1' in steady("metrics").out

    steady.ingest(wrong), steady("update")
    published = "signals", "forecasts", "alerts", "books", "outcomes", "cycles"
    original, sent = steady.dump(*published), len(hook.alerts())
    assert f"restate --from {first}" in steady.ingest(calm).out
    assert "closes have changed since" in page(steady)
    assert "unconfirmed" not in steady("status").out.lower()
    assert steady.dump(*published) == original

    assert "Restated contagion: 3 dates" in steady("restate", "--from", first, *WHY).out
    assert_alike(steady, clean)
    assert {name: steady("export", name, "--as-published").out for name in published} == original
    assert steady.table("cycles")["version"].tolist() == [1, 1, 1, 2, 2, 2]
    assert not steady.table("cycles")["cold"][1:].any() and not marked(steady, "books", "book")
    wrongly = [one for one in hook.alerts()[:sent] if one["market"] == "M03"]
    retracted = hook.alerts(state="retracted", market="M03")
    assert {(a["date"], a["rule"]) for a in retracted} == {(a["date"], a["rule"]) for a in wrongly}
    assert not other.alerts(market="M03")
    assert "M03" not in set(steady.table("alerts").query(f"date >= '{first}'")["market"])

    assert "restated" in page(steady) and "&lt;b&gt;the vendor" in page(steady)
    assert "first version of a day since restated" in page(steady, "--as-published")
    assert "the latest version of each day; 3 of them" in steady("score").out
    assert "each day as first published" in steady("score", "--as-published").out
    explain = "explain", "--market", "M03", "--date", first
    assert f"{calm.iloc[-3, 2]:.10g}" in steady(*explain).out and WHY[1] in steady(*explain).out
    told = steady(*explain, "--as-published").out
    assert f"{wrong.iloc[-3, 2]:.10g}" in told and steady.table("loads")["sha256"][1] in told
    assert "contagion.chains = 2" in told and hook.url not in told
    assert "already" in steady("restate", "--from", first, *WHY).out


def test_a_real_move_is_marked_until_it_is_confirmed(fitted, calm):
    fitted.configure(books=BOOKS)
    calm.iloc[-5:, 2] *= 0.88
    fitted.ingest(calm.iloc[:-1]), fitted("update")
    assert len(marked(fitted, "books", "date")) == 4
    original = fitted("export", "forecasts").out
    fitted("confirm", "--market", "M03", "--date", day(calm, -5))
    fitted.ingest(calm), fitted("update")
    assert not any(marked(fitted, table, "date") for table in ("forecasts", "books", "alerts"))
    assert "unconfirmed" not in fitted("status").out.lower() + page(fitted)
    assert fitted("export", "forecasts", "--as-published").out.startswith(original)


def test_a_loss_that_a_wrong_close_hid_is_sent_once(fitted, calm, hook):
    fitted.configure(channels={"desk": {"type": "webhook", "url": hook.url}})
    fitted.ingest(calm), fitted("update")
    calm.iloc[-2:, 2] *= 0.9
    fitted.ingest(calm)
    for reason in "first", "second":
        fitted("restate", "--from", day(calm, -2), "--reason", reason)
    states = [one["state"] for one in hook.alerts(rule="var_breach", market="M03")]
    assert states == ["firing", "resolved"]


def test_a_file_under_the_wrong_market(steady, clean, calm):
    steady.ingest(calm.iloc[:-2]), steady("update")
    steady.ingest(calm[["M02"]].iloc[:-1] ** 3 / 1e4, "--market", "M03", "--force")
    steady.ingest(calm.iloc[[-2]].drop(columns="M03"))
    assert "much of the history of M03 has changed" in steady("update").err
    with pytest.raises(AssertionError):
        assert_alike(steady, clean, day(calm, -2))
    assert "restate --from" in steady("withdraw", "--load", 3, *WHY).out
    steady.ingest(calm.iloc[-2:])
    assert "Fitting contagion anew" in steady("restate", "--from", day(calm, -2), *WHY).err
    steady("update")
    assert_alike(steady, clean)
    assert steady.table("loads")["state"][2] == "withdrawn"


def test_a_saturday_that_was_published_leaves_the_latest_version(steady, clean, calm):
    saturday = "--market", "M03", "--date", "2025-12-27"
    steady.ingest(one_close(calm, "2025-12-27", "M03") * 0.95), steady("confirm", *saturday)
    steady.ingest(calm), steady("update")
    steady("withdraw", *saturday, *WHY)
    assert "Took back 2025-12-27" in steady("restate", "--from", "2025-12-27", *WHY).out
    assert_alike(steady, clean)
    assert "2025-12-27" in set(steady.table("signals", "--as-published")["date"])
    assert "2025-12-27" not in set(steady.table("history")["date"])


@pytest.mark.parametrize("restated", [False, True])
def test_a_frozen_workspace_is_freed(steady, clean, calm, restated):
    ahead = date.today() + timedelta(days=21 - date.today().weekday())
    then = steady.open(lambda: datetime.now(UTC) + timedelta(days=30))
    store.store_table(then, from_frame(one_close(calm, ahead, "M03"), "prices"))
    list(Cycle(then).update("contagion"))
    steady.ingest(calm)
    assert "has not come yet" in steady("update", status=1).err
    assert "has not come yet" in steady("status").out
    steady("withdraw", "--market", "M03", "--date", ahead, *WHY)
    if restated:
        steady("restate", "--from", ahead, *WHY)
    assert "Refitting" not in steady("update").err
    assert_alike(steady, clean)
    assert str(ahead) in set(steady.table("forecasts", "--as-published")["date"])


@pytest.mark.parametrize("with_next_day", [False, True])
def test_a_late_loss_is_alerted_and_counted(fitted, calm, hook, with_next_day):
    channels = {"desk": {"type": "webhook", "url": hook.url, "rules": ["var_breach"]}}
    fitted.configure(channels=channels)
    calm.iloc[-4:, 2] *= 0.9
    late = day(calm, -4)
    fitted.ingest(calm.iloc[:-4]), fitted.ingest(calm.iloc[[-4]].drop(columns="M03"))
    fitted("update")
    fitted.ingest(calm.iloc[: -2 if with_next_day else -3])
    assert "1 late close" in fitted("update").out
    assert "late close" not in fitted("update").out
    fitted.ingest(calm), fitted("update")
    fired, ended = hook.alerts(market="M03")
    var = (
        fitted.table("forecasts")
        .query("market == 'M03' and level == 0.99")
        .set_index("date")["var"]
    )
    assert (fired["date"], ended["state"]) == (late, "resolved")
    assert f"VaR of {var[day(calm, -5)]:.2f}%" in fired["message"]
    assert fired["value"] == pytest.approx(-100 * np.log(calm.iloc[-4, 2] / calm.iloc[-5, 2]))
    assert 'var_breaches{level="0.99",market="M03"} 1' in fitted("metrics").out


def test_days_published_again_keep_their_positions(fitted, new_desk, calm, tmp_path):
    book, before, after = (
        fitted.folder / "book.csv",
        tmp_path / "before.zip",
        tmp_path / "after.zip",
    )
    book.write_text("market,value\nM03,4000000\n")
    fitted.configure(books={"core": {"file": "book.csv"}})
    fitted("backup", before)
    fitted.ingest(calm.iloc[:-1])
    fitted("backup", after)
    fitted("update")
    original = fitted.dump("books", "contributions")
    book.write_text("market,value\nM03,1000000\n")

    assert "These loads came after the backup" in fitted("restore", before).err
    fitted.ingest(calm.iloc[:-1])
    assert "positions on record" in fitted("update").err
    assert fitted.dump("books", "contributions") == original
    for name, backup in ("empty", before), ("edited", after):
        (other := new_desk(name)).folder /= "new"
        other("restore", backup)
        if name == "edited":
            shutil.copy(book, other.folder)
        other.ingest(calm.iloc[:-1]), other("update")
        assert other.dump("books", "contributions") == original

    fitted("restate", "--from", day(calm, -3), *WHY)
    assert set(fitted.table("books")["gross"]) == {4e6}
    assert "4,000,000" in fitted("explain", "--book", "core").out
    fitted("restate", "--from", day(calm, -2), "--new-positions", *WHY)
    fitted.ingest(calm), fitted("update")
    assert fitted.table("books").query("level == 0.99")["gross"].tolist() == [4e6] * 3 + [1e6] * 2
    assert len(zipfile.ZipFile(after).namelist()) == 3


def test_one_bad_book_hides_no_other(fitted, calm):
    (fitted.folder / "bad.csv").write_text("market,value\nM03,1\n")
    fitted.configure(books={"bad": {"file": "bad.csv"}} | BOOKS)
    fitted.ingest(calm), fitted("update")
    (fitted.folder / "bad.csv").unlink()
    shown = fitted("books", "--fall", 5, status=2)
    assert shown.out.count("Your stress") == 2 and "books.bad" in shown.err
    scored = fitted("score")
    assert "The book core" in scored.out and "The book bad is left out" in scored.err


def test_a_weekly_model_is_restated_too(desk):
    closes = simulated_closes(markets=3, days=260, seed=3).loc[:"2025-12-19"]
    desk.configure(efficiency=QUICK_MODELS["efficiency"])
    desk.ingest(closes)
    desk("fit", "--model", "efficiency", "--until", "2025-12-05"), desk("update")
    right = desk.table("measures", "--as-published").query("measure == 'degree'")
    wrong = closes.iloc[[-6]] * [1, 1.2, 1]
    for frame, same in (wrong, False), (closes, True):
        desk.ingest(frame)
        assert "efficiency: 2 dates" in desk("restate", "--from", "2025-12-08", *WHY).out
        latest = desk.table("measures").query("measure == 'degree'")
        assert np.allclose(latest["value"], right["value"]) == same
    assert latest.groupby("date")["version"].max().tolist() == [1, 3, 3]


def test_a_restatement_that_fails_at_its_last_write_stores_nothing(fitted, calm, monkeypatch):
    fitted.ingest(calm), fitted("update")
    before = fitted.dump()

    def full(*arguments):
        raise duckdb.IOException("No space left on device")

    monkeypatch.setattr("spillwatch.storage.loads.note", full)
    assert "No space" in fitted("restate", "--from", day(calm, -2), *WHY, status=1).err
    assert fitted.dump() == before and not (fitted.folder / ".restating").exists()
    pd.testing.assert_frame_equal(
        fitted.table("signals"), fitted.table("signals", "--as-published")
    )
