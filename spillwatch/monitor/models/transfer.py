"""What travels to and from a cluster: a pickle whose arrays are compressed, to the last bit."""

import io
import pickle
from typing import Any

import numpy as np
from numpy.typing import NDArray

_SMALL = 4096  # bytes


def dumps(value: object) -> bytes:
    """For ``pickle.loads``."""
    _Pickler(file := io.BytesIO(), 4).dump(value)
    return file.getvalue()


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        is_plain = type(value) is np.ndarray and value.dtype.kind in "biuf" and value.itemsize <= 8
        if not (is_plain and value.flags.c_contiguous and value.nbytes > _SMALL):
            return NotImplemented
        return _restored, (_compressed(value), value.dtype.str, value.shape)


def _compressed(array: NDArray[Any]) -> list[bytes]:
    """Each number's bits, as a step from those of the row before, which is mostly the day before.

    The sign goes to the lowest bit. The steps' first bytes then go together, as do their second.
    """
    import zstandard

    steps = _rows(array).view(f"i{array.itemsize}")
    if array.itemsize > 1:
        steps = np.diff(steps, axis=1, prepend=steps.dtype.type(0))
        steps = (steps << 1) ^ (steps >> (8 * array.itemsize - 1))
    planes, compressor = (
        steps.view(np.uint8).reshape(-1, array.itemsize).T,
        zstandard.ZstdCompressor(1),
    )
    return [compressor.compress(plane.copy().data) for plane in planes]


def _restored(planes: list[bytes], dtype: str, shape: tuple[int, ...]) -> NDArray[Any]:
    import zstandard

    words = _rows(array := np.empty(shape, dtype)).view(f"u{array.itemsize}")
    for place, plane in zip(words.view(np.uint8).reshape(-1, len(planes)).T, planes, strict=True):
        place[:] = np.frombuffer(zstandard.decompress(plane), np.uint8)
    if array.itemsize > 1:
        np.cumsum((words >> 1) ^ -(words & 1), axis=1, out=words)
    return array


def _rows(array: NDArray[Any]) -> NDArray[Any]:
    """A view as (series, rows, columns)."""
    return (
        array.reshape(-1, *array.shape[-2:])
        if array.ndim > 2
        else array.reshape(-1, array.shape[-1], 1)
    )
