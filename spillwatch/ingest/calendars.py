"""Exchanges' trading days, from exchange_calendars."""

import difflib
from collections.abc import Iterable
from datetime import date, tzinfo
from functools import cache
from importlib.metadata import version
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spillwatch.errors import InputError
from spillwatch.records import Calendar

_YEAR = pd.Timedelta(days=366)
_NOTICE = 31  # days


def edition() -> str:
    """Another release of the library may know other holidays."""
    return version("exchange_calendars")


def check_exchange(exchange: str, key: str) -> None:
    """Refuse a name that the library does not have; ``key`` is where the config gives it."""
    import exchange_calendars

    names = exchange_calendars.get_calendar_names()
    if exchange not in names:
        near = difflib.get_close_matches(exchange.upper(), names, n=1)
        hint = f"did you mean {near[0]}?" if near else "use its MIC, such as XETR or XNYS"
        raise InputError(f"{key}: there is no calendar for {exchange!r}; {hint}")


def zone(exchange: str) -> tzinfo:
    """The exchange's own."""
    return cast(tzinfo, _kind(exchange).tz)


@cache
def _kind(exchange: str) -> Any:
    """The library hands out its classes only by way of a calendar. All of them cover this month."""
    import exchange_calendars

    return type(exchange_calendars.get_calendar(exchange, start="2025-03-01", end="2025-04-01"))


def build(exchange: str, first: date, last: date) -> Calendar:
    """The calendar for as much of these dates as the library covers. It takes a moment.

    It has the library's last year at least, which tells when it ends and which days make its week.
    """
    kind = _kind(exchange)
    least = kind.bound_min() or pd.Timestamp("1900-01-01")
    most = kind.bound_max() or pd.Timestamp("2200-01-01")
    start = max(min(pd.Timestamp(first), most - _YEAR), least)
    end = min(max(pd.Timestamp(last), least + _YEAR), most)
    sessions = kind(start=start, end=end).sessions
    return Calendar(exchange, edition(), first, last, np.array(sessions, "datetime64[D]"))


def known(calendar: Calendar, days: NDArray[Any]) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """On which of these days the exchange is known to be open, and on which to be shut."""
    sessions = calendar.sessions
    covered = (days >= sessions[0]) & (days <= np.datetime64(end(calendar)))
    is_open = np.isin(days, sessions) | (covered & (days > sessions[-1]) & in_week(calendar, days))
    added, removed = (
        np.isin(days, np.array(own, "datetime64[D]"))
        for own in (calendar.holidays, calendar.trading_days)
    )
    is_open = (is_open | removed) & ~added
    return is_open, (covered | added) & ~is_open


def end(calendar: Calendar) -> date:
    """The last day that is known."""
    return max(cast(date, calendar.sessions[-1].item()), calendar.complete_until or date.min)


def runs_out(calendar: Calendar) -> bool:
    """Whether that end is the library's, and not only how far it was asked."""
    return bool(calendar.sessions[-1] < np.datetime64(calendar.last) - 31)


def in_week(calendar: Calendar, days: NDArray[Any]) -> NDArray[np.bool_]:
    """Whether each is a weekday on which the exchange mostly traded in its last half year."""
    counts = np.bincount(_weekday(calendar.sessions[-125:]), minlength=7)
    found: NDArray[np.bool_] = (2 * counts > counts.max())[_weekday(days)]
    return found


def notices(calendars: Iterable[Calendar], today: date) -> list[tuple[str, str]]:
    """For each that has ended or will within a month: that, and what follows from it."""
    ending = {one.exchange: end(one) for one in calendars if runs_out(one)}
    return [
        (
            f"The calendar of {exchange} {'ended' if last < today else 'ends'} on {last}",
            "After that each of its weekdays counts as due, so a holiday is waited out until the "
            f"cut-off. Upgrade exchange_calendars, or list the holidays in [calendars.{exchange}].",
        )
        for exchange, last in sorted(ending.items())
        if (last - today).days <= _NOTICE
    ]


def _weekday(days: NDArray[Any]) -> NDArray[Any]:
    return np.asarray((days.astype(int) + 3) % 7)  # 1970 began on a Thursday
