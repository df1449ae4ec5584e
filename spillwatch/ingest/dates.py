"""A column of dates. The order of day, month and year is settled for the column as a whole."""

import re
from collections.abc import Callable, Sequence
from datetime import date
from typing import Literal, get_args

from spillwatch.errors import InputError

DateOrder = Literal["ymd", "dmy", "mdy"]

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    spelling: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
_TIME = r"(?:(?:t|,? +)\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m)? ?(?:z|utc|[+-]\d\d:?\d\d)?)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_PART = r"(\d{4}|\d{1,2}|[a-z]{3,9})"
_SPELLED = re.compile(rf"{_WEEKDAY}{_PART}[-/., ]+{_PART}[-/., ]+(\d{{4}}|\d{{1,2}})\.?{_TIME}")
_PACKED = re.compile(rf"((?:19|20)\d\d)(\d\d)(\d\d){_TIME}")
_PIVOT = 69  # two-digit years from here on are in the 1900s, as in POSIX


def _parts(text: str) -> tuple[str, ...] | None:
    match = _SPELLED.fullmatch(text.lower()) or _PACKED.fullmatch(text.lower())
    return match.groups() if match else None


def _read(text: str, order: DateOrder) -> date | None:
    parts = _parts(text)
    if parts is None:
        return None
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    try:
        number = int(year)
        if len(year) == 2:
            number += 1900 if number >= _PIVOT else 2000
        return (
            date(number, _MONTH_NUMBERS.get(month) or int(month), int(day))
            if number > 999
            else None
        )
    except ValueError:
        return None


def is_date(text: str) -> bool:
    """Whether the text is a date in some order."""
    return any(_read(text, order) for order in get_args(DateOrder))


def parse_dates(
    cells: Sequence[str], order: DateOrder | None, place: Callable[[int], str]
) -> list[date]:
    """Read every cell; a time of day is ignored. ``place`` names a cell in messages."""
    readings = {
        candidate: [_read(cell, candidate) for cell in cells]
        for candidate in ([order] if order else get_args(DateOrder))
    }
    best = min(readings.values(), key=lambda dates: dates.count(None))
    if None in best:
        row = best.index(None)
        problem = "is not in the other dates' order" if is_date(cells[row]) else "is not a date"
        raise InputError(f"{place(row)}: {cells[row]!r} {problem}; write it as YYYY-MM-DD")
    whole = {
        candidate: [day for day in dates if day]
        for candidate, dates in readings.items()
        if None not in dates
    }
    in_sequence = {
        candidate: dates
        for candidate, dates in whole.items()
        if sorted(dates) in (dates, dates[::-1])
    }
    (first_order, first), *others = (in_sequence or whole).items()
    for other_order, other in others:
        for row, (one, another) in enumerate(zip(first, other, strict=True)):
            if one != another:
                raise InputError(
                    f"{place(row)}: {cells[row]!r} could be {one} or {another}; "
                    f"pass --date-order {first_order} or --date-order {other_order}"
                )
    return first
