"""Closes in and results out, on each broker."""

import base64
import json
import random
import signal
import threading

import pytest

from spillwatch.errors import SpillwatchError
from spillwatch.monitor.intake import kafka as feed
from spillwatch.monitor.intake.kafka import Feed
from tests.desks import day
from tests.servers import Broker, as_messages, eventually, free_port


def values(records):
    return [json.loads(record.value) for record in records]


@pytest.fixture
def kafka(fitted, broker):
    fitted.configure(kafka=(topics := broker.topics()))
    return topics


def test_duplicates_and_disorder_give_the_tables_of_a_file(fitted, new_desk, broker, kafka, closes):
    messages = as_messages(closes.iloc[-9:]) * 2
    random.Random(1).shuffle(messages)
    broker.send(kafka["closes_topic"], messages, compression_type="zstd")
    fitted("update")
    plain = new_desk("plain")
    plain.ingest(closes)
    plain("fit", "--until", day(closes, -6))
    plain("update")
    assert fitted.dump() == plain.dump()
    assert fitted.dump("observations", "returns") == plain.dump("observations", "returns")
    assert broker.committed(kafka["group"], kafka["closes_topic"]) == len(messages)

    for table in "signals", "forecasts", "alerts":
        rows = json.loads(fitted("export", table, "--format", "json").out)
        rows = [row for row in rows if row["date"] > day(closes, -6)]
        records = broker.read(kafka[f"{table}_topic"], len(rows))
        sent = [{key: one[key] for key in rows[0]} for one in values(records)]
        assert sorted(sent, key=str) == sorted(rows, key=str)
        assert len({one["id"] for one in values(records)}) == len(rows)
        assert dict(records[0].headers)["id"].decode() == values(records)[0]["id"]


def test_bad_messages_become_dead_letters_and_hold_up_nothing(fitted, broker, kafka, closes):
    first, *rest = as_messages(closes.iloc[[-5]])
    bad = [b"\xff{", None, first | {"close": 100 * first["close"]}, first | {"date": "9999-01-01"}]
    broker.send(kafka["closes_topic"], [*bad, first, *rest])
    assert "Refused 4 messages" in fitted("update").err
    letters = values(broker.read(kafka["dead_letters_topic"], 4))
    for letter, reason in zip(letters, ["JSON", "empty", "unit or scale", "future"], strict=True):
        assert reason in letter["reason"]
    assert base64.b64decode(letters[0]["message_base64"]) == bad[0]
    assert len(fitted.table("returns").query(f"date == '{day(closes, -5)}'")) == 1 + len(rest)
    assert "Refused" not in fitted("update").err
    assert "spillwatch_kafka_dead_letters_total 4.0" in fitted("metrics").out


def test_no_offset_is_committed_before_the_store_has_it(fitted, broker, kafka, closes, monkeypatch):
    broker.send(kafka["closes_topic"], messages := as_messages(closes.iloc[[-4]]))
    reader = Feed(fitted.open())

    def full(*arguments):
        raise SpillwatchError("no room")

    with monkeypatch.context() as patch:
        patch.setattr(feed.feed, "commit", full)
        with pytest.raises(SpillwatchError, match="no room"):
            eventually(reader.advance)
    assert broker.committed(kafka["group"], kafka["closes_topic"]) == 0
    reader.drain()
    assert broker.committed(kafka["group"], kafka["closes_topic"]) == len(messages)
    assert len(fitted.table("observations").query(f"date == '{day(closes, -4)}'")) == len(messages)


def test_a_day_runs_once_complete_and_not_before_an_earlier_one(
    fitted, broker, kafka, closes, serve, hook
):
    fitted.ingest(closes.iloc[:-3])
    fitted("update")
    channels = {"desk": {"type": "webhook", "url": hook.url}}
    routed = {"type": "kafka", "topic": f"{kafka['group']}.routed", "rules": ["high_exposure"]}
    fitted.configure(channels=channels | {"bus": routed})
    service = serve(fitted, "schedule.settle=3600")
    last, *others = as_messages(closes.iloc[-3:-1])
    broker.send(kafka["closes_topic"], others)
    eventually(lambda: "waits for M01" in service.log.read_text())
    assert service.published() == day(closes, -4)

    broker.send(kafka["closes_topic"], [last])
    eventually(lambda: hook.alerts(rule="high_exposure", market="M02", state="firing"))
    eventually(lambda: service.published() == day(closes, -2))
    assert values(broker.read(routed["topic"], 1))[0]["market"] == "M02"
    assert service.stop() == 0


