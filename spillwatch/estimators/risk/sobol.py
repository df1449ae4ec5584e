"""SciPy's scrambled Sobol points, without the third of a second that its package takes to load."""

import os
from collections.abc import Iterator
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import numpy as np

from spillwatch.estimators.kernels.cache import cache_folder
from spillwatch.estimators.kernels.lanes import Array

_BITS = 30


def rows(dimensions: int, count: int, seed: int) -> Iterator[Array]:
    """The first points, one dimension at a time."""
    for first, *steps in _basis(dimensions, count.bit_length(), seed):
        points = np.array([first])
        for step in steps:  # they come in the order of a Gray code, which is made by mirroring
            points = np.concatenate([points, points[::-1] ^ step])
        yield points[:count] / 2**_BITS


def _basis(dimensions: int, doublings: int, seed: int) -> Array:
    """The first point, and what each doubling flips. It is kept beside the compiled kernels."""
    name = f"sobol-{version('scipy')}-{dimensions}-{doublings}-{seed}.npy"
    path = Path(cache_folder(rows), name)
    with suppress(OSError, ValueError, EOFError):
        return np.asarray(np.load(path))
    from scipy.stats import qmc

    points = qmc.Sobol(dimensions, rng=np.random.default_rng(seed)).random_base2(doublings)
    edges = 2 ** np.arange(doublings)
    first, before, after = (
        (points[at] * 2**_BITS).astype(np.uint32) for at in ([0], edges - 1, edges)
    )
    basis = np.vstack([first, before ^ after]).T
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(draft := path.with_suffix(f".{os.getpid()}.npy"), basis)
        draft.replace(path)
    return basis
