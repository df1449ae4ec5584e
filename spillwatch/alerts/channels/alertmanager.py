"""Alerts posted straight to Alertmanager.

It ends an alert that has no end of its own after five minutes, and forgets all at a restart. So
each carries an end beyond the next long weekend, and the standing ones are posted again and again.
It knows an alert by its labels, so what was started is remembered, to end just that.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime, timedelta
from typing import Any

from spillwatch.alerts.channels.post import Endpoint
from spillwatch.records import Clock, Message, Page

_LIFE, _TEST_LIFE = timedelta(days=6), timedelta(minutes=5)
_Items = Sequence[Mapping[str, Any]]


class Alertmanager:
    """The endpoint's URL is the server's own, without the API's path."""

    most = 1

    def __init__(self, endpoint: Endpoint, panel: str, clock: Clock) -> None:
        path = endpoint.url.path.rstrip("/").removesuffix("/api/v2/alerts")
        endpoint.url = endpoint.url.copy_with(path=f"{path}/api/v2/alerts")
        self._endpoint, self._panel, self._clock = endpoint, panel, clock
        self.started: list[Page] = []  # the caller keeps these between runs

    def send(self, messages: Sequence[Message]) -> None:
        """Severity is a label, so a change of it ends one alert and starts another."""
        (message,) = messages
        pages = self._after(self.started, message.items)
        self._post(pages, [page for page in pages if page not in self.started], message.items)

    def remind(self, standing: _Items, ends: bool) -> None:
        """Post these again. If ``ends``, any other that was started ends; or else it expires."""
        keys = {(item["rule"], item["market"]) for item in standing}
        self.started = [page for page in self.started if ends or page[:2] in keys]
        pages = self._after([], standing)
        self._post(pages, pages, [])

    def check(self) -> str:
        """Listing the alerts takes the same path and login."""
        self._endpoint.post(None, {})
        return "its API answers"

    def _after(self, pages: Iterable[Page], items: _Items) -> list[Page]:
        found, starts = {page[:2]: page for page in pages}, {p[:3]: p.started for p in self.started}
        for item in sorted(items, key=_turn):
            key, day = (item["rule"], item["market"]), date.fromisoformat(item["date"])
            if key in found and day < found[key].date:
                continue  # news of the past leaves today's alert alone
            found.pop(key, None)
            if item["state"] == "firing":
                labels = item["rule"], item["market"], item["severity"]
                began = starts.get(labels) or self._clock()
                found[key] = Page(*labels, item["id"], day, item["message"], began)
        return sorted(found.values())

    def _post(self, pages: list[Page], due: Iterable[Page], items: _Items) -> None:
        now, stay = self._clock(), {page[:3] for page in pages}
        news = {(one["rule"], one["market"]): one["message"] for one in items}
        alerts = [
            self._alert(page._replace(message=news.get(page[:2], page.message)), now)
            for page in self.started
            if page[:3] not in stay
        ]
        alerts += [self._alert(p, now + (_TEST_LIFE if p.rule == "test" else _LIFE)) for p in due]
        if alerts:
            self._endpoint.post(json.dumps(alerts).encode(), {})
        self.started = pages

    def _alert(self, page: Page, end: datetime) -> dict[str, Any]:
        labels = {"panel": self._panel, "rule": page.rule, "market": page.market}
        return {
            "labels": {"alertname": "Spillwatch", "severity": page.severity} | labels,
            "annotations": {"summary": page.message, "id": page.id, "date": str(page.date)},
            "startsAt": min(page.started, end).isoformat(),  # the clock may have been set back
            "endsAt": end.isoformat(),
        }


def _turn(item: Mapping[str, Any]) -> tuple[bool, str, str]:
    return item["state"] != "retracted", item["date"], item["state"]
