"""A topic, read from where the store says that it stopped.

The store keeps each partition's bookmark in the transaction that holds its closes. So no kill
loses or repeats a message, and a restored backup reads again just what it lacks. No group is
joined.
"""

import hashlib
import logging
import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from kafka import TopicPartition
from kafka.errors import KafkaError

from spillwatch.errors import SpillwatchError
from spillwatch.records import Bookmark

MOST_RECORDS = 50_000  # in a batch
_GATHERING = 2.0  # seconds at most, for a batch
_PAUSE = 0.2  # seconds without a record, which end a batch
_GLANCE_MS = 3
_PROBE_EVERY = 5.0  # seconds at most
_log = logging.getLogger(__name__)


class Record(NamedTuple):
    """A message, and where it stood."""

    partition: int
    offset: int
    timestamp: int
    value: bytes | None

    def bookmark(self) -> Bookmark:
        """For when this one is the last read."""
        digest = hashlib.sha256(b"%d %b" % (self.timestamp, self.value or b"")).hexdigest()
        return Bookmark(self.offset, digest[:16])


class Reader:
    """Connects when it must. After any error it starts again from the bookmarks."""

    def __init__(
        self,
        connect: Callable[[], Any],
        explain: Callable[[Exception], str],
        topic: str,
        timeout: float,
    ) -> None:
        """``connect`` gives a new consumer, and ``explain`` the cause of its error."""
        self._explain = explain
        self._connect, self.topic, self._timeout_ms = connect, topic, int(1000 * timeout)
        self._consumer: Any = None
        self._handed: dict[int, Bookmark] = {}  # the last record given out, by partition
        self._unchecked: dict[int, Bookmark] = {}
        self._probed = 0.0
        self._ends: dict[TopicPartition, int] = {}

    def read(self, bookmarks: Mapping[int, Bookmark]) -> list[Record]:
        """The next batch after ``bookmarks``. Raises if the broker does not answer."""
        if bookmarks != self._handed:
            self.close()
        with self._guarded():
            if not self._consumer:
                self._consumer, self._handed = self._connect(), dict(bookmarks)
                self._probed = -math.inf
            if time.monotonic() - self._probed >= min(_PROBE_EVERY, self._timeout_ms / 1000):
                self._probe()
            records = self._gather()
        self._handed |= last_of(records)
        return records

    def behind(self) -> bool:
        """Whether the broker, when last asked, had more than was read."""
        with self._guarded():
            return any(
                (self._consumer.position(part, self._timeout_ms) or 0) < end
                for part, end in self._ends.items()
            )

    def positions(self) -> dict[int, int]:
        """For each partition, the offset after the last record that was given out."""
        there = {part.partition for part in self._ends} - self._unchecked.keys()
        return {number: mark.offset + 1 for number, mark in self._handed.items() if number in there}

    def close(self) -> None:
        """Drop the connection."""
        consumer, self._consumer = self._consumer, None
        if consumer:
            with suppress(KafkaError, OSError):
                consumer.close(autocommit=False, timeout_ms=1000)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except (KafkaError, OSError) as error:
            cause = self._explain(error)
            self.close()
            raise SpillwatchError(f"kafka: cannot read {self.topic}: {cause}") from None

    def _probe(self) -> None:
        """A poll of a dead broker looks like one of a quiet topic, so ask for an answer."""
        consumer, first = self._consumer, TopicPartition(self.topic, 0)
        if not consumer.assignment():
            consumer.assign([first])  # without which the topic is not looked up
            consumer.end_offsets([first], self._timeout_ms)
            self._ends = {}
        numbers = sorted(consumer.partitions_for_topic(self.topic))
        parts = [TopicPartition(self.topic, number) for number in numbers]
        known, self._ends = self._ends, consumer.end_offsets(parts, self._timeout_ms)
        if len(parts) != len(known):
            consumer.assign(parts)
            self._unchecked = {}
            for part in parts:
                # Past the end the broker itself sends us back to the start, but not just at it.
                mark = self._handed.get(part.partition)
                if mark and mark.offset != self._ends[part]:
                    consumer.seek(part, mark.offset)
                    self._unchecked[part.partition] = mark
                else:
                    consumer.seek_to_beginning(part)
        self._probed = time.monotonic()

    def _gather(self) -> list[Record]:
        records: list[Record] = []
        deadline = time.monotonic() + _GATHERING
        while len(records) < MOST_RECORDS and time.monotonic() < deadline:
            polled = self._consumer.poll(_GLANCE_MS, MOST_RECORDS)
            if not polled:
                # Waiting inside poll() would spin, on a broker that answers an empty fetch at once.
                time.sleep(_PAUSE)
                if not (polled := self._consumer.poll(_GLANCE_MS, MOST_RECORDS)):
                    break
            for part, batch in polled.items():
                found = [
                    Record(one.partition, one.offset, one.timestamp, one.value) for one in batch
                ]
                records += self._after_bookmark(part, found)
        return records

    def _after_bookmark(self, part: TopicPartition, records: list[Record]) -> list[Record]:
        """The first record after connecting must be the last one stored, or the topic is new."""
        mark = self._unchecked.pop(part.partition, None)
        if mark and (lost := records[0].offset - mark.offset - 1) > 0:
            _log.warning("kafka: %d messages of %s expired before they were read", lost, self.topic)
        if mark is None or records[0].offset != mark.offset:
            return records  # that one has expired, or the reading began again at the start
        if records[0].bookmark() == mark:
            return records[1:]
        _log.warning("kafka: %s has been replaced; reading it from the start", self.topic)
        self._consumer.seek_to_beginning(part)
        return []


def last_of(records: Sequence[Record]) -> dict[int, Bookmark]:
    """The bookmarks that a batch leaves."""
    last = {record.partition: record for record in records}
    return {number: record.bookmark() for number, record in last.items()}
