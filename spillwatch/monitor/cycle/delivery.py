"""Delivery from the outbox: at least once, in order, and each channel on its own."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

from spillwatch.alerts import routing
from spillwatch.alerts.channels.base import Channel, DeliveryError
from spillwatch.errors import SpillwatchError
from spillwatch.monitor.cycle import channels
from spillwatch.monitor.workspace import Workspace, broker_settings
from spillwatch.records import Message
from spillwatch.storage import outbox

_PAUSES = (1.0, 2.0)  # seconds between a command's tries
_FIRST_REST, _LONGEST_REST = 5.0, 300.0  # seconds before a rejected message is tried again
_LONGEST_COMMAND = 600.0  # seconds that a command spends on delivery
_log = logging.getLogger(__name__)


class _Rest(NamedTuple):
    until: float
    seconds: float
    error: DeliveryError


class Sender:
    """Empties one channel's part of the outbox."""

    def __init__(self, workspace: Workspace, name: str, channel: Channel) -> None:
        self._workspace, self.name, self._channel = workspace, name, channel
        self._route = route = workspace.config.channels.get(name)
        self.reminds = bool(route and route.type == "alertmanager")
        self._pager: Any = channel if self.reminds else None
        self.unstored: deque[Message] = deque()  # what a failing database could not take
        self._unmarked: Callable[[], None] | None = None  # records what was last delivered
        self._rejected: dict[str, _Rest] = {}

    def deliver(self, beat: Callable[[], None] = lambda: None) -> None:
        """Send all that waits, or raise. A message that is rejected holds up no later one."""
        database = self._workspace.database
        while self.unstored:
            self._send_unstored()
        self._mark()
        with self._workspace.channel_lock(self.name):
            if self._pager:
                self._pager.started = outbox.started(database, self.name)
            now = time.monotonic()
            resting = {key for key, rest in self._rejected.items() if rest.until > now}
            while pending := outbox.pending(database, self.name, resting):
                for batch in self._batches(pending):
                    self._send(batch, resting, beat)
            if self._rejected:  # some may have been discarded, or delivered by another process
                waiting = {one.id for one in outbox.pending(database, self.name)}
                self._rejected = {k: rest for k, rest in self._rejected.items() if k in waiting}
            if self._pager:
                self._remind()
        if self._rejected:
            first = min(self._rejected.values(), key=lambda rest: rest.until)
            raise DeliveryError(str(first.error), max(first.until - time.monotonic(), 0), True)

    def _batches(self, pending: Sequence[Message]) -> Iterator[list[Message]]:
        most = self._channel.most
        for _, alike in groupby(pending, lambda one: (one.reached, one.id in self._rejected)):
            own = list(alike)
            yield from (own[start : start + most] for start in range(0, len(own), most))

    def _send(self, messages: list[Message], resting: set[str], beat: Callable[[], None]) -> None:
        workspace, ids = self._workspace, [message.id for message in messages]
        beat()
        try:
            # Late, it would start again what has ended. The reminder says what still stands.
            if not (self._pager and outbox.is_overtaken(workspace.database, messages[0])):
                self._channel.send(messages)
        except DeliveryError as error:
            arguments = messages[0], workspace.secrets.hide(str(error)), error.reached
            self._unmarked = partial(outbox.mark_failed, workspace.database, *arguments)
            with suppress(SpillwatchError):  # the channel's failure is the one to report
                self._mark()
            if not error.rejected or self._unmarked is not None:
                raise
            if (half := len(messages) // 2) and not error.reached:  # one of them may be to blame
                self._send(messages[:half], resting, beat)
                self._send(messages[half:], resting, beat)
                return
            last = self._rejected.get(ids[0])
            seconds = min(2 * last.seconds, _LONGEST_REST) if last else _FIRST_REST
            self._rejected |= dict.fromkeys(ids, _Rest(time.monotonic() + seconds, seconds, error))
            resting.update(ids)
            return
        fields = {"event": "delivered", "channel": self.name, "ids": ids}
        _log.info("Delivered %s to %s", messages[-1].date, self.name, extra={"fields": fields})
        self._rejected = {key: rest for key, rest in self._rejected.items() if key not in ids}
        self._record(ids)

    def _send_unstored(self) -> None:
        """One that is rejected is given up: its day's alarm is stored once the database works."""
        message = self.unstored[0]
        try:
            self._channel.send([message])
        except DeliveryError as error:
            self.unstored[0] = replace(
                message, reached=frozenset(error.reached.get(message.id, ()))
            )
            if error.rejected:
                self.unstored.popleft()
            raise
        self.unstored.popleft()

    def _remind(self) -> None:
        before, standing = (
            self._pager.started,
            outbox.open_pages(self._workspace.database, self.name),
        )
        items = [routing.as_item(alert) for alert in standing]
        self._pager.remind(items, bool(self._route and self._route.resolved))
        if self._pager.started != before:
            self._record([])

    def _record(self, ids: Sequence[str]) -> None:
        database, now = self._workspace.database, self._workspace.clock()
        pages = self._pager and self._pager.started
        self._unmarked = partial(outbox.mark_delivered, database, self.name, ids, now, pages)
        self._mark()

    def _mark(self) -> None:
        """While this fails nothing is sent, so a full disk does not repeat a page all night."""
        if self._unmarked:
            self._unmarked()
            self._unmarked = None


def senders(workspace: Workspace) -> list[Sender]:
    """One for each channel and stream."""
    found, kafka = channels.names(workspace), workspace.config.kafka
    for line in broker_settings.without_effect(kafka.client) if kafka.brokers else ():
        _log.warning("%s", line)
    return [Sender(workspace, name, channels.make(workspace, name)) for name in found]


def deliver_all(senders: Sequence[Sender]) -> list[str]:
    """For a command: a few tries on all channels at once. Returns what failed."""
    failures = {sender.name: "it did not finish in time" for sender in senders}

    def work(sender: Sender) -> None:
        for pause in *_PAUSES, None:
            try:
                sender.deliver()
            except (SpillwatchError, OSError) as error:
                failures[sender.name] = str(error)
                failure = error if isinstance(error, DeliveryError) else DeliveryError("")
                if pause is None or failure.rejected or failure.pause > 10 * pause:
                    return
                time.sleep(max(pause, failure.pause))
            else:
                del failures[sender.name]
                return

    threads = [threading.Thread(target=work, args=[one], daemon=True) for one in senders]
    deadline = time.monotonic() + _LONGEST_COMMAND
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(max(deadline - time.monotonic(), 0))
    return [
        f"{name}: not delivered ({cause}); the outbox keeps it for the next run"
        for name, cause in failures.copy().items()
    ]
