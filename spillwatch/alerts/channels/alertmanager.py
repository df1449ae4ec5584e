"""Alerts posted straight to Alertmanager.

It ends an alert that has no end of its own after five minutes, and forgets all at a restart. So
each carries an end beyond the next long weekend, and the standing ones are posted again and again.
"""

import json
from collections.abc import Sequence
from datetime import timedelta

from spillwatch.alerts.channels.post import Endpoint
from spillwatch.records import Clock, Message

_LIFE, _TEST_LIFE = timedelta(days=6), timedelta(minutes=5)


class Alertmanager:
    """The endpoint's URL is the server's own, without the API's path."""

    most = 1

    def __init__(self, endpoint: Endpoint, panel: str, clock: Clock) -> None:
        path = endpoint.url.path.rstrip("/").removesuffix("/api/v2/alerts")
        endpoint.url = endpoint.url.copy_with(path=f"{path}/api/v2/alerts")
        self._endpoint, self._panel, self._clock = endpoint, panel, clock

    def send(self, messages: Sequence[Message]) -> None:
        """Severity is a label, so each row also ends the alert of the other severity."""
        (message,) = messages
        now, alerts = self._clock(), []
        for item in message.items:
            for severity in "warning", "critical":
                firing = (item["state"], item["severity"]) == ("firing", severity)
                life = _TEST_LIFE if item["rule"] == "test" else _LIFE
                labels = {"panel": self._panel, "rule": item["rule"], "market": item["market"]}
                alerts.append(
                    {
                        "labels": {"alertname": "Spillwatch", "severity": severity} | labels,
                        "annotations": {
                            "summary": item["message"],
                            "id": item["id"],
                            "date": item["date"],
                        },
                        "endsAt": (now + life if firing else now).isoformat(),
                    }
                )
        self._endpoint.post(json.dumps(alerts).encode(), {})
