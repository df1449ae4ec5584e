"""Apprise's HTTP requests, made by `Network` in place of the library ``requests``.

Apprise has no setting for a proxy or a deadline, and drops an answer's status and Retry-After. Its
plugins make their own sessions, so the one way in is their class. Outside `relayed`, and on other
threads, that behaves as ever.
"""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import httpx
import requests
from requests.adapters import BaseAdapter

from spillwatch.alerts.channels.base import DeliveryError
from spillwatch.alerts.channels.post import refused
from spillwatch.errors import SpillwatchError
from spillwatch.network import Network

_adapter: ContextVar[BaseAdapter | None] = ContextVar("adapter", default=None)
_usual = requests.Session.get_adapter


class Relay(BaseAdapter):
    """Keeps each failure. With ``instead``, that is called with the URL and nothing is sent."""

    def __init__(
        self,
        network: Network,
        timeout: float,
        instead: Callable[[httpx.URL, bool], object] | None = None,
    ) -> None:
        self._network, self._timeout, self._instead = network, timeout, instead
        self.failures: list[DeliveryError] = []

    def send(self, request: Any, **options: Any) -> requests.Response:  # type: ignore[override]
        """As ``requests`` expects of an adapter."""
        url, verify = httpx.URL(request.url), options.get("verify") is not False
        try:
            if self._instead:
                self._instead(url, verify)
                raise requests.ConnectionError
            if any(failure.pause for failure in self.failures):
                raise requests.ConnectionError  # the next target is under the same limit
            arguments = request.method, url, request.headers, request.body, self._timeout, verify
            with self._network.request(*arguments) as answer:
                content = answer.read()
        except SpillwatchError as error:
            self.failures.append(DeliveryError(str(error)))
            raise requests.ConnectionError from None
        if answer.is_error:
            self.failures.append(refused(answer))
        response = requests.Response()
        response.status_code, response.reason = answer.status_code, answer.reason_phrase
        response.headers.update(answer.headers)
        response.raw, response.url, response.request = io.BytesIO(content), request.url, request
        response.encoding, response.connection = answer.encoding, self  # type: ignore[assignment]
        return response

    def close(self) -> None:
        """It keeps no connection."""


def _get_adapter(self: requests.Session, url: str) -> BaseAdapter:
    return _adapter.get() or _usual(self, url)


@contextmanager
def relayed(relay: Relay) -> Iterator[Relay]:
    """Within it, this thread's requests go to the relay."""
    requests.Session.get_adapter = _get_adapter  # type: ignore[method-assign]
    token = _adapter.set(relay)
    try:
        yield relay
    finally:
        _adapter.reset(token)
