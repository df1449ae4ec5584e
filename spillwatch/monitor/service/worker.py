"""A thread for each part of the service, so that none can hold up another."""

import logging
import random
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from spillwatch.alerts.channels.base import DeliveryError
from spillwatch.errors import Outage, SpillwatchError

_LONGEST_ASKED = 3600.0  # seconds of a receiver's Retry-After that are honoured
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

    The work returns the seconds after which it wants to run anyway, or None. Work that goes for
    ``deadline`` seconds without a `beat` is stuck, which counts as a failure while it lasts.
    """

    def __init__(
        self,
        name: str,
        work: Callable[[], float | None],
        stopping: threading.Event,
        backoff: Backoff,
        deadline: float,
    ) -> None:
        super().__init__(name=name, daemon=True)
        self._work, self._stopping, self._backoff = work, stopping, backoff
        self._woken = threading.Event()
        self._deadline, self._was_stuck = deadline, False
        self._beat: float | None = None  # while it works
        self._failure: str | None = None  # of the last try

    @property
    def busy(self) -> float:
        """Seconds of work since the last beat."""
        beat = self._beat
        return 0.0 if beat is None else time.monotonic() - beat

    @property
    def problem(self) -> str | None:
        """What is wrong with it."""
        stuck = self.busy > self._deadline
        return f"stuck: no progress for over {self._deadline:g} s" if stuck else self._failure

    def beat(self) -> None:
        """The work is getting on."""
        self._beat = time.monotonic()

    def watch(self) -> None:
        """Log that it is stuck, which it cannot do itself."""
        if (stuck := self.busy > self._deadline) and not self._was_stuck:
            fields = {"event": "failed", "part": self.name}
            _log.error("%s is %s", self.name, self.problem, extra={"fields": fields})
        self._was_stuck = stuck

    def wake(self) -> None:
        """Run soon. A pause after a failure is not cut short."""
        self._woken.set()

    def run(self) -> None:
        """Until the service stops."""
        failures = 0
        while not self._stopping.is_set():
            self._woken.clear()
            try:
                delay = self._try()
            except Stopped:
                return
            except Exception as error:
                failures += 1
                asked = min(error.pause, _LONGEST_ASKED) if isinstance(error, Outage) else 0
                self._report(error)
                if isinstance(error, DeliveryError) and error.rejected:
                    self._woken.wait(asked)  # the receiver works, so news goes at once
                    continue
                self._stopping.wait(max(self._backoff.pause(failures), asked))
                continue
            if self._failure:
                fields = {"event": "recovered", "part": self.name}
                _log.info("%s works again", self.name, extra={"fields": fields})
            self._failure, failures = None, 0
            if not self._stopping.is_set():
                self._woken.wait(delay)

    def _try(self) -> float | None:
        self.beat()
        try:
            return self._work()
        finally:
            self._beat = None

    def _report(self, error: Exception) -> None:
        foreseen = isinstance(error, SpillwatchError | OSError)
        problem = str(error) if foreseen else f"{type(error).__name__}: {error}"
        if problem != self._failure:
            fields = {"event": "failed", "part": self.name}
            trace = None if foreseen else error
            _log.error("%s fails: %s", self.name, problem, exc_info=trace, extra={"fields": fields})
        self._failure = problem


def heartbeat() -> Callable[[], None]:
    """The `Worker.beat` of this thread, for any thread to call."""
    worker = threading.current_thread()
    return worker.beat if isinstance(worker, Worker) else lambda: None
