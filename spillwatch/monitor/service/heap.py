"""Giving freed memory back to the system.

Glibc keeps a heap for each thread, and returns only the top of each. So every part of the service
would hold on to its largest day, and to more whenever its blocks happen to lie worse.
"""

import ctypes
import gc
import sys


def give_back(first_time: bool) -> None:
    """For a quiet moment. What is left the ``first_time`` is libraries, never searched again."""
    gc.collect()
    if first_time:
        gc.freeze()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
