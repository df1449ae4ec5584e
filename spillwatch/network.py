"""What every outside connection shares: trust, a proxy, a deadline, and a failure's plain cause."""

import os
import socket
import ssl
import threading
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self
from urllib.request import getproxies, proxy_bypass_environment  # type: ignore[attr-defined]

from spillwatch.errors import InputError, Outage

if TYPE_CHECKING:
    import httpx

_OTHER_BUNDLES = ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE")


@dataclass(frozen=True)
class Network:
    """The config's table of that name. What it leaves unsaid, the environment says."""

    ca_file: Path | None = None
    proxy: str = ""
    no_proxy: Sequence[str] = ()
    # Seconds by which the last servers' clocks were ahead of ours.
    leads: deque[float] = field(default_factory=lambda: deque(maxlen=100))

    def new_context(self) -> ssl.SSLContext:
        """Trusts the system's authorities, the public ones, and those that are named."""
        context = ssl.create_default_context()  # which reads SSL_CERT_FILE and SSL_CERT_DIR
        named = {name: os.environ.get(name) for name in ("SSL_CERT_FILE", *_OTHER_BUNDLES)}
        if not (any(named.values()) or os.environ.get("SSL_CERT_DIR")):
            import certifi

            context.load_verify_locations(certifi.where())  # macOS's Python has no store
        for key, path in (named | {"network.ca_file": self.ca_file}).items():
            try:
                if path and Path(path).is_dir():
                    context.load_verify_locations(capath=path)
                elif path:
                    context.load_verify_locations(path)
            except OSError as error:
                why = "it has no PEM certificate" if isinstance(error, ssl.SSLError) else None
                raise InputError(f"{key}: cannot use {path}: {why or error.strerror}") from None
        return context

    @cached_property
    def context(self) -> ssl.SSLContext:
        """`new_context`, for those who do not change it."""
        return self.new_context()

    def check(self) -> None:
        """Refuse a named authority or a proxy that cannot be used."""
        import httpx

        _ = self.context
        for proxy in filter(None, [self.proxy]):
            with suppress(httpx.InvalidURL, UnicodeError):
                url = httpx.URL(_with_scheme(proxy))
                if url.scheme in ("http", "https") and url.host and (url.port or 80) < 65536:
                    return
            raise InputError("network.proxy: should be an http:// or https:// address")

    def proxy_for(self, url: "httpx.URL") -> str | None:
        """The proxy's URL, or None for a direct connection."""
        found, place = getproxies(), url.netloc.decode()
        direct = [*self.no_proxy, *found.get("no", "").split(",")]
        if any(proxy_bypass_environment(h, {"no": n}) for n in direct for h in (url.host, place)):
            return None
        proxy = self.proxy or found.get(url.scheme) or found.get("all")
        return proxy and _with_scheme(proxy)

    @contextmanager
    def request(
        self,
        method: str,
        url: "httpx.URL",
        headers: Mapping[str, str],
        body: Any,
        seconds: float,
        verify: bool = True,
    ) -> Iterator["httpx.Response"]:
        """One request, which with the reading of its answer gets ``seconds`` in all.

        A failure is an `Outage` that names no URL and no header, since those hold secrets.
        """
        import httpx

        proxy, trust = self.proxy_for(url), self.context if verify else False
        try:
            secure = self.context if str(proxy).startswith("https:") else None
            way = httpx.Proxy(proxy, ssl_context=secure) if proxy else None
            client = httpx.Client(verify=trust, proxy=way, timeout=seconds, trust_env=False)
        except (httpx.InvalidURL, ValueError, ImportError):
            raise InputError("the proxy should be an http:// or https:// address") from None

        def trace(event: str, details: dict[str, Any]) -> None:
            if event.endswith("connect_tcp.complete"):
                deadline.watch(details["return_value"].get_extra_info("socket"))

        options: dict[str, Any] = {"headers": headers, "extensions": {"trace": trace}}
        try:
            with (
                Deadline(seconds) as deadline,
                client,
                client.stream(method, url, content=body, **options) as response,
            ):
                if (lead := _seconds_until(response.headers.get("date", ""))) is not None:
                    self.leads.append(lead)
                yield response
        except (httpx.UnsupportedProtocol, httpx.LocalProtocolError):
            raise InputError("the URL, a redirect or a header is not valid") from None
        except httpx.ProxyError as error:
            raise Outage(f"the proxy answered {error}") from None
        except (httpx.HTTPError, TimeoutError) as error:
            raise Outage(cause(error, seconds) + ", by way of the proxy" * bool(proxy)) from None


