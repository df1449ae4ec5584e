import json
import random

from spillwatch.ingest.kafka import Record, last_of
from spillwatch.monitor.intake import kafka as feed
from tests.servers import as_messages


def test_the_store_does_not_depend_on_how_the_stream_is_cut(new_desk, closes):
    generator, messages = random.Random(5), as_messages(closes.iloc[:2, :2])
    stream = [
        generator.choice(messages)
        | {
            "close": generator.choice([99, 100, 101, 5000]),
            "revision": generator.choice([0, 0, 0, 1]),
        }
        for _ in range(30)
    ]
    records = [Record(0, offset, 0, json.dumps(one).encode()) for offset, one in enumerate(stream)]
    tables = []
    for size in 30, 7, 2:
        desk = new_desk(f"by{size}")
        for start in range(0, len(records), size):
            assert feed.store(
                desk.open(), "t", last_of(records[:start]), records[start : start + size]
            )
        assert not feed.store(desk.open(), "t", {}, records)
        tables.append(desk.dump("observations", "returns"))
    assert tables[0] == tables[1] == tables[2]
    assert desk.table("observations")["revision"].max() >= 2


def test_a_market_of_no_known_currency_is_refused(desk):
    desk.configure(data={"currency": "USD"})
    message = b'{"date": "2024-03-05", "market": "M0l", "close": 97}'
    feed.store(desk.open(), "t", {}, [Record(0, 0, 0, message)])
    assert desk.table("observations").empty
