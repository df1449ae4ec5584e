"""A table's numbers. The decimal mark is settled for the table as a whole."""

import re
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from spillwatch.errors import InputError

DecimalMark = Literal["point", "comma"]

MISSING = frozenset({"", "na", "n/a", "#n/a", "#n/a n/a", "nan", "null", "none", "-", "."})

_SPACES = " '’\u00a0\u202f"
_TIDY = str.maketrans({"−": "-"} | dict.fromkeys(_SPACES, " "))
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_CURRENCY = "$€£¥ "


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:(?:[{thousands}]\d{{3}})+|(?: \d{{3}})+)"
    body = rf"(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[+-]?(?:{body})(?:[eE][+-]?\d{{1,3}})?", re.ASCII)


_STYLES = {
    "point": (_pattern(".", ","), str.maketrans("", "", ", ")),
    "comma": (_pattern(",", "."), str.maketrans(",", ".", ". ")),
}


def _read(cell: str, mark: DecimalMark) -> float | None:
    """NaN for a missing value, and None for text that is no number."""
    pattern, plain = _STYLES[mark]
    if not pattern.fullmatch(cell):
        if cell.lower() in MISSING:
            return np.nan
        cell = cell.translate(_FULL_WIDTH).translate(_TIDY).strip(_CURRENCY)
        if not pattern.fullmatch(cell):
            return None
    return float(cell.translate(plain))


def is_number(cell: str) -> bool:
    """Whether the text is a number under either decimal mark."""
    return cell.lower() not in MISSING and (_read(cell, "point"), _read(cell, "comma")) != (
        None,
        None,
    )


def parse_numbers(
    cells: Sequence[str], marks: Sequence[DecimalMark], place: Callable[[int], str]
) -> NDArray[np.float64]:
    """Read every cell with the one of ``marks`` that fits all. ``place`` names a cell."""
    readings = [[_read(cell, mark) for cell in cells] for mark in marks]
    best = min(readings, key=lambda values: values.count(None))
    if None in best:
        index = best.index(None)
        problem = (
            "has another decimal mark than the rest"
            if is_number(cells[index])
            else "is not a number"
        )
        raise InputError(f"{place(index)}: {cells[index][:40]!r} {problem}")
    first, *others = (np.array(values, float) for values in readings if None not in values)
    for other in others:
        for index in np.flatnonzero((first != other) & ~np.isnan(first))[:1].tolist():
            raise InputError(
                f"{place(index)}: {cells[index]!r} could be {first[index]:g} or {other[index]:g}; "
                "pass --decimal point or --decimal comma"
            )
    return first
