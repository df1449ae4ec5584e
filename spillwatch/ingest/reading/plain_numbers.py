"""Columns of nothing but digits, a point and a minus, which is most of any large file.

They are read as arrays of bytes, several times as fast as cell by cell, and to the same last bit.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_CHUNK, _LONGEST = 2**15, 24  # cells; characters
_EXACT = 15  # so many digits make a whole number that a double holds, so one division rounds right
_POWERS = np.array([float(10**power) for power in range(_LONGEST + 1)])


class Plain(NamedTuple):
    """A column, read with a decimal point."""

    values: NDArray[np.float64]  # NaN where a cell is empty
    has_point: bool
    has_fraction: bool  # some point is not followed by three digits, and so marks no thousands


def read_plain(cells: NDArray[Any]) -> Plain | None:
    """None if any cell is not plain."""
    if cells.dtype.kind != "T":
        return None
    values, has_point, has_fraction = np.empty(len(cells)), False, False
    for start in range(0, len(cells), _CHUNK):
        if (found := _read(cells[start : start + _CHUNK])) is None:
            return None
        values[start : start + _CHUNK] = found.values
        has_point, has_fraction = has_point or found.has_point, has_fraction or found.has_fraction
    return Plain(values, has_point, has_fraction)


def _read(cells: NDArray[Any]) -> Plain | None:
    lengths = np.strings.str_len(cells)
    if (width := max(int(lengths.max()), 1)) > _LONGEST:
        return None
    try:
        text = cells.astype(f"S{width}")
    except UnicodeError:
        return None
    chars = np.ascontiguousarray(text.view(np.uint8).reshape(-1, width).T)
    digits = chars - np.uint8(ord("0"))
    is_digit, is_point, negative = digits < 10, chars == ord("."), chars[0] == ord("-")
    count, points = is_digit.sum(axis=0, dtype=np.uint8), is_point.sum(axis=0, dtype=np.uint8)
    fits = (count + points + negative == lengths) & (points <= 1) & ((count > 0) | (lengths == 0))
    if not fits.all():
        return None
    digits *= is_digit
    shifts = is_digit * np.uint8(9) + np.uint8(1)
    whole, decimals = np.zeros(len(cells)), np.zeros(len(cells), np.uint8)
    behind = np.zeros(len(cells), bool)
    for place in range(width):
        whole *= shifts[place]
        whole += digits[place]
        decimals += behind & is_digit[place]
        behind |= is_point[place]
    values = np.where(negative, -whole, whole) / _POWERS[decimals]
    values[lengths == 0] = np.nan
    values[count > _EXACT] = text[count > _EXACT].astype(float)
    return Plain(values, bool(behind.any()), bool((behind & (decimals != 3)).any()))
