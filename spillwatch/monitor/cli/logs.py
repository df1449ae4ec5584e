"""The log on stderr: plain lines for a person, or one JSON object a line."""

import json
import logging
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime

from spillwatch.records import printable

# These can quote a URL or a password. Spillwatch reports their failures in its own words.
_MUTED = ("apprise", "httpcore", "httpx", "kafka", "requests", "urllib3")


class _Handler(logging.Handler):
    """Writes to whatever stderr is now; a progress bar swaps it to keep lines above itself."""

    def __init__(self, as_json: bool, hide: Callable[[str], str]) -> None:
        super().__init__()
        self._as_json, self._hide = as_json, hide

    def emit(self, record: logging.LogRecord) -> None:
        text, error = self._hide(record.getMessage()), record.exc_info and record.exc_info[1]
        trace = self._hide("".join(traceback.format_exception(error))) if error else ""
        if self._as_json:
            moment = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
            entry = {"time": moment, "level": record.levelname.lower(), "message": text}
            entry |= getattr(record, "fields", {}) | ({"traceback": trace} if trace else {})
            line = json.dumps(entry, default=str)
        else:
            prefix = f"{record.levelname.capitalize()}: " if record.levelno > logging.INFO else ""
            line = "\n".join(map(printable, [prefix + text, *trace.splitlines()]))
        with suppress(OSError):  # a full disk or a closed pipe must not stop the work
            sys.stderr.write(f"{line}\n")


def start(as_json: bool = False, hide: Callable[[str], str] = str) -> None:
    """Send the log to stderr, through ``hide``. A later call replaces an earlier one."""
    handler = _Handler(as_json, hide)
    for name in "spillwatch", "apscheduler", "uvicorn":
        logger = logging.getLogger(name)
        logger.handlers[:] = [handler]
        logger.setLevel(logging.INFO if name == "spillwatch" else logging.ERROR)
    for name in _MUTED:
        logger = logging.getLogger(name)
        logger.handlers[:], logger.propagate = [logging.NullHandler()], False
