"""Times of day. A close belongs to its exchange's date, which need not be the date in UTC."""

import logging
import re
from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime, time, timedelta, timezone
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from spillwatch.errors import InputError

_TIME = re.compile(
    r"(?:(?<=\d)t|,? +)(?P<hour>[01]?\d|2[0-3]):(?P<minute>[0-5]\d)(?::\d\d(?:[.,]\d+)?)?"
    r" ?(?P<half>[ap]m)? ?(?P<zone>z|[a-z]{2,4}|(?:gmt|utc)?[+-][01]\d(?::?[0-5]\d)?)?$"
)
_FRIDAY, _SUNDAY = 4, 6
_log = logging.getLogger(__name__)


def split_time(text: str) -> tuple[str, time | None]:
    """Lower-case text without its time of day, and that time, with its offset if it has one."""
    match = _TIME.search(text) if ":" in text else None
    if not match:
        return text, None
    hour, zone = int(match["hour"]), None
    hour = hour % 12 + 12 * (match["half"] == "pm") if match["half"] else hour
    if offset := re.fullmatch(r"(?:z|utc|gmt)?(?:([+-])(\d\d):?(\d\d)?)?", match["zone"] or "-"):
        sign, hours, minutes = offset.groups("0")
        ahead = timedelta(hours=int(hours), minutes=int(minutes))
        zone = timezone(-ahead if sign == "-" else ahead)
    return text[: match.start()], time(hour, int(match["minute"]), tzinfo=zone)


def is_time(text: str) -> bool:
    """Whether the text is a time of day alone, as heads a quote from a day that is not over."""
    rest, at = split_time(f" {text.lower()}")
    return at is not None and not rest


def times_of(cells: Sequence[str]) -> list[time | None]:
    """Each cell's time. Midnight with no offset is only how programs print a date."""
    times = (split_time(cell.lower())[1] for cell in cells)
    return [None if at == time() else at for at in times]


def local_dates(
    cells: Sequence[str], dates: list[date], zone: str | None, place: Callable[[int], str]
) -> list[date]:
    """The dates in ``zone``; without one as written, unless they look like midnights elsewhere."""
    times = times_of(cells)
    if not zone:
        _check_not_early(cells, dates, times, place)
        return dates
    try:
        home = ZoneInfo(zone)
        moved = [
            datetime.combine(day, at, at.tzinfo or UTC).astimezone(home).date() if at else day
            for day, at in zip(dates, times, strict=True)
        ]
    except (ZoneInfoNotFoundError, ValueError, OSError, OverflowError):
        raise InputError(f"--timezone: {zone!r} is no zone, such as Europe/Berlin") from None
    plain = (row for row, at in enumerate(times) if at and not at.tzinfo)
    for row in [row for row in plain if moved[row] != dates[row]][:1]:
        # Such a time may be local already. Only closes on weekends can show that it is not.
        if _on_weekends(moved) >= _on_weekends(dates):
            raise InputError(
                f"{place(row)}: {cells[row]!r} has no offset from UTC, so --timezone cannot tell "
                f"{dates[row]} from {moved[row]}. If the times are in UTC, add Z to them; if they "
                "are local, leave out --timezone"
            )
        _log.warning(
            "%s: the times have no offset, and are taken as UTC for --timezone; %r is %s",
            *(place(row), cells[row], moved[row]),
        )
    return moved


def _on_weekends(dates: list[date]) -> int:
    return sum(day.weekday() > _FRIDAY for day in dates)


def _check_not_early(
    cells: Sequence[str], dates: list[date], times: list[time | None], place: Callable[[int], str]
) -> None:
    weekdays = {day.weekday() for day in dates}
    week_is_early = _SUNDAY in weekdays and _FRIDAY not in weekdays
    way_out = "pass --timezone with its zone, such as Europe/Berlin, or UTC"
    for row, at in enumerate(times):
        if not at or at.utcoffset():
            continue
        early = week_is_early and at.hour >= 11
        if at.tzinfo and (early or (at.hour >= 22 and not at.minute)):
            raise InputError(
                f"{place(row)}: {cells[row]!r} is in UTC, and may be the next day at the "
                f"exchange; {way_out}"
            )
        if early:  # some exchanges do trade from Sunday to Thursday
            doubt = "the closes run from Sunday to Thursday. If their times are in UTC"
            _log.warning("%s: %s, they are a day early; %s", place(row), doubt, way_out)
            return
