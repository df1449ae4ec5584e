"""Exchanges' trading days, from exchange_calendars."""

import difflib
from datetime import date, tzinfo
from functools import cache
from importlib.metadata import version
from typing import Any, cast

import numpy as np
import pandas as pd

from spillwatch.errors import InputError
from spillwatch.records import Calendar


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
    """The calendar for as much of these dates as the library covers. It takes a moment."""
    kind = _kind(exchange)
    start = max(pd.Timestamp(first), kind.bound_min() or pd.Timestamp("1900-01-01"))
    end = min(pd.Timestamp(last), kind.bound_max() or pd.Timestamp("2200-01-01"))
    sessions = kind(start=start, end=end).sessions if end - start > pd.Timedelta(days=30) else []
    return Calendar(exchange, edition(), first, last, np.array(sessions, "datetime64[D]"))
