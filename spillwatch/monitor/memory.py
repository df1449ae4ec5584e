"""How much memory a job needs, and whether this machine has it."""

import os
import resource
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from spillwatch.errors import InputError
from spillwatch.monitor.model_config import Contagion

_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
# Bytes, set a little above the peaks that benchmarks/scaling.py measures.
LIBRARIES = 400_000_000
_A_CELL, _A_CHAINS_CELL = 300, 130  # a series and day
_A_PARTICLES_SERIES, _A_CHAINS_SERIES = 2_600, 220_000


class Need(NamedTuple):
    """In bytes, beside the `LIBRARIES` of each process."""

    whole: int  # a fit or an update in one process
    chain: int  # one chain on a worker


def need(markets: int, days: int, model: Contagion) -> Need:
    """For a panel of that size."""
    series = markets + 1 + -(markets + 1) % 8
    chain = series * (days * _A_CHAINS_CELL + _A_CHAINS_SERIES)
    shared = series * (days * _A_CELL + model.particles * _A_PARTICLES_SERIES)
    return Need(shared + model.chains * chain, 2 * chain)


def check(markets: int, days: int, model: Contagion) -> None:
    """Refuse a job that cannot fit, before the system ends it halfway."""
    needed, limit = LIBRARIES + need(markets, days, model).whole, _limit()
    if needed > limit:
        raise InputError(
            f"{markets:,} markets by {days:,} days, with {model.chains} chains and "
            f"{model.particles:,} particles, need about {in_words(needed)} of memory, and there is "
            f"{in_words(limit)}. Lower contagion.chains or contagion.particles, or split the panel"
        )


def in_words(size: float) -> str:
    """Such as "1.5 GB"."""
    return f"{size / 1e9:.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"


def _limit() -> int:
    """The least of the machine's, a container's and the process's."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for path in _LIMITS:
        with suppress(OSError, ValueError):  # there is no such file, or it says "max"
            limits.append(int(Path(path).read_text()))
    limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)
