"""Dates that are written as one number: a spreadsheet's days, Unix times, or packed digits."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise

from spillwatch.errors import InputError

NUMBER = re.compile(r"([0-9]{5,19})(?:[.,][0-9]+)?")
_SPREADSHEET_ZERO, _STATA_ZERO = date(1899, 12, 30), date(1960, 1, 1)
_MONDAY, _SATURDAY = 0, 5
_MONTH, _DAY = "(0[1-9]|1[0-2])", r"(0[1-9]|[12]\d|3[01])"
_YEAR_MONTH = re.compile(rf"((?:18|19|20)\d\d){_MONTH}")
_SHORT_DAY = re.compile(rf"(\d\d){_MONTH}{_DAY}")
_OTHER_ERA = re.compile(rf"(1[0-4]\d|1[34]\d\d|25\d\d){_MONTH}{_DAY}")
_WITH_TIME = re.compile(rf"((?:19|20)\d\d){_MONTH}{_DAY}([01]\d|2[0-3])([0-5]\d)(?:\d\d)?")
_TICKS = {9: 1, 10: 1, 12: 10**3, 13: 10**3, 15: 10**6, 16: 10**6, 18: 10**9, 19: 10**9}  # a second
_HOUR, _YEAR = 3600, 366 * 86400


def spelled_out(cells: Sequence[str], are_days: bool, place: Callable[[int], str]) -> list[str]:
    """A column's distinct cells, with such numbers as text that `dates` reads.

    ``are_days`` settles that six digits are no year and month.
    """
    wholes = [match[1] if (match := NUMBER.fullmatch(cell)) else "" for cell in cells]
    six = [whole for whole in wholes if len(whole) == 6]
    months = not are_days and all(map(_YEAR_MONTH.fullmatch, six))
    if months and 0 < len(six) <= 12 and all(map(_SHORT_DAY.fullmatch, six)):
        raise InputError(
            f"{place(wholes.index(six[0]))}: {six[0]!r} could be a month or a day; write a month "
            "as YYYY-MM, or for days pass --date-order"
        )
    # Stata and SAS count from 1960, which as a spreadsheet's count gives Tuesday to Saturday.
    weekdays = {(int(whole) + _SATURDAY) % 7 for whole in wholes if len(whole) == 5}
    stata = len(weekdays) == 5 and _SATURDAY in weekdays and not weekdays & {_MONDAY, 6}
    timed = all(_WITH_TIME.fullmatch(whole) for whole in wholes if len(whole) in (12, 14))

    def spell(whole: str) -> str:
        if len(whole) == 5:
            return str((_STATA_ZERO if stata else _SPREADSHEET_ZERO) + timedelta(int(whole)))
        if len(whole) == 6:
            return f"{whole[:4]}-{whole[4:]}" if months else "-".join(re.findall("..", whole))
        if match := _OTHER_ERA.fullmatch(whole):
            return "-".join(match.groups())
        if timed and (match := _WITH_TIME.fullmatch(whole)):
            return "{}-{}-{} {}:{}".format(*match.groups())
        if len(whole) in _TICKS:
            return f"{datetime.fromtimestamp(_seconds(whole), UTC):%Y-%m-%d %H:%M:%S}Z"
        return ""

    return [spell(whole) or cell for whole, cell in zip(wholes, cells, strict=True)]


def _seconds(whole: str) -> int:
    return int(whole) // _TICKS[len(whole)]


def speak_for_themselves(cells: Sequence[str]) -> bool:
    """Whether these numbers run at a calendar's pace, so that they need no heading."""
    distinct = list(dict.fromkeys(cells))
    if len(distinct) < 3 or not all(cell.isdigit() and cell.isascii() for cell in distinct):
        return False
    if all(map(_WITH_TIME.fullmatch, distinct)):
        return True
    if all(len(cell) in _TICKS for cell in distinct):
        gaps = _gaps([_seconds(cell) for cell in distinct])
        return all(_HOUR <= gap <= _YEAR and gap % 60 == 0 for gap in gaps)
    months = [
        12 * int(cell[:4]) + int(cell[4:]) for cell in filter(_YEAR_MONTH.fullmatch, distinct)
    ]
    if len(months) == len(distinct) and set(_gaps(months)) == {1}:
        return True
    if not all(map(_SHORT_DAY.fullmatch, distinct)):
        return False
    days = [372 * int(cell[:2]) + 31 * int(cell[2:4]) + int(cell[4:]) for cell in distinct]
    return len(days) >= 5 and all(0 < gap % 37200 <= 15 for gap in _gaps(days))


def _gaps(numbers: list[int]) -> list[int]:
    rising = numbers if numbers[0] < numbers[1] else numbers[::-1]
    return [late - early for early, late in pairwise(rising)]
