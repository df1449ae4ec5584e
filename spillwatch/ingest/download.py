"""A file over HTTP or HTTPS, with time-outs and retries."""

import logging
import time
from collections.abc import Callable, Mapping

import httpx

from spillwatch.errors import InputError, Outage
from spillwatch.ingest.limits import LARGEST_FILE
from spillwatch.network import Network, refusal

LONGEST_PAUSE = 60.0  # seconds between tries
_MOST_REDIRECTS = 20
_log = logging.getLogger(__name__)


def download(
    url: str,
    label: str,
    headers: Mapping[str, str],
    timeout: float,
    retries: int,
    sleep: Callable[[float], None] = time.sleep,
    network: Network | None = None,
) -> bytes:
    """The whole body. Messages say ``label``, since the URL and the headers may hold secrets."""
    attempt, network = 0, network or Network()
    while True:
        try:
            return _get(network, httpx.URL(url), headers, timeout)
        except (httpx.InvalidURL, UnicodeError):
            raise InputError(f"{label}: the URL, a redirect or a header is not valid") from None
        except InputError as error:
            raise InputError(f"{label}: {error}") from None
        except Outage as failure:
            if attempt == retries or failure.pause > LONGEST_PAUSE:
                tries = f" after {attempt + 1} tries" * bool(attempt)
                raise Outage(f"{label}: gave up{tries}: {failure}", failure.pause) from None
            pause = min(max(failure.pause, 2.0**attempt), LONGEST_PAUSE)
            _log.warning("%s: %s; trying again in %g s", label, failure, pause)
            sleep(pause)
            attempt += 1


def _get(network: Network, url: httpx.URL, headers: Mapping[str, str], timeout: float) -> bytes:
    home, cookies, deadline = (url.scheme, url.netloc), httpx.Cookies(), time.monotonic() + timeout
    for turn in range(_MOST_REDIRECTS):
        # A redirect must not carry a key to another server.
        own = headers if (url.scheme, url.netloc) == home else {}
        sent = httpx.Request("GET", url, headers=own, cookies=cookies).headers
        left = max(round(deadline - time.monotonic(), 1), 0.1) if turn else timeout
        with network.request("GET", url, sent, None, left) as response:
            if not response.next_request:
                return _body(response)
            cookies.extract_cookies(response)
            url = response.next_request.url
    raise InputError("redirects in a circle")


def _body(response: httpx.Response) -> bytes:
    if (status := response.status_code) != 200:
        words, pause = refusal(response)
        if status >= 500 or status in (408, 425, 429):
            raise Outage(f"the server answered {words}", pause)
        raise InputError(f"the server answered {words}")
    body, stated = bytearray(), response.headers.get("content-length", "0")
    too_large = InputError(f"larger than the limit of {LARGEST_FILE >> 20} MiB")
    if stated.isdecimal() and int(stated) > LARGEST_FILE:
        raise too_large
    for chunk in response.iter_bytes():
        body += chunk
        if len(body) > LARGEST_FILE:
            raise too_large
    return bytes(body)
