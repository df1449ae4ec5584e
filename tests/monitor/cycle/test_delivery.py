"""``update`` from cron: who is told what."""

import json
from datetime import UTC, datetime

import pytest
import standardwebhooks

from spillwatch.monitor.cycle import delivery
from spillwatch.monitor.cycle.update import update
from spillwatch.monitor.progress import silent
from tests.desks import day
from tests.servers import Receiver, samples


@pytest.fixture(autouse=True)
def _no_pauses(monkeypatch):
    monkeypatch.setattr(delivery, "_PAUSES", (0.0, 0.0))


def webhook(receiver, **keys):
    return {"type": "webhook", "url": receiver.url} | keys


def test_a_webhook_gets_one_signed_message_a_day(fitted, closes, hook, monkeypatch):
    monkeypatch.setenv("SECRET", secret := "whsec_c3BpbGx3YXRjaCB0ZXN0IGtleQ==")
    fitted.configure(channels={"desk": webhook(hook, secret="${SECRET}")})
    fitted.ingest(closes)
    fitted("update")
    fitted("update")
    documents = [standardwebhooks.Webhook(secret).verify(r.body, r.headers) for r in hook.requests]
    dates = [document["date"] for document in documents]
    assert dates == sorted(set(dates))
    stored = json.loads(fitted("export", "alerts", "--format", "json").out)
    assert sorted(hook.alerts(), key=str) == sorted(
        (a for a in stored if a["date"] > day(closes, -6) or a["rule"] == "unconverged"), key=str
    )
    assert hook.alerts(rule="high_exposure", market="M02", state="resolved")


def test_what_fails_waits_for_the_next_run_and_a_rejection_blocks_nothing(fitted, closes, started):
    down, picky = started(Receiver(status=503)), started(Receiver(400, 200, status=400))
    route = {"rules": ["high_exposure"], "markets": ["m02"]}
    fitted.configure(channels={"down": webhook(down, **route), "picky": webhook(picky, **route)})
    fitted.ingest(closes)
    assert "down: not delivered (the answer was 503" in fitted("update", status=1).err
    assert [alert["state"] for alert in picky.alerts()] == ["resolved"]
    assert "Undelivered to down: 2. The last try failed" in fitted("status").out
    assert "Discarded 1 message" in fitted("alerts", "discard", "picky").out
    down.status = 200
    fitted("update")
    assert [alert["state"] for alert in down.alerts()] == ["firing", "resolved"]
    figures = samples(fitted("metrics").out)
    assert (figures["delivery_failures_total", "down"], figures["outbox_messages", "down"]) == (
        3,
        0,
    )


def test_replayed_history_is_recorded_and_pages_nobody(fitted, closes, hook):
    fitted.configure(channels={"desk": webhook(hook, rules=["high_exposure"], markets=["M02"])})
    fitted.ingest(closes)
    assert "pages nobody" not in fitted("update", "--until", day(closes, -4)).err
    assert "page nobody" in fitted("update", "--set=alerts.replay_after=1").err
    assert len(fitted.table("alerts").query("rule == 'high_exposure' and market == 'M02'")) == 2
    assert not hook.requests


def test_a_silence_holds_its_market_back(fitted, closes, hook):
    fitted.configure(channels={"desk": webhook(hook)})
    silence = ("alerts", "silence", "--until", day(closes, -3))
    assert "no market" in fitted(*silence, "--market", "M9", status=2).err
    assert "is past" in fitted("alerts", "silence", "--until", "2001-01-01", status=2).err
    fitted(*silence, "--market", "m02", "--reason", "Known.")
    fitted(*silence)
    fitted("alerts", "unsilence", "2")
    fitted.ingest(closes.iloc[:-2])
    fitted("update")
    assert f"Silence 1: all rules for M02, up to {day(closes, -3)}. Known." in fitted("status").out
    assert samples(fitted("metrics").out)["alert_silenced", "M02", "high_exposure"] == 1
    assert hook.alerts(market="M03") and not hook.alerts(market="M02")


def test_the_test_message(desk, hook, started):
    assert "no [channels]" in desk("alerts", "test", status=2).err
    desk.configure(channels={"well": webhook(hook), "ill": webhook(started(Receiver(status=404)))})
    outcome = desk("alerts", "test", status=1)
    assert (outcome.out, outcome.err) == (
        "well: sent\n",
        "Error: ill: the answer was 404 Not Found\n",
    )
    desk("alerts", "test", "well")
    assert len(hook.alerts(rule="test")) == 2 and desk.table("alerts").empty


def test_tune_counts_what_the_rule_fired(fitted, closes):
    fitted.ingest(closes)
    fitted("update")
    fired = fitted.table("alerts").query("rule == 'high_exposure' and state == 'firing'")
    printed = fitted(
        "alerts", "tune", "--probability=0.8", "--probability=0", "--min-effect=0.5"
    ).out
    usual, bare = (line.split() for line in printed.split("As published")[1].splitlines()[3:5])
    assert int(bare[2]) >= int(usual[2]) == fired["date"].nunique() > 0
    assert "between 0 and 1" in fitted("alerts", "tune", "--probability=80", status=2).err


def test_a_scheduled_update_waits_and_tells_of_a_missed_day(fitted, closes, hook, capfd):
    fitted.configure(channels={"desk": webhook(hook, rules=["stale_data"])})

    def run(position, time):
        now = datetime.fromisoformat(f"{day(closes, position)} {time}").replace(tzinfo=UTC)
        update(fitted.open(lambda: now), None, True, silent, id)
        capfd.readouterr()
        return fitted.table("cycles")["date"].max()

    fitted.ingest(closes.iloc[[-5]])  # lacks M01
    assert run(-5, "23:00") == day(closes, -6)
    assert run(-5, "23:31") == day(closes, -5)
    assert not hook.requests
    assert run(-4, "23:31") == run(-4, "23:50") == day(closes, -5)
    assert "no usable closes have arrived" in fitted("status").out
    fitted.ingest(closes.iloc[[-4]])
    assert run(-3, "08:00") == day(closes, -4)
    assert [(a["date"], a["state"]) for a in hook.alerts()] == [
        (day(closes, -4), "firing"),
        (day(closes, -4), "resolved"),
    ]
    assert "nothing is published" not in fitted("status").out
