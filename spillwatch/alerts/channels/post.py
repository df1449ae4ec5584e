"""One HTTP POST. Errors name no URL and no header, since those hold secrets."""

import re
from collections.abc import Mapping

import httpx

from spillwatch.alerts.channels.base import DeliveryError
from spillwatch.errors import InputError, Outage
from spillwatch.network import Network, refusal

_ABOUT_THE_MESSAGE = (400, 413, 422)


class Endpoint:
    """A URL that takes JSON."""

    def __init__(
        self, key: str, url: str, headers: Mapping[str, str], timeout: float, network: Network
    ) -> None:
        """``key`` is the channel's in the config."""
        try:
            self.url = httpx.URL(url)
            valid = self.url.scheme in ("http", "https") and self.url.host
        except (httpx.InvalidURL, UnicodeError):
            valid = False
        if not valid or not 0 < (self.url.port or 80) < 65536:
            raise InputError(f"{key}.url: should be an http:// or https:// address")
        for name, value in headers.items():
            if not re.fullmatch(r"[\w-]+:[!-~]([ -~]*[!-~])?", f"{name}:{value}", re.ASCII):
                raise InputError(f"{key}.headers: {name!r} should be one line of plain ASCII")
        self._headers = {"content-type": "application/json", **headers}
        self._timeout, self._network = timeout, network

    def post(self, body: bytes | None, headers: Mapping[str, str]) -> None:
        """Without a body it is a GET. Only a 2xx counts, and the answer's body is not read."""
        method, headers = "POST" if body else "GET", {**self._headers, **headers}
        try:
            with self._network.request(method, self.url, headers, body, self._timeout) as response:
                pass
        except Outage as error:
            raise DeliveryError(str(error)) from None
        if not response.is_success:
            raise refused(response)

    def knock(self) -> str:
        """`knock` at its server."""
        return knock(self._network, self.url, self._timeout)


def refused(response: httpx.Response) -> DeliveryError:
    """The error for an answer that is no success."""
    words, pause = refusal(response)
    rejected = response.status_code in _ABOUT_THE_MESSAGE
    return DeliveryError(f"the answer was {words}", pause, rejected)


def knock(network: Network, url: httpx.URL, timeout: float, verify: bool = True) -> str:
    """Reach the URL's server, and not the URL: some take any request for a message."""
    root = url.copy_with(raw_path=b"/", username=None, password=None, fragment=None)
    with network.request("OPTIONS", root, {}, None, timeout, verify) as response:
        if response.status_code == 407 or response.status_code in (502, 503, 504):
            raise refused(response)
    return "its server answers; only `alerts test` tries the URL and the login"
