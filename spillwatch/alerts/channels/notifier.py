"""Mail, Slack, Teams, PagerDuty and apprise's other services: all that waits, as one text."""

import re
from collections.abc import Sequence
from typing import Any
from urllib.parse import unquote

import apprise
import httpx
from apprise.conversion import convert_between

from spillwatch.alerts.channels import digest
from spillwatch.alerts.channels.base import DeliveryError
from spillwatch.alerts.channels.mail import Mailer
from spillwatch.alerts.channels.post import knock
from spillwatch.alerts.channels.relay import Relay, relayed
from spillwatch.errors import InputError
from spillwatch.network import Network
from spillwatch.records import Message, identifier
from spillwatch.secrets import Secrets

_LONGEST_TITLE = 150
# Characters, where apprise's figure is not the service's: Teams takes 28 KB, markup included.
_LONGEST = {"NotifyWorkflows": 20_000}
_TOO_LARGE = re.compile(r"\b(413|552) ")
_SMALLEST = 300  # characters; a service that takes fewer says so in its plugin
# These talk only through ``requests``, so a check can stop them before they send.
_ONLY_HTTP = ("Slack", "Workflows", "PagerDuty", "Discord", "Telegram", "GoogleChat", "JSON")


class Notifier:
    """One of apprise's URLs."""

    most = 1000

    def __init__(
        self, key: str, url: str, timeout: float, panel: str, secrets: Secrets, network: Network
    ) -> None:
        unbranded = apprise.AppriseAsset(
            app_id="Spillwatch",
            app_desc="Spillwatch",
            image_url_mask="",
            image_url_logo="",
            async_mode=False,
        )
        service: Any = apprise.Apprise.instantiate(url, unbranded)
        if not service:
            raise InputError(f"{key}.url: apprise does not know this kind of URL, or lacks a part")
        service.socket_connect_timeout = service.socket_read_timeout = timeout
        self._service, self._kind = service, type(service).__name__
        self._panel, self._secrets, self._network, self._timeout = panel, secrets, network, timeout
        self._failures: list[DeliveryError] = []
        # A plugin skips the targets that it has marked, but forgets them after each call.
        self._reached: set[str] = set()
        service.is_delivered = lambda *key, **how: self._slot(*key, **how) in self._reached
        service.mark_delivered = lambda *key, **how: self._reached.add(self._slot(*key, **how))
        self._mailer = Mailer(service, timeout, network) if self._kind == "NotifyEmail" else None
        if self._mailer:
            if not service.targets:
                raise InputError(f"{key}.url: has no valid address to send to")
            service.send = self._mail
        # Complaints can quote any part of the URL. A refused address is what the reader needs.
        parts = [service.password or ""] if self._mailer else re.split("[/:@?&=,]", url)[1:]
        self._parts = [form for part in parts for form in (part, unquote(part))]

    def send(self, messages: Sequence[Message]) -> None:
        """PagerDuty would open an incident for good news, so it gets none."""
        pager = self._kind == "NotifyPagerDuty"
        items = [item for message in reversed(messages) for item in message.items]
        firing = [item for item in items if item["state"] == "firing"]
        items = firing + [item for item in items if item["state"] != "firing" and not pager]
        if not items:
            return
        if pager:
            self._service.dedup = messages[0].id
        room, self._reached = self._room(), set(messages[0].reached)
        title = digest.title(self._panel, messages, items, self._title_room(room))
        kind = {"critical": "failure", "warning": "warning"}.get(digest.worst(items), "success")
        bodies = digest.bodies(messages, items)
        while True:
            body = next((one for one in bodies if self._size(title, one) <= room), bodies[-1])
            if not (failure := self._notify(title, body, kind, Relay(*self._way))):
                return
            room = self._size(title, body) // 2
            if room < _SMALLEST or not _TOO_LARGE.search(str(failure)):
                break
        if self._reached:
            # Those who have it must not wait for the others. The first id holds the batch together.
            failure.rejected = not failure.pause
            failure.reached = {one.id: {*self._reached, messages[0].id} for one in messages}
        raise failure

    def check(self) -> str:
        """A plugin is led up to its first request, whose server is then knocked at."""
        said = ["the URL is valid; only `alerts test` tries this kind of service"]

        def instead(url: httpx.URL, verify: bool) -> None:
            said.append(knock(self._network, url, self._timeout, verify))

        if self._mailer:
            try:
                return self._mailer.check()
            except DeliveryError as error:
                raise self._hidden(error) from None
        if self._kind.removeprefix("Notify") in _ONLY_HTTP:
            self._notify("Check", "Check", "warning", relay := Relay(*self._way, instead))
            for failure in relay.failures:
                raise failure
        return said[-1]

    @property
    def _way(self) -> tuple[Network, float]:
        return self._network, self._timeout

    def _notify(self, title: str, body: str, kind: str, relay: Relay) -> DeliveryError | None:
        self._failures, text = relay.failures, apprise.NotifyFormat.TEXT
        with (
            relayed(relay),
            apprise.Apprise(self._service).notify(body, title, kind, text) as result,
        ):
            if result:
                return None
            said = "; ".join(dict.fromkeys(entry.message for entry in result.logs()))
        if not relay.failures:  # such as an error inside an answer of 200
            return self._hidden(DeliveryError(said or "apprise failed"))
        failure = max(relay.failures, key=lambda one: (one.pause, not one.rejected))
        return self._hidden(failure) if self._mailer else failure

    def _mail(self, body: str, title: str = "", body_format: Any = None, **_: Any) -> bool:
        try:
            if self._mailer:
                self._mailer.send(body, title, body_format)
        except DeliveryError as error:
            self._failures.append(error)
            return False
        return True

    def _hidden(self, error: DeliveryError) -> DeliveryError:
        text = self._secrets.hide(str(error), self._parts)[:300]
        return DeliveryError(text, error.pause, error.rejected)

    def _slot(self, key: object, per_message: bool = False) -> str:
        """A digest, as a target can be a secret."""
        is_piece = type(key) is object  # apprise's own mark for a whole piece of the text
        return identifier(self._service._slot("piece" if is_piece else key, per_message))

    def _room(self) -> int:
        """With ``overflow=split`` in the URL, apprise sends a long text in pieces."""
        if self._service.overflow_mode == "split":
            return 10**6
        return _LONGEST.get(self._kind, int(self._service.body_maxlen))

    def _title_room(self, room: int) -> int:
        return min(_LONGEST_TITLE, self._service.title_maxlen or _LONGEST_TITLE, room // 3)

    def _size(self, title: str, body: str) -> int:
        """In the service's own markup, and with the title, which some put into the body."""
        text, form = apprise.NotifyFormat.TEXT, self._service.resolve_format(None)
        whole = f"{title}\r\n\r\n{body}"
        return len(convert_between(text, form, whole).encode())  # type: ignore[no-untyped-call]
