"""Mail, Slack, Teams, PagerDuty and apprise's other services: all that waits, as one text."""

import re
from collections.abc import Sequence
from typing import Any
from urllib.parse import unquote

import apprise

from spillwatch.alerts.channels.base import DeliveryError
from spillwatch.errors import InputError
from spillwatch.records import Message, printable
from spillwatch.secrets import Secrets

_PLAIN = re.compile(r"[\w .^-]+")  # a name that may stand in a title, which Teams reads as markup
_MOST_LINES = 60
_LONGEST_TITLE = 150
_LONGEST_PAGE = 1024 - _LONGEST_TITLE - 2  # PagerDuty refuses a longer summary


class Notifier:
    """One of apprise's URLs."""

    most = 1000

    def __init__(self, key: str, url: str, timeout: float, panel: str, secrets: Secrets) -> None:
        unbranded = apprise.AppriseAsset(
            app_id="Spillwatch", app_desc="Spillwatch", image_url_mask="", image_url_logo=""
        )
        self._service: Any = apprise.Apprise.instantiate(url, unbranded)
        if not self._service:
            raise InputError(f"{key}.url: apprise does not know this kind of URL, or lacks a part")
        self._service.socket_connect_timeout = self._service.socket_read_timeout = timeout
        self._pager = url.lower().startswith("pagerduty:")
        self._panel, self._secrets = panel, secrets
        # Apprise's complaints can quote any part of the URL.
        self._parts = [
            form for part in re.split("[/:@?&=,]", url)[1:] for form in (part, unquote(part))
        ]

    def send(self, messages: Sequence[Message]) -> None:
        """PagerDuty would open an incident for good news, so it gets none."""
        items = [item for message in reversed(messages) for item in message.items]
        firing = [item for item in items if item["state"] == "firing"]
        items = firing + [item for item in items if item["state"] != "firing" and not self._pager]
        if not items:
            return
        retracts = any(item["state"] == "retracted" for item in items)
        ending = "retracted" if retracts else "resolved"
        worst = min((item["severity"] for item in firing), default=ending)
        names = dict.fromkeys(item["market"] or "the panel" for item in firing or items)
        plain = [name for name in names if _PLAIN.fullmatch(name)]
        markets = ", ".join(plain + ["see the message"] * (len(plain) < len(names)))
        title = f"[{worst.upper()}] {self._panel}, {messages[-1].date}: {markets}"
        lines = [
            f"[{(item['severity'] if item['state'] == 'firing' else item['state']).upper()}] "
            + printable(item["message"])
            for item in items[:_MOST_LINES]
        ]
        if len(items) > _MOST_LINES:
            lines.append(f"{len(items) - _MOST_LINES} more are in the table of alerts.")
        lines.append(f"Reference: {', '.join(message.id for message in messages[-10:])}")
        body = "\n\n".join(lines)
        if self._pager:
            self._service.dedup, body = messages[0].id, _cut(body, _LONGEST_PAGE)
        kind = {"critical": "failure", "warning": "warning"}.get(worst, "success")
        with apprise.Apprise(self._service).notify(
            body, _cut(title, _LONGEST_TITLE), kind, apprise.NotifyFormat.TEXT
        ) as result:
            if not result:
                said = "; ".join(dict.fromkeys(entry.message for entry in result.logs()))
                raise DeliveryError(self._secrets.hide(said or "apprise failed", self._parts)[:300])


def _cut(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 3] + "..."
