"""A Kafka topic: a record for each item, keyed by market, with its id in a header too."""

import json
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Protocol

from kafka import errors

from spillwatch.alerts.channels.base import DeliveryError
from spillwatch.errors import SpillwatchError
from spillwatch.records import Message

_ABOUT_THE_RECORD = (
    errors.MessageSizeTooLargeError,
    errors.RecordListTooLargeError,
    errors.InvalidRecordError,
)


class Brokers(Protocol):
    """Where the topic is."""

    def producer(self) -> Any:
        """A new one."""

    def explain(self, error: Exception) -> str:
        """The cause of a client's error."""

    def check(self, topic: str) -> str:
        """As `Channel.check`."""


class Topic:
    """It connects for each send, as there is about one a day."""

    most = 50

    def __init__(self, brokers: Brokers, topic: str, timeout: float, panel: str) -> None:
        self._brokers, self._topic, self._timeout, self._panel = brokers, topic, timeout, panel

    def send(self, messages: Sequence[Message]) -> None:
        """Return once the broker has acknowledged every record. It gets none of them twice."""
        try:
            producer = self._brokers.producer()
        except SpillwatchError as error:
            raise DeliveryError(str(error)) from None
        receipts, failures = [], list[Exception]()
        reached = {message.id: set(message.reached) for message in messages}
        try:
            for message, item in ((one, item) for one in messages for item in one.items):
                try:
                    if item["id"] not in message.reached:
                        receipts.append((message.id, item["id"], self._produce(producer, item)))
                except (errors.KafkaError, OSError) as error:
                    failures.append(error)
                    if not isinstance(error, _ABOUT_THE_RECORD):
                        break
            deadline = time.monotonic() + self._timeout
            for key, item_id, receipt in receipts:
                try:
                    receipt.get(max(deadline - time.monotonic(), 0.001))
                except (errors.KafkaError, OSError) as error:
                    failures.append(error)
                else:
                    reached[key].add(item_id)
                    deadline = time.monotonic() + self._timeout
        finally:
            with suppress(errors.KafkaError):
                producer.close(timeout=0 if failures else 1)
        if failures:
            rejected = all(isinstance(one, _ABOUT_THE_RECORD) for one in failures)
            cause = f"cannot write to {self._topic}: {self._brokers.explain(failures[-1])}"
            raise DeliveryError(cause, 0.0, rejected, reached)

    def check(self) -> str:
        """The topic is looked up, and not made."""
        return self._brokers.check(self._topic)

    def _produce(self, producer: Any, item: dict[str, Any]) -> Any:
        value, key = json.dumps({"panel": self._panel} | item), item.get("market", "")
        headers = [("id", item["id"].encode())]
        return producer.send(self._topic, value.encode(), key=key.encode(), headers=headers)
