"""A file over HTTP or HTTPS, with time-outs and retries."""

import logging
import time
from collections.abc import Callable, Mapping

import httpx

from spillwatch.errors import InputError, SpillwatchError
from spillwatch.ingest.limits import LARGEST_FILE

_LONGEST_PAUSE = 60.0  # seconds between tries
_log = logging.getLogger(__name__)


class _Passing(Exception):
    """A failure that another try may not meet."""

    def __init__(self, cause: str, pause: float = 0.0) -> None:
        super().__init__(cause)
        self.pause = pause


def download(
    url: str,
    label: str,
    headers: Mapping[str, str],
    timeout: float,
    retries: int,
    sleep: Callable[[float], None] = time.sleep,
) -> bytes:
    """The whole body. Messages say ``label``, since the URL and the headers may hold secrets."""
    attempt = 0
    while True:
        try:
            return _get(url, label, headers, timeout)
        except _Passing as failure:
            if attempt == retries:
                tries = f" after {retries + 1} tries" * bool(retries)
                raise SpillwatchError(f"{label}: gave up{tries}: {failure}") from None
            pause = min(max(failure.pause, 2.0**attempt), _LONGEST_PAUSE)
            _log.warning("%s: %s; trying again in %g s", label, failure, pause)
            sleep(pause)
            attempt += 1


def _get(url: str, label: str, headers: Mapping[str, str], timeout: float) -> bytes:
    deadline = time.monotonic() + timeout

    def keep_headers_home(request: httpx.Request) -> None:
        """A redirect must not carry a key to another server."""
        home = httpx.URL(url)
        if (request.url.scheme, request.url.netloc) != (home.scheme, home.netloc):
            for name in headers:
                request.headers.pop(name, None)

    try:
        with (
            httpx.Client(
                timeout=timeout, follow_redirects=True, event_hooks={"request": [keep_headers_home]}
            ) as client,
            client.stream("GET", url, headers=headers) as response,
        ):
            _check_status(response, label)
            body, stated = bytearray(), response.headers.get("content-length", "0")
            too_large = InputError(f"{label}: larger than the limit of {LARGEST_FILE >> 20} MiB")
            if stated.isdecimal() and int(stated) > LARGEST_FILE:
                raise too_large
            for chunk in response.iter_bytes():
                body += chunk
                if len(body) > LARGEST_FILE:
                    raise too_large
                if time.monotonic() > deadline:
                    raise _Passing(f"not finished after {timeout:g} s")
            return bytes(body)
    except httpx.TimeoutException:
        raise _Passing(f"no answer within {timeout:g} s") from None
    except (httpx.InvalidURL, httpx.UnsupportedProtocol, httpx.LocalProtocolError, UnicodeError):
        raise InputError(f"{label}: the URL, a redirect or a header is not valid") from None
    except httpx.TooManyRedirects:
        raise InputError(f"{label}: redirects in a circle") from None
    except httpx.HTTPError as error:
        raise _Passing(str(error) or type(error).__name__) from None


def _check_status(response: httpx.Response, label: str) -> None:
    status = response.status_code
    answer = f"the server answered {status} {httpx.codes.get_reason_phrase(status)}".strip()
    if status >= 500 or status in (408, 425, 429):
        wait = response.headers.get("retry-after", "")
        raise _Passing(answer, float(wait) if wait.isdecimal() else 0.0)
    if status != 200:
        raise InputError(f"{label}: {answer}")