def _with_scheme(proxy: str) -> str:
    return proxy if "://" in proxy else f"http://{proxy}"


class Deadline:
    """Cuts connections once the time is up, and then raises `TimeoutError`.

    A library's own time-out is for each read, which a server that drips bytes never reaches.
    """

    def __init__(self, seconds: float) -> None:
        self._seconds, self._passed = seconds, False
        self._sockets: list[socket.socket] = []
        self._timer: threading.Timer | None = None

    def watch(self, connection: socket.socket) -> None:
        """Keeps a twin of it, as the start of TLS takes the socket itself away."""
        self._sockets.append(socket.fromfd(connection.fileno(), connection.family, connection.type))
        if self._passed:
            self._cut()

    def renew(self) -> None:
        """Count from now."""
        self._stop()
        self._timer = threading.Timer(self._seconds, self._cut)
        self._timer.daemon = True
        self._timer.start()

    def __enter__(self) -> Self:
        self.renew()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop()
        for one in self._sockets:
            one.close()
        if self._passed:  # also without an error: a cut can look like the end of an answer
            raise TimeoutError from None

    def _stop(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer.join()

    def _cut(self) -> None:
        self._passed = True
        for one in self._sockets:
            with suppress(OSError):
                one.shutdown(socket.SHUT_RDWR)


def cause(error: BaseException, seconds: float) -> str:
    """Why a connection failed, from the deepest error that tells."""
    chain: list[BaseException] = [error]
    for one in chain:
        inner = (one.__cause__, one.__context__, *one.args)
        chain += [new for new in inner if isinstance(new, BaseException) and new not in chain]
    said = " ".join(f"{type(one).__name__} {one}" for one in chain)
    for one in chain:
        if isinstance(one, ssl.SSLCertVerificationError):
            return f"its certificate is not trusted ({one.verify_message.rstrip('.')})"
    if isinstance(error, TimeoutError) or "Timeout" in said or "timed out" in said:
        return f"no answer in {seconds:g} s"
    for one in chain:
        if isinstance(one, ssl.SSLError) and getattr(one, "reason", None) and "EOF" not in said:
            return f"TLS failed ({one.reason.lower().replace('_', ' ')})"
    if "gaierror" in said or "DNS" in said:
        return "cannot connect: the host's name is unknown"
    if "ConnectionRefused" in said or "ECONNREFUSED" in said:
        return "cannot connect: the connection is refused"
    if "unreach" in said.lower() or "No route" in said:
        return "cannot connect: there is no route to the host"
    if "DecodingError" in said:
        return "the answer cannot be unpacked"
    return "the connection was cut before the answer was whole"


def refusal(response: "httpx.Response") -> tuple[str, float]:
    """An answer's status in words, and the seconds for which it asks to be left alone."""
    import httpx

    status, wait = response.status_code, response.headers.get("retry-after", "")
    words = f"{status} {httpx.codes.get_reason_phrase(status)}".strip()
    words += {401: "; check the login", 407: "; check the proxy's login"}.get(status, "")
    return words, float(wait) if wait.isdecimal() else max(_seconds_until(wait) or 0.0, 0.0)


def _seconds_until(moment: str) -> float | None:
    try:
        return (parsedate_to_datetime(moment) - datetime.now(UTC)).total_seconds()
    except (TypeError, ValueError, OverflowError):
        return None
