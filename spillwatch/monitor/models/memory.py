"""How much memory a job needs, and whether this machine has it."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from spillwatch.errors import InputError

_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
LIBRARIES = 400_000_000  # bytes


class Need(NamedTuple):
    """In bytes, beside the `LIBRARIES` of each process."""

    whole: int  # a fit or an update in one process
    chain: int  # one chain on a worker


def check(need: Need, job: str, way_out: str) -> None:
    """Refuse a job that cannot fit, before the system ends it halfway."""
    if (needed := LIBRARIES + need.whole) > (limit := _limit()):
        raise InputError(
            f"{job} need about {in_words(needed)} of memory, and there is {in_words(limit)}. "
            + way_out
        )


def in_words(size: float) -> str:
    """Such as "1.5 GB"."""
    return f"{size / 1e9:.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"


def _limit() -> int:
    """The least of the machine's, a container's and the process's."""
    limits = [int(psutil.virtual_memory().total)]
    for path in _LIMITS:
        with suppress(OSError, ValueError):  # there is no such file, or it says "max"
            limits.append(int(Path(path).read_text()))
    if hasattr(psutil, "RLIMIT_AS"):
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)