def test_a_restore_beside_serve_reads_again_what_it_lacks(
    fitted, broker, kafka, closes, serve, tmp_path
):
    service = serve(fitted, "schedule.settle=0")
    broker.send(kafka["closes_topic"], as_messages(closes.iloc[[-5]]))
    eventually(lambda: service.published() == day(closes, -5))
    fitted("backup", tmp_path / "monday.zip")
    broker.send(kafka["closes_topic"], as_messages(closes.iloc[-4:]))
    eventually(lambda: service.published() == day(closes, -1))
    before = fitted.dump()
    fitted("restore", tmp_path / "monday.zip")
    eventually(lambda: len(service.events("published")) == 9)
    assert fitted.dump() == before


def test_a_broker_that_goes_down_shows_and_loses_nothing(fitted, own_broker, closes, serve, hook):
    kafka = own_broker.topics() | {"timeout": 1.5}
    fitted.configure(kafka=kafka, channels={"desk": {"type": "webhook", "url": hook.url}})
    service = serve(fitted, "schedule.settle=0")
    own_broker.send(kafka["closes_topic"], as_messages(closes.iloc[-5:-3]))
    eventually(lambda: service.published() == day(closes, -4))
    own_broker.read(kafka["signals_topic"], 10)
    own_broker.stop()
    assert "kafka" in eventually(lambda: service.problem("kafka"))
    assert service.metrics()["part_up", "kafka"] == 0
    assert service.client.get("/readyz").status_code == 200

    fitted.ingest(closes.iloc[[-3]])
    eventually(lambda: hook.alerts(rule="high_exposure", market="M02"))
    eventually(lambda: service.metrics()["delivery_failures_total", "kafka.signals"])
    own_broker.start()
    own_broker.send(kafka["closes_topic"], as_messages(closes.iloc[-2:]))
    assert len({one["id"] for one in values(own_broker.read(kafka["signals_topic"], 25))}) == 25
    eventually(lambda: service.client.get("/healthz").status_code == 200)


@pytest.mark.parametrize("before", [2, 6, pytest.param(30, marks=pytest.mark.slow)])
def test_a_topic_that_was_replaced_is_read_from_its_start(
    fitted, closes, started, tmp_path, before
):
    for name, messages in (
        ("old", as_messages(closes.iloc[:6])[:before]),
        ("new", as_messages(closes.iloc[[-4]])),
    ):
        (tmp_path / name).mkdir()
        broker = started(Broker("noida", tmp_path / name))
        fitted.configure(kafka={"brokers": [broker.address]})
        broker.send("spillwatch.closes", messages)
        Feed(fitted.open()).drain()
    assert len(fitted.table("observations").query(f"date == '{day(closes, -4)}'")) == 5


def test_a_broker_that_hangs_is_noticed(desk, own_broker):
    desk.configure(kafka=own_broker.topics() | {"timeout": 1})
    reader = Feed(desk.open())
    reader.advance()
    own_broker.process.send_signal(signal.SIGSTOP)
    with pytest.raises(SpillwatchError, match="cannot read"):
        eventually(reader.advance, 30)


def test_failed_connections_leave_no_thread(desk):
    desk.configure(kafka={"brokers": [f"127.0.0.1:{free_port()}"], "timeout": 0.2})
    reader, threads = Feed(desk.open()), set(threading.enumerate())
    for _ in range(3):
        with pytest.raises(SpillwatchError, match=r"127\.0\.0\.1:\d+: .* is refused"):
            reader.advance()
    eventually(lambda: set(threading.enumerate()) <= threads, 10)
