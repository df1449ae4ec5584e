"""Years as other calendars count them: Taiwan's, Japan's, Thailand's and Iran's."""

import re
from collections.abc import Callable, Collection, Sequence
from datetime import date, timedelta

from spillwatch.ingest.reading.vendors import Era

_MINGUO, _BUDDHIST = 1911, -543  # added to the year
_YEAR_ZERO = {"民國": _MINGUO, "民国": _MINGUO, "昭和": 1925, "平成": 1988, "令和": 2018}
_YEAR_ZERO |= {"s": 1925, "h": 1988, "r": 2018}
_REST = r" ?[-/.年] ?\d\d? ?[-/.月] ?\d\d?日?"
_NAMED = re.compile(rf"({'|'.join(_YEAR_ZERO)}) ?(\d{{1,3}}|元)({_REST})")
_THREE_DIGITS, _TWO_DIGITS = re.compile(rf"1[0-4]\d{_REST}"), re.compile(rf"\d\d{_REST}")
_THAI = "[\u0e01-\u0e4e]"
# A Thai year of two digits is Buddhist from 2540 (1997) on; a lower one is this century's.
_SHORT_THAI_YEAR = re.compile(r"(?<=[-/. ])(?=[4-9]\d$)")
_SOLAR_1403 = date(2024, 3, 20)  # its first day


def with_common_year(text: str) -> str:
    """A folded date that shows its era, such as r6.3.11 or 112/01/03, with a four-digit year."""
    if _THREE_DIGITS.fullmatch(text):
        text = f"民國{text}"
    if match := _NAMED.fullmatch(text):
        return f"{_YEAR_ZERO[match[1]] + int(match[2].replace('元', '1'))}{match[3]}"
    if not text.isascii() and re.search(_THAI, text):
        text = re.sub(rf"[พค]\.ศ\.|(?<={_THAI})\.(?={_THAI})", "", text)
        return _SHORT_THAI_YEAR.sub("25", text)
    return text


def with_era(cells: Sequence[str], era: Era | None) -> Sequence[str]:
    """Two-digit years marked with the era that their vendor, or the rest of the column, implies."""
    if era == "Buddhist":
        return [cell if cell[:4].isdigit() else _SHORT_THAI_YEAR.sub("25", cell) for cell in cells]
    if era == "Minguo" or any(map(_THREE_DIGITS.fullmatch, cells)):
        return [f"民國{cell}" if _TWO_DIGITS.fullmatch(cell) else cell for cell in cells]
    return cells


def calendar_of(years: Collection[int]) -> Callable[[int, int, int], date]:
    """How to make dates of these years. One mistyped year among others is no other calendar."""
    if years and all(2480 <= year < 2650 for year in years):
        return lambda year, month, day: date(year + _BUDDHIST, month, day)
    if years and all(1350 <= year <= 1410 for year in years):
        return _solar_hijri
    return date


def _solar_hijri(year: int, month: int, day: int) -> date:
    def start(year: int) -> int:  # eight leap years in each 33
        return 365 * year + (8 * year + 21) // 33

    passed = 30 * (month - 1) + min(month - 1, 6) + day - 1
    fits = 1 <= month <= 12 and 1 <= day <= 30 + (month <= 6)
    if not fits or passed >= start(year + 1) - start(year):
        raise ValueError(day)
    return _SOLAR_1403 + timedelta(start(year) - start(1403) + passed)
