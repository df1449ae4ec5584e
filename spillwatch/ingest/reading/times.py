"""Times of day. A close belongs to its exchange's date, which need not be the date in UTC."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime, time, timedelta, timezone
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from spillwatch.errors import InputError

_TIME = re.compile(
    r"(?:(?<=\d)t|,? +)(?P<hour>[01]?\d|2[0-3]):(?P<minute>[0-5]\d)(?::\d\d(?:[.,]\d+)?)?"
    r" ?(?P<half>[ap]m)? ?(?P<zone>z|[a-z]{3,4}|(?:gmt|utc)?[+-][01]\d(?::?[0-5]\d)?)?$"
)
_SPREADSHEET_ZERO = date(1899, 12, 30)
_FRIDAY, _SUNDAY = 4, 6


def split_time(text: str) -> tuple[str, time | None]:
    """Lower-case text without its time of day, and that time if it has an offset from UTC."""
    match = _TIME.search(text) if ":" in text else None
    if not match:
        return text, None
    offset = re.fullmatch(r"(?:z|utc|gmt)?(?:([+-])(\d\d):?(\d\d)?)?", match["zone"] or "none")
    if not offset:
        return text[: match.start()], None
    sign, hours, minutes = offset.groups("0")
    ahead = timedelta(hours=int(hours), minutes=int(minutes)) * (-1 if sign == "-" else 1)
    hour = int(match["hour"])
    hour = hour % 12 + 12 * (match["half"] == "pm") if match["half"] else hour
    return text[: match.start()], time(hour, int(match["minute"]), tzinfo=timezone(ahead))


def spelled_out(cell: str) -> str:
    """A spreadsheet's day number or a Unix time as ISO text; anything else as it is."""
    whole = re.split(r"[.,]", cell)[0]
    if not re.fullmatch(r"[0-9]+(?:[.,][0-9]+)?", cell):
        return cell
    if len(whole) == 5:
        return str(_SPREADSHEET_ZERO + timedelta(int(whole)))
    if len(whole) in (9, 10, 12, 13):
        seconds = int(whole) // (1000 if len(whole) > 10 else 1)
        return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%d %H:%M:%S}Z"
    return cell


def local_dates(
    cells: Sequence[str], dates: list[date], zone: str | None, place: Callable[[int], str]
) -> list[date]:
    """The dates in ``zone``; without one as written, unless they look like midnights elsewhere."""
    times = [split_time(cell.lower())[1] for cell in cells]
    if zone:
        try:
            home = ZoneInfo(zone)
            return [
                datetime.combine(day, at).astimezone(home).date() if at else day
                for day, at in zip(dates, times, strict=True)
            ]
        except (ZoneInfoNotFoundError, ValueError, OSError, OverflowError):
            raise InputError(f"--timezone: {zone!r} is no zone, such as Europe/Berlin") from None
    weekdays = {day.weekday() for day in dates}
    week_is_early = _SUNDAY in weekdays and _FRIDAY not in weekdays
    for row, at in enumerate(times):
        if at and not at.utcoffset():
            european_midnight = at.hour >= 22 and not at.minute
            if european_midnight or (week_is_early and at.hour >= 11):
                raise InputError(
                    f"{place(row)}: {cells[row]!r} is in UTC, and may be the next day at the "
                    "exchange; pass --timezone with its zone, such as Europe/Berlin, or UTC"
                )
    return dates
