"""Which days can be published now.

A published day never changes, and no day can be put in before it. So days go in order, each when
it is complete, or else when its cut-off has passed and nothing more is arriving.
"""

from datetime import date, datetime, timedelta
from typing import NamedTuple

import pandas as pd

from spillwatch.monitor.workspace.timetable import Backlog, Timetable

RATES = "the exchange rates"
_DAY = timedelta(days=1)


class Decision(NamedTuple):
    """What to do now."""

    until: date | None = None  # publish up to this date
    overdue: date | None = None  # the last date on which closes were due, and are given up
    waiting: tuple[date, list[str]] | None = None  # a date that has begun, and what it lacks
    settling: bool = False  # ask again in a moment


class Gate:
    """Remembers when closes last arrived for any day that is not published."""

    def __init__(self, timetable: Timetable, settle: float) -> None:
        self._timetable, self._settle = timetable, timedelta(seconds=settle)
        self._counts: dict[pd.Timestamp, int] = {}
        self._arrived: datetime | None = None

    def decide(self, backlog: Backlog, now: datetime, looked: datetime | None) -> Decision:
        """``looked`` is when every source had last been tried; None if one has not been yet."""
        timetable, values = self._timetable, backlog.data.values
        if not backlog.published and values.empty:
            return Decision()
        first = backlog.published + _DAY if backlog.published else values.index[-1].date()
        last, cut_off = timetable.today(now) + _DAY, timetable.last_cut_off(now)
        since = pd.Timestamp(first) if backlog.published else None
        quiet = self._is_quiet(values.loc[since : pd.Timestamp(last)], now)
        if not backlog.published and not (quiet and looked):
            return Decision(settling=True)  # a history may still be streaming in
        given_up = timetable.last_cut_off(looked) if looked and quiet else date.min

        due = backlog.due(timetable, first, last)
        present = values.reindex(due.index).notna()
        lacking = due & ~present[due.columns]
        until = overdue = None
        rows = zip(
            due.index, due.any(axis=1), present.any(axis=1), lacking.any(axis=1), strict=True
        )
        for moment, is_due, has_values, lacks_closes in rows:
            day, lacks_rates = moment.date(), moment.date() > backlog.rates_until
            if not (is_due or has_values):
                continue
            if (lacks_closes or lacks_rates or not is_due) and day > given_up:
                missing = [*lacking.columns[lacking.loc[moment]], *[RATES] * lacks_rates]
                begun = has_values or timetable.opens(day) <= now
                return Decision(until, overdue, (day, missing) if begun else None, day <= cut_off)
            until = day if has_values else until
            overdue = day if is_due and day <= given_up else overdue
        return Decision(until, overdue)

    def _is_quiet(self, values: pd.DataFrame, now: datetime) -> bool:
        counts = values.count(axis=1).to_dict()
        if not self._arrived or counts.items() - self._counts.items():
            self._arrived = now
        self._counts = counts  # type: ignore[assignment]
        self._arrived = min(self._arrived, now)  # the clock may have been set back
        return now >= self._arrived + self._settle
