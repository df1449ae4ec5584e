"""One HTTP POST. Errors name no URL and no header, since those hold secrets."""

import re
from collections.abc import Mapping
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime

import httpx

from spillwatch.alerts.channels.base import DeliveryError
from spillwatch.errors import InputError

_ABOUT_THE_MESSAGE = (400, 413, 422)


class Endpoint:
    """A URL that takes JSON."""

    def __init__(self, key: str, url: str, headers: Mapping[str, str], timeout: float) -> None:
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
        self._timeout, self._tls = timeout, httpx.create_ssl_context()

    def post(self, body: bytes, headers: Mapping[str, str]) -> None:
        """Only a 2xx counts. A redirect is not followed, and the answer's body is not read."""
        try:
            with httpx.stream(
                "POST",
                self.url,
                content=body,
                headers={**self._headers, **headers},
                timeout=self._timeout,
                verify=self._tls,
            ) as response:
                status, wait = response.status_code, response.headers.get("retry-after", "")
        except httpx.TimeoutException:
            raise DeliveryError(f"no answer in {self._timeout:g} s") from None
        except httpx.ConnectError as error:
            raise DeliveryError(f"cannot connect: {error}") from None
        except httpx.HTTPError as error:
            raise DeliveryError(f"the connection failed ({type(error).__name__})") from None
        if not 200 <= status < 300:
            cause = f"the answer was {status} {httpx.codes.get_reason_phrase(status)}".strip()
            raise DeliveryError(cause, _seconds(wait), status in _ABOUT_THE_MESSAGE)


def _seconds(retry_after: str) -> float:
    if retry_after.isdecimal():
        return float(retry_after)
    try:
        return (parsedate_to_datetime(retry_after) - datetime.now(UTC)).total_seconds()
    except (TypeError, ValueError, OverflowError):
        return 0.0
