"""Delivery from the outbox: at least once, in order, and each channel on its own."""

import logging
import threading
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress

from spillwatch.alerts import routing
from spillwatch.alerts.channels.base import Channel, DeliveryError
from spillwatch.alerts.routing import Route
from spillwatch.errors import SpillwatchError
from spillwatch.monitor.workspace import Workspace
from spillwatch.records import Message
from spillwatch.storage import outbox

_PAUSES = (1.0, 2.0)  # seconds between a command's tries
_REST = 300.0  # seconds before a rejected message is tried again
_LONGEST_COMMAND = 600.0  # seconds that a command spends on delivery
_log = logging.getLogger(__name__)


class Sender:
    """Empties one channel's part of the outbox."""

    def __init__(self, workspace: Workspace, name: str, channel: Channel) -> None:
        self._workspace, self.name, self._channel = workspace, name, channel
        route = workspace.config.channels.get(name)
        self.reminds = bool(route and route.type == "alertmanager")
        self.unstored: deque[Message] = deque()  # what a failing database could not take
        self._unmarked: list[str] = []  # delivered, and not yet recorded as such
        self._rejected: dict[str, tuple[float, DeliveryError]] = {}  # until when, and why

    def deliver(self) -> None:
        """Send all that waits, or raise. A message that is rejected holds up no later one."""
        database = self._workspace.database
        while self.unstored:
            self._channel.send([self.unstored[0]])
            self.unstored.popleft()
        self._mark()
        with self._workspace.channel_lock(self.name):
            now, most = time.monotonic(), self._channel.most
            self._rejected = {key: one for key, one in self._rejected.items() if one[0] > now}
            while True:
                pending = outbox.pending(database, self.name)
                if not (waiting := [one for one in pending if one.id not in self._rejected]):
                    break
                for start in range(0, len(waiting), most):
                    self._send(waiting[start : start + most])
            if self.reminds and (pages := outbox.open_pages(database, self.name)):
                panel = self._workspace.name
                self._channel.send([routing.message(panel, self.name, pages[0].date, pages)])
        if pending:
            raise self._rejected[pending[0].id][1].with_traceback(None)

    def _send(self, messages: Sequence[Message]) -> None:
        try:
            self._channel.send(messages)
        except DeliveryError as error:
            with suppress(SpillwatchError):  # the channel's failure is the one to report
                cause = self._workspace.secrets.hide(str(error))
                outbox.mark_failed(self._workspace.database, messages[0], cause)
            if not error.rejected:
                raise
            self._rejected |= {one.id: (time.monotonic() + _REST, error) for one in messages}
            return
        self._unmarked = [message.id for message in messages]
        fields = {"event": "delivered", "channel": self.name, "ids": self._unmarked}
        _log.info("Delivered %s to %s", messages[-1].date, self.name, extra={"fields": fields})
        self._mark()

    def _mark(self) -> None:
        """While this fails nothing is sent, so a full disk does not repeat a page all night."""
        if self._unmarked:
            workspace = self._workspace
            outbox.mark_delivered(workspace.database, self.name, self._unmarked, workspace.clock())
            self._unmarked = []


def senders(workspace: Workspace) -> list[Sender]:
    """One for each channel and stream."""
    return [Sender(workspace, *named) for named in connect(workspace).items()]


def deliver_all(senders: Sequence[Sender]) -> list[str]:
    """For a command: a few tries on all channels at once. Returns what failed."""
    failures = {sender.name: "it did not finish in time" for sender in senders}

    def work(sender: Sender) -> None:
        for pause in *_PAUSES, None:
            try:
                sender.deliver()
            except (SpillwatchError, OSError) as error:
                failures[sender.name] = str(error)
                asked = error.pause if isinstance(error, DeliveryError) else 0.0
                if pause is None or asked > 10 * pause:
                    return
                time.sleep(max(pause, asked))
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


def connect(workspace: Workspace) -> dict[str, Channel]:
    """Every channel and stream by name. A bad setting or a missing secret is refused here."""
    config = workspace.config
    found = {name: _channel(workspace, name, route) for name, route in config.channels.items()}
    for name, topic in config.kafka.streams.items():
        found[name] = _topic(workspace, topic, config.kafka.timeout)
    return found


def _channel(workspace: Workspace, name: str, route: Route) -> Channel:
    """A library is loaded only if a channel needs it."""
    key, fill = f"channels.{name}", workspace.secrets.fill
    if route.type == "kafka":
        return _topic(workspace, route.topic, route.timeout)
    url = fill(route.url, f"{key}.url")
    if route.type == "apprise":
        from spillwatch.alerts.channels.notifier import Notifier

        return Notifier(key, url, route.timeout, workspace.name, workspace.secrets)

    from spillwatch.alerts.channels import alertmanager, post, webhook

    headers = {name: fill(value, f"{key}.headers") for name, value in route.headers.items()}
    endpoint = post.Endpoint(key, url, headers, route.timeout)
    if route.type == "alertmanager":
        return alertmanager.Alertmanager(endpoint, workspace.name, workspace.clock)
    secret = fill(route.secret, f"{key}.secret")
    return webhook.Webhook(key, endpoint, secret, workspace.name, workspace.clock)


def _topic(workspace: Workspace, topic: str, timeout: float) -> Channel:
    from spillwatch.alerts.channels.kafka import Topic
    from spillwatch.monitor.workspace.brokers import Brokers

    brokers = Brokers(workspace.config.kafka, workspace.secrets)
    return Topic(brokers.producer, topic, timeout, workspace.name)
