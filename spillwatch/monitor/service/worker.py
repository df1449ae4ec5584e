"""A thread for each part of the service, so that none can hold up another."""

import logging
import random
import threading
from collections.abc import Callable
from dataclasses import dataclass

from spillwatch.alerts.channels.base import DeliveryError
from spillwatch.errors import SpillwatchError

_LONGEST_ASKED = 3600.0  # seconds of a receiver's Retry-After that are honoured
_AFTER_REJECTION = 60.0  # seconds
_log = logging.getLogger(__name__)


class Stopped(BaseException):
    """Raised inside long work once the service is stopping."""


@dataclass(frozen=True)
class Backoff:
    """Seconds between tries: doubled at each failure in a row."""

    first: float = 1.0
    longest: float = 300.0

    def pause(self, failures: int) -> float:
        """A little shorter by chance, so that many senders do not return at once."""
        return min(self.first * 2.0 ** min(failures - 1, 30), self.longest) * random.uniform(0.8, 1)


class Worker(threading.Thread):
    """Does its work at the start and whenever it is woken, and again after a failure.

    The work returns the seconds after which it wants to run anyway, or None.
    """

    def __init__(
        self,
        name: str,
        work: Callable[[], float | None],
        stopping: threading.Event,
        backoff: Backoff,
    ) -> None:
        super().__init__(name=name, daemon=True)
        self._work, self._stopping, self._backoff = work, stopping, backoff
        self._woken = threading.Event()
        self.problem: str | None = None  # of the last try

    def wake(self) -> None:
        """Run soon. A pause after a failure is not cut short."""
        self._woken.set()

    def run(self) -> None:
        """Until the service stops."""
        failures = 0
        while not self._stopping.is_set():
            self._woken.clear()
            try:
                delay = self._work()
            except Stopped:
                return
            except Exception as error:
                failures += 1
                asked = min(error.pause, _LONGEST_ASKED) if isinstance(error, DeliveryError) else 0
                self._report(error)
                if isinstance(error, DeliveryError) and error.rejected:
                    self._woken.wait(_AFTER_REJECTION)  # the receiver works, so news goes at once
                    continue
                self._stopping.wait(max(self._backoff.pause(failures), asked))
                continue
            if self.problem:
                fields = {"event": "recovered", "part": self.name}
                _log.info("%s works again", self.name, extra={"fields": fields})
            self.problem, failures = None, 0
            if not self._stopping.is_set():
                self._woken.wait(delay)

    def _report(self, error: Exception) -> None:
        foreseen = isinstance(error, SpillwatchError | OSError)
        problem = str(error) if foreseen else f"{type(error).__name__}: {error}"
        if problem != self.problem:
            fields = {"event": "failed", "part": self.name}
            trace = None if foreseen else error
            _log.error("%s fails: %s", self.name, problem, exc_info=trace, extra={"fields": fields})
        self.problem = problem
