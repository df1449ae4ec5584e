"""Whether so much of a market's history has changed that its posterior is no place to start from.

Chains that have settled on another series' history stay near it for longer than a repair runs.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spillwatch.records import Results

KEY = "returns.seen"  # among a checkpoint's arrays; those of 0.1.0 lack it
_SHARE, _FEWEST = 0.05, 10  # of a market's returns


def remembered(results: Results, returns: pd.DataFrame) -> Results:
    """With a rough copy of the returns in its checkpoint."""
    arrays = {**results.checkpoint.arrays, KEY: _rough(returns)}
    return replace(results, checkpoint=replace(results.checkpoint, arrays=arrays))


def market(seen: NDArray[Any] | None, returns: pd.DataFrame) -> str | None:
    """The first in which many of the shared rows differ by half its usual move."""
    if seen is None or seen.shape[1] != returns.shape[1]:
        return None
    rows = min(len(seen), len(returns))
    was, now = seen[:rows].astype(np.float32), _rough(returns)[:rows].astype(np.float32)
    counts = np.isfinite(now).sum(axis=0)
    usual = np.nansum(np.abs(now), axis=0) / np.maximum(counts, 1)
    changed = ((np.abs(now - was) > usual / 2) | (np.isnan(now) != np.isnan(was))).sum(axis=0)
    return next(iter(returns.columns[changed > np.maximum(_SHARE * counts, _FEWEST)]), None)


def _rough(returns: pd.DataFrame) -> NDArray[np.float16]:
    return np.asarray(returns.to_numpy().clip(-1e4, 1e4), np.float16)
