"""A column of dates. The order of day, month and year is settled for the column as a whole."""

import calendar
import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date
from itertools import pairwise
from statistics import median
from typing import NamedTuple, get_args

from spillwatch.errors import InputError
from spillwatch.ingest.options import DateOrder, Options
from spillwatch.ingest.reading import eras
from spillwatch.ingest.reading.languages import WORD, Language, fold, speakers
from spillwatch.ingest.reading.times import local_dates, split_time, times_of
from spillwatch.ingest.reading.vendors import Era

_LONGEST = 60  # characters
_NUMBER = re.compile(r"[-+]?\d*[.,]?\d*")
_ISO = re.compile(r"(?:1[89]|2[0-3])\d\d-(?:0[1-9]|1[0-2])-(?:0[1-9]|[12]\d|3[01])", re.ASCII)
_PACKED = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)")
_TOKEN = re.compile(rf"\d+|{WORD}")
_MARKS = re.compile(r"[-–/., '’()\u060c\u05f3\u0970\u200e\u200f]*")
_MONTH_ONLY = re.compile(rf"\d{{4}}(?:-|/|m)\d\d|\d\d?/\d{{4}}|{WORD}\.?[- ]\d{{4}}")
_FILLERS = frozenset(
    "de del of st nd rd th er o r г р m d 年 月 日 년 월 일 ngay thang thg nam".split()  # noqa: SIM905
)
_EARLIEST = 1500
_PIVOT = 50  # a column's last two-digit year is in the 1900s from here on
_ORDER_NAMES = {"ymd": "year first", "dmy": "day first", "mdy": "month first"}
_ENOUGH_FOR_RHYTHM = 13  # dates


class Dates(NamedTuple):
    """A column as read."""

    days: list[date]
    how: str  # for the user to check
    flags: set[str]  # the options that had something to apply to


class _Parts(NamedTuple):
    numbers: tuple[str, ...]
    words: tuple[str, ...]
    month_only: bool


class _Way(NamedTuple):
    order: DateOrder
    language: Language | None


def _parts(text: str) -> _Parts | None:
    if len(text) > _LONGEST or (
        _NUMBER.fullmatch(text) and not (len(text) == 8 and text.isdigit())
    ):
        return None
    if not text.isascii():
        text = "".join(str(unicodedata.decimal(char, char)) for char in text)
    text = eras.with_common_year(split_time(fold(text))[0])
    if packed := _PACKED.fullmatch(text):
        return _Parts(packed.groups(), (), False)
    if _NUMBER.fullmatch(text) or not _MARKS.fullmatch(_TOKEN.sub("", text)):
        return None
    tokens = [token for token in _TOKEN.findall(text) if token not in _FILLERS]
    numbers = tuple(token for token in tokens if token.isdecimal())
    words = tuple(token for token in tokens if not token.isdecimal())
    month_only = bool(_MONTH_ONLY.fullmatch(text))
    if len(words) > 3 or any(len(number) not in (1, 2, 4) for number in numbers):
        return None
    whole = len(numbers) == 3 or (len(numbers) == 2 and words)
    return _Parts(numbers, words, month_only) if whole or month_only else None


def _fields(parts: _Parts, way: _Way) -> tuple[str, int, str] | None:
    """Year, month and day; the day is empty for a whole month."""
    numbers, words = parts.numbers, list(parts.words)
    months, weekdays = way.language or Language({}, frozenset())
    if len(numbers) + parts.month_only == 3:
        if parts.month_only:
            month, year = sorted(numbers, key=len)
            return year, int(month), ""
        order = "ymd" if len(numbers[0]) == 4 else way.order
        year, month, day = (numbers[order.index(letter)] for letter in "ymd")
        return (year, int(month), day) if weekdays.issuperset(words) else None
    for name in [word for word in words if word in months][-1:]:
        words.remove(name)
        if weekdays.issuperset(words):
            if parts.month_only:
                return numbers[0], months[name], ""
            year_first = len(numbers[0]) == 4 or (way.order == "ymd" and len(numbers[1]) != 4)
            year, day = numbers if year_first else numbers[::-1]
            return year, months[name], day
    return None


def _read(column: Sequence[_Parts | None], way: _Way) -> list[date | None]:
    fields = [parts and _fields(parts, way) for parts in column]
    # Two-digit years run on without a break, so the last is the one before the widest gap.
    short = sorted({int(found[0]) for found in fields if found and len(found[0]) == 2}) or [0]
    last = max(pairwise([*short, short[0] + 100]), key=lambda pair: pair[1] - pair[0])[0]
    last += 1900 if last >= _PIVOT else 2000

    make = eras.calendar_of({int(found[0]) for found in fields if found})

    def as_date(year: str, month: int, day: str) -> date | None:
        number = last - (last - int(year)) % 100 if len(year) == 2 else int(year)
        if number < 1000 or len(day) > 2:
            return None
        try:
            found = make(number, month, int(day or 1))
            return found if day else found.replace(day=calendar.monthrange(found.year, month)[1])
        except ValueError:
            return None

    return [found and as_date(*found) for found in fields]


