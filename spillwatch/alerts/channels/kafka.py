"""A Kafka topic: a record for each item, keyed by market, with its id in a header too."""

import json
from collections.abc import Callable, Sequence
from typing import Any

from kafka.errors import KafkaError

from spillwatch.alerts.channels.base import DeliveryError
from spillwatch.errors import SpillwatchError
from spillwatch.records import Message


class Topic:
    """It connects for each send, as there is about one a day."""

    most = 50

    def __init__(self, connect: Callable[[], Any], topic: str, timeout: float, panel: str) -> None:
        """``connect`` gives a new producer."""
        self._connect, self._topic, self._timeout, self._panel = connect, topic, timeout, panel

    def send(self, messages: Sequence[Message]) -> None:
        """Return once the broker has acknowledged every record."""
        try:
            producer = self._connect()
        except SpillwatchError as error:
            raise DeliveryError(str(error)) from None
        try:
            receipts = [
                producer.send(
                    self._topic,
                    json.dumps({"panel": self._panel} | item).encode(),
                    key=item.get("market", "").encode(),
                    headers=[("id", item["id"].encode())],
                )
                for message in messages
                for item in message.items
            ]
            for receipt in receipts:
                receipt.get(self._timeout)
        except (KafkaError, OSError) as error:
            raise DeliveryError(f"the topic {self._topic} took nothing: {error}") from None
        finally:
            producer.close(timeout=1)
