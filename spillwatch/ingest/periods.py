"""Weekly and monthly returns from stored values. A week runs from Monday to Sunday.

A period bears the last date on which it has a value.
"""

from datetime import date

import numpy as np
import pandas as pd

from spillwatch.errors import InputError
from spillwatch.ingest.market_data import MarketData
from spillwatch.ingest.panel import returns_and_starts, returns_table
from spillwatch.ingest.repeats import find_repeats
from spillwatch.records import Frequency

_CODES = {"weekly": "W-SUN", "monthly": "M"}
_USUAL_GAPS = {"weekly": (5, 10), "monthly": (20, 45)}  # days between rows at that frequency
# A close so many days before the calendar's end of the period still stands for that end.
_FRESH = {"weekly": 4, "monthly": 9}
_RECENT, _LATEST = 30, 6  # rows that show on which days the data come, and how often they do now


def period_of(day: date, frequency: Frequency) -> pd.Period:
    """The week or month."""
    return pd.Period(day, _CODES[frequency])


def finished(data: MarketData, frequency: Frequency, through: date, today: date) -> list[date]:
    """The dates of the periods that can gain no more values, if all up to ``through`` are in."""
    dates = pd.DatetimeIndex(data.values.dropna(how="all").index)
    if dates.empty:
        return []
    periods = dates.to_period(_CODES[frequency])
    rest = pd.date_range(through, periods[-1].end_time.date())[1:]
    live = data.values.iloc[-_RECENT:].notna().any().to_numpy()
    direct = _is_direct(dates[-_LATEST:], frequency)
    if len(dates) > 2 and (gap := _usual_gap(dates)) > _USUAL_GAPS[frequency][1]:
        raise InputError(
            f"the data's rows lie about {gap:.0f} days apart, too far for {frequency} returns; "
            "ingest finer data, or set the model's frequency"
        )
    usual = (
        rest.day_of_week < 5 if direct else np.isin(rest.day_of_week, dates[-_RECENT:].day_of_week)
    )
    expected = data.due(rest.to_numpy().astype("datetime64[D]"), usual)
    due = rest[np.flatnonzero(expected[:, live].any(axis=1))]
    is_over = due.empty
    if direct and not is_over:  # a row may be dated early by habit, or be a period still running
        early = (periods.end_time - dates).days[-_RECENT:]
        running = periods[-1].start_time.date() <= today < due[-1].date()
        is_over = not running and early[-1] <= early[:-1].max()
    ends = list(dates[~periods.duplicated(keep="last")].date)
    return ends if is_over else ends[:-1]


def period_returns(data: MarketData, frequency: Frequency) -> pd.DataFrame:
    """Log returns in percent, with a row for every period from the first return's on.

    A return is missing unless it runs from the end of the period before to the end of its own.
    """
    data = data.on_dates(data.values.notna().any(axis=1))
    dates = pd.DatetimeIndex(data.values.index)
    periods = dates.to_period(_CODES[frequency])
    every = pd.period_range(periods[0], periods[-1])
    number, days = every.get_indexer(periods), data.days.astype(int)
    last_days = every.end_time.to_numpy().astype("datetime64[D]").astype(int)
    near_end = last_days[number] - days <= _FRESH[frequency]
    last_days[number] = days  # the last of each period's rows stays

    def in_period(values: np.ndarray) -> pd.DataFrame:
        sums = pd.DataFrame(values, columns=data.values.columns).groupby(number).sum()
        return sums.reindex(range(len(every)), fill_value=0)

    # A market that has a value a period, on whatever date, has each for its period's end.
    held = data.values.notna().to_numpy()
    direct = np.array([_is_direct(dates[own], frequency) for own in held.T], bool)
    fresh = near_end[:, None] | (direct & (in_period(held).to_numpy()[number] <= 1))

    repeats = find_repeats(data)
    ignored = repeats.holiday | repeats.stale | repeats.replayed  # an idle day moves no period
    returns, starts = returns_and_starts(data, ignored)
    starts, present = starts[:-1], held & ~ignored
    from_last_end = (starts >= 0) & (number[starts] == number[:, None] - 1)
    from_last_end &= np.take_along_axis(fresh, starts, 0)
    from_last_end |= direct & ~data.priced & (present.cumsum(axis=0) == 1)
    begins, ends = in_period(present & from_last_end), in_period(present & fresh)
    whole = (begins > 0) & (ends > 0) & (in_period(present & np.isnan(returns)) == 0)
    labels = pd.DatetimeIndex(last_days.astype("datetime64[D]"), name="date").as_unit("us")
    found = in_period(returns).where(whole).set_axis(labels)
    return found[whole.any(axis=1).cummax().to_numpy()]


def labels(data: MarketData, frequency: Frequency) -> pd.DatetimeIndex:
    """For each row, the date that its period bears."""
    dates = pd.DatetimeIndex(data.values.index)
    held = dates.to_series().where(data.values.notna().any(axis=1))
    return pd.DatetimeIndex(held.groupby(dates.to_period(_CODES[frequency])).transform("max"))


def realised_volatility(data: MarketData, frequency: Frequency) -> pd.DataFrame:
    """The root of each period's sum of squared daily returns; NaN where there are under three."""
    squares = (returns_table(data) ** 2).groupby(labels(data, frequency))
    return squares.sum(min_count=3) ** 0.5


def _usual_gap(dates: pd.DatetimeIndex) -> float:
    return float(np.median((dates[1:] - dates[:-1]).days))


def _is_direct(dates: pd.DatetimeIndex, frequency: Frequency) -> bool:
    """Whether the rows are periods already."""
    return len(dates) > 2 and _usual_gap(dates) >= _USUAL_GAPS[frequency][0]
