"""The schedule as moments, and the days on which closes are due."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import Self, get_args
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from spillwatch.ingest import calendars
from spillwatch.ingest.market_data import MarketData
from spillwatch.monitor.config.service import Schedule, Weekday
from spillwatch.monitor.workspace import Workspace, stored_data
from spillwatch.records import Calendar
from spillwatch.storage import inputs, results

_DAY = timedelta(days=1)
_HORIZON = timedelta(days=60)
_WEEKDAYS = get_args(Weekday)


class Timetable:
    """Each date has each of its moments exactly once, also when the clocks change.

    A time that occurs twice means the first. One that is skipped means as long after the change
    as it would have been without it. Moments are in UTC, where comparing them is safe.
    """

    def __init__(self, schedule: Schedule) -> None:
        self.schedule, self._zone = schedule, ZoneInfo(schedule.timezone)

    def today(self, now: datetime) -> date:
        """The date in the schedule's zone."""
        return now.astimezone(self._zone).date()

    def opens(self, day: date) -> datetime:
        """When the day's closes are final."""
        return self._moment(day, self.schedule.at)

    def cutoff(self, day: date) -> datetime:
        """When the waiting ends: on the next date, if the clock shows an earlier time."""
        overnight = self.schedule.cutoff < self.schedule.at
        return max(self._moment(day + overnight * _DAY, self.schedule.cutoff), self.opens(day))

    def last_opened(self, now: datetime) -> date:
        """The latest date whose closes are final."""
        return next(day for day in self._back_from(now) if self.opens(day) <= now)

    def last_cut_off(self, now: datetime) -> date:
        """The latest date that is waited for no more."""
        return next(day for day in self._back_from(now) if self.cutoff(day) <= now)

    def last_refit(self, now: datetime) -> datetime | None:
        """When a refit was last due."""
        moments = (moment for day in self._back_from(now) for moment in self._refits(day))
        return next((moment for moment in moments if moment <= now), None)

    def next_moment(self, after: datetime) -> datetime:
        """The first moment of any kind."""
        return min(
            moment
            for day in self._back_from(after + 2 * _DAY)
            for moment in (self.opens(day), self.cutoff(day), *self._refits(day))
            if moment > after
        )

    def due(self, data: MarketData, first: date, last: date) -> pd.DataFrame:
        """Dates by markets: whether a close is expected. An exchange's calendar comes first."""
        dates = pd.date_range(first, last, unit="us")
        usual = np.isin(dates.day_of_week, self.schedule.weekdays)
        due = data.due(dates.to_numpy().astype("datetime64[D]"), usual)
        return pd.DataFrame(due, dates, data.values.columns)

    def _back_from(self, now: datetime) -> Iterator[date]:
        return (self.today(now) - back * _DAY for back in range(9))

    def _refits(self, day: date) -> list[datetime]:
        chosen = _WEEKDAYS[day.weekday()] in self.schedule.refit_days
        return [self._moment(day, self.schedule.refit_at)] if chosen else []

    def _moment(self, day: date, clock: str) -> datetime:
        return datetime.combine(day, time.fromisoformat(clock), self._zone).astimezone(UTC)


def too_early(workspace: Workspace, market: str, day: date) -> str | None:
    """Why the market can have no close of that day yet.

    Without an exchange, the day must have begun in the schedule's zone or in UTC. No market closes
    before its date begins in UTC.
    """
    config, now = workspace.config, workspace.clock()
    if day <= (now.astimezone(UTC) - timedelta(hours=12)).date():  # it has begun everywhere
        return None
    zones: list[tzinfo] = [ZoneInfo(config.schedule.timezone), UTC]
    if exchange := config.market(market).exchange:
        calendars.check_exchange(exchange, f"markets.{market}.exchange")
        zones = [calendars.zone(exchange)]
    today, zone = max((now.astimezone(one).date(), str(one)) for one in zones)
    return f"lies in the future, as it is {today} in {zone}" if day > today else None


@dataclass(frozen=True)
class Backlog:
    """The stored values from the last published date on."""

    published: date | None
    data: MarketData
    expected: list[str]  # the markets that are waited for: those in the model
    rates_until: date = date.max  # of the exchange rates, where returns are converted

    @classmethod
    def of(cls, workspace: Workspace) -> Self:
        """Read it."""
        config = workspace.config
        published, markets = results.published_markets(workspace.database)
        held = inputs.load(workspace.database, published - _HORIZON if published else date.min)
        data = stored_data.unconverted(config, held)
        if not published:
            markets = list(data.values.tail(5).dropna(axis=1, how="all").columns)
        fx = held.rates.values[[name for name, kind in held.rates.kinds.items() if kind == "fx"]]
        dated = fx.dropna(how="all").index
        watched = data.kinds.keys() - data.unmonitored  # a published one may have been withdrawn
        return cls(
            published,
            data,
            [market for market in markets if market in watched],
            dated[-1].date() if config.data.currency and len(dated) else date.max,
        )

    def first_due(self, timetable: Timetable) -> date | None:
        """The next date that should be published."""
        if not self.published:
            return None
        due = self.due(timetable, self.published + _DAY, self.published + _HORIZON).any(axis=1)
        return due.index[due][0].date() if due.any() else None

    @property
    def calendars(self) -> list[Calendar]:
        """Those of the markets that are switched on."""
        found = self.data.calendars.items()
        return [calendar for market, calendar in found if market not in self.data.unmonitored]

    def due(self, timetable: Timetable, first: date, last: date) -> pd.DataFrame:
        """Dates by expected markets: whether a close is due."""
        return timetable.due(self.data.only(self.expected), first, last)
