"""What a channel is."""

from collections.abc import Sequence
from typing import Protocol

from spillwatch.errors import SpillwatchError
from spillwatch.records import Message


class DeliveryError(SpillwatchError):
    """A send failed. The text holds no secret."""

    def __init__(self, cause: str, pause: float = 0.0, rejected: bool = False) -> None:
        super().__init__(cause)
        self.pause = pause  # seconds that the receiver asked for
        self.rejected = rejected  # it objects to this message, and may take others


class Channel(Protocol):
    """Takes messages, oldest first."""

    most: int  # messages in one send

    def send(self, messages: Sequence[Message]) -> None:
        """Return once the receiver has them all, or raise `DeliveryError`."""
