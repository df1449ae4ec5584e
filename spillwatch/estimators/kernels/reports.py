"""Lines in the log while a large kernel compiles."""

import logging
from typing import Any

from numba.core import dispatcher, event

_FEWEST, _LINES = 40, 5  # functions in a kernel that is worth a report; and its lines
_LAST_STEP = 0.25  # the share of the time that LLVM takes at the end, for all of them together
_log = logging.getLogger(__name__)


def _callees(function: Any, found: set[Any]) -> set[Any]:
    """The compiled functions that it may call, however indirectly."""
    for name in function.__code__.co_names:
        one = function.__globals__.get(name)
        if isinstance(one, dispatcher.Dispatcher) and one.py_func not in found:
            found.add(one.py_func)
            _callees(one.py_func, found)
    return found


class Report(event.Listener):  # type: ignore[misc]
    """For numba's compile events, during one kernel's."""

    def __init__(self, function: Any) -> None:
        self._left, self._lines = _callees(function, set()), 0
        self._count = len(self._left)
        self._name = function.__module__.removeprefix("spillwatch.estimators.").rpartition(".")[0]

    def on_start(self, _event: Any) -> None:
        """Say how far it is, at each further fifth."""
        done = (1 - _LAST_STEP) * (1 - len(self._left) / max(self._count, 1))
        if self._count >= _FEWEST and done * _LINES >= self._lines:
            _log.info("Compiling %s, once for this processor: %.0f%%", self._name, 100 * done)
            self._lines = int(done * _LINES) + 1

    def on_end(self, ended: Any) -> None:
        """Count it."""
        self._left.discard(ended.data["dispatcher"].py_func)
