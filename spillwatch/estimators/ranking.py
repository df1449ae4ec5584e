"""Putting scenarios and draws in order, which is most of the work of reading them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def ranking(values: NDArray[Any]) -> NDArray[Any]:
    """``argsort`` along the last axis.

    A single and its place fit into one word, and sorting those takes half the time.
    """
    if values.dtype != np.float32:
        return values.argsort()
    bits = values.view(np.int32)
    words = (bits ^ (bits >> 31 & 0x7FFFFFFF)).astype(np.int64)  # in the order of the values
    words <<= 32
    words |= np.arange(values.shape[-1])
    words.sort()
    words &= 0xFFFFFFFF
    return words
