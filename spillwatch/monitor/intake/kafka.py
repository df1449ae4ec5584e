"""Closes from Kafka into the store."""

import base64
import hashlib
import logging
import time
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any

from kafka import TopicPartition
from kafka.errors import KafkaError
from kafka.structs import OffsetAndMetadata

from spillwatch.errors import InputError, SpillwatchError
from spillwatch.ingest import closes
from spillwatch.ingest.batch import overlay
from spillwatch.ingest.kafka import Reader, Record, last_of
from spillwatch.monitor.workspace import Workspace, stored_data
from spillwatch.monitor.workspace.brokers import Brokers
from spillwatch.monitor.workspace.messages import stream
from spillwatch.monitor.workspace.timetable import Timetable, too_early
from spillwatch.records import Bookmark, identifier
from spillwatch.storage import by_hand, feed, inputs

_QUOTED = 4096  # bytes of a refused message
_IDLE_READS = 10  # in a row, after which a command takes the topic to be read
_log = logging.getLogger(__name__)


class Feed:
    """The topic of closes."""

    def __init__(self, workspace: Workspace) -> None:
        config, brokers = workspace.config.kafka, Brokers(workspace)
        self.workspace, self._topic = workspace, config.closes_topic
        self._reader = Reader(brokers.consumer, brokers.explain, self._topic, config.timeout)
        self._signature: object = None
        self._bookmarks: dict[int, Bookmark] = {}
        self.stored: dict[int, int] = {}  # for each partition, the offset up to which

    def advance(self) -> int:
        """Store the next batch. Returns how many messages it had."""
        database = self.workspace.database
        if (signature := database.signature()) != self._signature:
            self._bookmarks, self._signature = feed.bookmarks(database, self._topic), signature
        if records := self._reader.read(self._bookmarks):
            self._signature = None
            if not store(self.workspace, self._topic, self._bookmarks, records):
                return len(records)
        self.stored = self._reader.positions()
        return len(records)

    def caught_up(self) -> bool:
        """Whether all that the broker last told of has been read."""
        return not self._reader.behind()

    def drain(self) -> None:
        """Read to the topic's end, and tell the group."""
        timeout = self.workspace.config.kafka.timeout
        with closing(self):
            idle, heard = 0, time.monotonic()
            while idle < _IDLE_READS or not self.caught_up():
                if idle >= _IDLE_READS and time.monotonic() - heard > timeout:
                    raise SpillwatchError(f"kafka: {self._topic} has more, and none comes")
                idle, heard = (0, time.monotonic()) if self.advance() else (idle + 1, heard)
        with closing(Group(self.workspace)) as group:
            try:
                group.commit(self.stored)
            except SpillwatchError as error:
                _log.warning("%s", error)

    def close(self) -> None:
        """Drop the connection."""
        self._reader.close()


class Group:
    """The group's offsets. They serve the tools that watch lag, and no close waits for them."""

    def __init__(self, workspace: Workspace) -> None:
        self._config, self._brokers = workspace.config.kafka, Brokers(workspace)
        self._member: Any = None
        self._committed: dict[int, int] = {}

    def commit(self, stored: dict[int, int]) -> None:
        """``stored`` is as in `Feed`."""
        config = self._config
        if not stored or stored == self._committed:
            return
        offsets = {
            TopicPartition(config.closes_topic, number): OffsetAndMetadata(offset, "", -1)
            for number, offset in stored.items()
        }
        self._member = self._member or self._brokers.member()
        try:
            self._member.commit(offsets, int(1000 * config.timeout))
        except (KafkaError, OSError) as error:
            cause = self._brokers.explain(error)
            self.close()
            raise SpillwatchError(
                f"kafka: the coordinator of the group {config.group} took no offsets ({cause}); "
                "the closes are stored, but the group's lag looks larger than it is"
            ) from None
        self._committed = stored

    def close(self) -> None:
        """Drop the connection."""
        member, self._member = self._member, None
        if member:
            with suppress(KafkaError, OSError):
                member.close(autocommit=False, timeout_ms=1000)


def store(
    workspace: Workspace, topic: str, after: dict[int, Bookmark], records: Sequence[Record]
) -> bool:
    """Store the records that follow ``after``; False if the store is no longer there."""
    with workspace.data_lock():
        workspace = workspace.named()
        config, database, author = workspace.config, workspace.database, workspace.author()
        if feed.bookmarks(database, topic) != after:
            return False
        held, refused = inputs.load(database), []
        past = closes.Past(*feed.corrections(database), held.splits, *by_hand.by_cell(database))
        policy = config.kafka.new_markets
        if config.data.currency and policy == "accept":
            policy = "refuse"  # a market whose currency is unknown would stop every cycle
        early = partial(too_early, workspace)
        taken = closes.CloseStream(held.markets, config.aliases, past, early, policy)
        for record in records:
            try:
                taken.take(closes.parse(record.value))
            except InputError as error:
                refused.append(_dead_letter(topic, record, str(error)))
        derived, changes = None, taken.changes()
        if taken.rows or changes.extremes:
            changed = replace(held, markets=overlay(held.markets, changes))
            since = min((row[0] for row in taken.rows), default=date.max)
            derived = stored_data.derive(config, changed, since)
        today = Timetable(config.schedule).today(author.time)
        letters = stream(workspace, "dead_letters", today, refused)
        digest = hashlib.sha256(b"\n".join(one.value or b"" for one in records)).hexdigest()
        load = taken.as_load(f"kafka:{topic}", digest)
        counts = len(records), len(refused)
        batch = feed.Batch(
            topic, last_of(records), load, taken.revisions, derived, letters, *counts
        )
        feed.commit(database, batch, author)
    fields = {"event": "closes", "read": len(records), "stored": len(taken.rows)}
    _log.info("Stored %d closes from %s", len(taken.rows), topic, extra={"fields": fields})
    if refused:
        first = "partition {partition}, offset {offset}: {reason}".format_map(refused[0])
        _log.warning("Refused %d messages from %s; the first, at %s", len(refused), topic, first)
    return True


def _dead_letter(topic: str, record: Record, reason: str) -> dict[str, Any]:
    quoted = (record.value or b"")[:_QUOTED]
    return {
        "id": identifier(topic, record.partition, *record.bookmark()),
        "reason": reason,
        "topic": topic,
        "partition": record.partition,
        "offset": record.offset,
        "message": quoted.decode(errors="replace"),
        "message_base64": base64.b64encode(quoted).decode(),
    }
