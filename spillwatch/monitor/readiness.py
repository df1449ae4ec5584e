"""Which days can be published now.

A published day never changes, and no day can be put in before it. So days go in order, each when
it is complete, or else when its cut-off has passed and nothing more is arriving.
"""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import NamedTuple, Self

import pandas as pd

from spillwatch.ingest.market_data import MarketData
from spillwatch.monitor import market_data
from spillwatch.monitor.timetable import Timetable
from spillwatch.monitor.workspace import Workspace
from spillwatch.storage import inputs, results

RATES = "the exchange rates"
_DAY, _HORIZON = timedelta(days=1), timedelta(days=60)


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
        data = market_data.unconverted(config, held)
        if not published:
            markets = list(data.values.tail(5).dropna(axis=1, how="all").columns)
        fx = held.rates.values[[name for name, kind in held.rates.kinds.items() if kind == "fx"]]
        dated = fx.dropna(how="all").index
        return cls(
            published,
            data,
            [market for market in markets if market not in data.unmonitored],
            dated[-1].date() if config.data.currency and len(dated) else date.max,
        )

    def first_due(self, timetable: Timetable) -> date | None:
        """The next date that should be published."""
        if not self.published:
            return None
        due = self.due(timetable, self.published + _DAY, self.published + _HORIZON).any(axis=1)
        return due.index[due][0].date() if due.any() else None

    def due(self, timetable: Timetable, first: date, last: date) -> pd.DataFrame:
        """Dates by expected markets: whether a close is due."""
        return timetable.due(self.data.only(self.expected), first, last)


class Verdict(NamedTuple):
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

    def verdict(self, backlog: Backlog, now: datetime, looked: datetime | None) -> Verdict:
        """``looked`` is when every source had last been tried; None if one has not been yet."""
        timetable, values = self._timetable, backlog.data.values
        if not backlog.published and values.empty:
            return Verdict()
        first = backlog.published + _DAY if backlog.published else values.index[-1].date()
        last, cut_off = timetable.today(now) + _DAY, timetable.last_cut_off(now)
        since = pd.Timestamp(first) if backlog.published else None
        quiet = self._is_quiet(values.loc[since : pd.Timestamp(last)], now)
        if not backlog.published and not (quiet and looked):
            return Verdict(settling=True)  # a history may still be streaming in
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
                return Verdict(until, overdue, (day, missing) if begun else None, day <= cut_off)
            until = day if has_values else until
            overdue = day if is_due and day <= given_up else overdue
        return Verdict(until, overdue)

    def _is_quiet(self, values: pd.DataFrame, now: datetime) -> bool:
        counts = values.count(axis=1).to_dict()
        if not self._arrived or counts.items() - self._counts.items():
            self._arrived = now
        self._counts = counts  # type: ignore[assignment]
        self._arrived = min(self._arrived, now)  # the clock may have been set back
        return now >= self._arrived + self._settle
