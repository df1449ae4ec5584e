"""What a channel is."""

from collections.abc import Collection, Mapping, Sequence
from typing import Protocol

from spillwatch.errors import Outage
from spillwatch.records import Message


class DeliveryError(Outage):
    """A send failed, or a part of it. The text holds no secret."""

    def __init__(
        self,
        cause: str,
        pause: float = 0.0,
        rejected: bool = False,
        reached: Mapping[str, Collection[str]] | None = None,
    ) -> None:
        super().__init__(cause, pause)
        self.rejected = rejected  # the service works, and may take other messages
        self.reached = reached or {}  # for a message's id, its new `Message.reached`


class Channel(Protocol):
    """Takes messages, oldest first."""

    most: int  # messages in one send

    def send(self, messages: Sequence[Message]) -> None:
        """Return once the receiver has them all, or raise `DeliveryError`."""

    def check(self) -> str:
        """Go as far as it can without sending. Says how far that was, or raises."""
