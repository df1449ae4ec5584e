"""Giving freed memory back to the system.

Glibc keeps a heap for each thread, and returns only the top of each. So every part of the service
would hold on to its largest day, and to more whenever its blocks happen to lie worse.
"""

import ctypes
import gc
import sys

_ARENA_MAX = -8  # of ``mallopt``


def share() -> None:
    """Before the threads start: one heap for them all, whose size is then that of one day."""
    _glibc("mallopt", _ARENA_MAX, 1)


def give_back(first_time: bool) -> None:
    """For a quiet moment. What is left the ``first_time`` is libraries, never searched again."""
    gc.collect()
    if first_time:
        gc.freeze()
    _glibc("malloc_trim", 0)


def _glibc(name: str, *arguments: int) -> None:
    if sys.platform == "linux" and (function := getattr(ctypes.CDLL(None), name, None)):
        function(*arguments)