def _ways(column: Sequence[_Parts | None], order: DateOrder | None, code: str | None) -> list[_Way]:
    known = [parts for parts in column if parts]
    words = frozenset(word for parts in known for word in parts.words)
    languages: Sequence[Language | None] = [None]
    if words:  # if no language has them all, that of the first date shows up the odd one out
        # The Spanish for Tuesday and for March are both "mar".
        plain = all(len(set(parts.words)) == len(parts.words) for parts in known)
        plain &= not any(len(parts.numbers) == 3 and "mar" in parts.words for parts in known)
        first = frozenset(known[0].words)
        languages = speakers(words, code, plain) or speakers(first, code, plain) or [None]
    orders = [order] if order else get_args(DateOrder)
    if not order and all(len(parts.numbers) < 3 for parts in known):
        orders = ["dmy", "ymd"] if len(known) >= _ENOUGH_FOR_RHYTHM else ["dmy"]  # 12-Mar-20
    elif not order and all(len(parts.numbers[0]) == 4 for parts in known):
        orders = ["ymd"]
    return [_Way(one, language) for language in languages for one in orders]


def is_date(text: str, language: str | None = None) -> bool:
    """Whether the text is a date in some order."""
    if _ISO.fullmatch(text):  # the 31st of a short month is refused once the column is read
        return True
    parts = _parts(text)
    return bool(parts) and any(_read([parts], way)[0] for way in _ways([parts], None, language))


def parse_dates(
    cells: Sequence[str],
    options: Options,
    place: Callable[[int], str],
    era: Era | None = None,
    are_series: bool = True,
) -> Dates:
    """Read distinct cells. ``place`` names a cell in messages.

    Unless the dates ``are_series``, their order and pace say nothing of how they are spelled.
    """
    used = {"date_order"} if options.date_order == "ymd" else set()
    if not options.timezone and all(map(_ISO.fullmatch, cells)):
        with suppress(ValueError):
            return Dates(list(map(date.fromisoformat, cells)), f"{cells[0]!r} is {cells[0]}", used)
    column = [_parts(cell) for cell in eras.with_era(cells, era)]
    ways = _ways(column, options.date_order, options.language)
    readings = [(way, _read(column, way)) for way in ways]
    best = min((dates for _, dates in readings), key=lambda dates: dates.count(None))
    if None in best:
        row = best.index(None)
        other = is_date(cells[row], options.language)
        problem = "is not spelled like the other dates" if other else "is not a date"
        raise InputError(f"{place(row)}: {cells[row][:_LONGEST]!r} {problem}; write YYYY-MM-DD")
    whole = [(way, list(filter(None, dates))) for way, dates in readings if None not in dates]
    (way, dates), *others = _likeliest(whole) if are_series else _within_a_year(whole)
    for other_way, other_dates in others:
        for row, (one, another) in enumerate(zip(dates, other_dates, strict=True)):
            if one != another:
                flags = f"--date-order {way.order} or --date-order {other_way.order}"
                if way.language != other_way.language:
                    flags = "--language with the code of the months' language, such as pl"
                raise InputError(
                    f"{place(row)}: {cells[row]!r} could be {one} or {another}; pass {flags}"
                )
    if (earliest := min(dates)).year < _EARLIEST:
        row = dates.index(earliest)
        cause = "is mistyped, or in the lunar Hijri calendar, which differs by country"
        raise InputError(f"{place(row)}: {cells[row]!r} {cause}; write YYYY-MM-DD")
    dates = local_dates(cells, dates, options.timezone, place)
    how = f"{cells[0]!r} is {dates[0]}"
    numeric = column[0] and len(column[0].numbers) == 3 and len(column[0].numbers[0]) < 4
    applies = {
        "date_order": any(parts and len(parts.numbers[0]) < 4 for parts in column),
        "language": any(parts and parts.words for parts in column),
        "timezone": any(times_of(cells)),
    }
    used |= {flag for flag in applies if applies[flag]}
    return Dates(dates, f"{how} ({_ORDER_NAMES[way.order]})" if numeric else how, used)


def _within_a_year(readings: list[tuple[_Way, list[date]]]) -> list[tuple[_Way, list[date]]]:
    """Those that do not spread over years, if others lie within one."""
    return [one for one in readings if (max(one[1]) - min(one[1])).days < 365] or readings


def _is_yearly(dates: list[date]) -> bool:
    return len(dates) > 2 and all(
        abs((late - early).days) >= 365 for early, late in pairwise(dates)
    )


def _likeliest(readings: list[tuple[_Way, list[date]]]) -> list[tuple[_Way, list[date]]]:
    """Those that run in sequence, and then at an even pace: months, not twelve days a year."""
    readings = [one for one in readings if sorted(one[1]) in (one[1], one[1][::-1])] or readings
    # 24-03-11, 24-03-12 and 24-03-13 are days in a row, not one day of three years.
    readings = [one for one in readings if not _is_yearly(one[1])] or readings
    if len(readings) == 1 or len(set(readings[0][1])) < _ENOUGH_FOR_RHYTHM:
        return readings

    def unevenness(dates: list[date]) -> float:
        gaps = [(late - early).days for early, late in pairwise(sorted(set(dates)))] or [1]
        return max(gaps) / median(gaps)

    uneven = [unevenness(dates) for _, dates in readings]
    return [one for one, figure in zip(readings, uneven, strict=True) if figure < 10 * min(uneven)]
