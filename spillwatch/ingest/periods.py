"""Weekly and monthly returns from stored values. A week runs from Monday to Sunday.

A period bears the last date on which it has a value.
"""

from datetime import date

import numpy as np
import pandas as pd

from spillwatch.errors import InputError
from spillwatch.ingest.market_data import MarketData
from spillwatch.ingest.panel import returns_and_starts
from spillwatch.ingest.repeats import find_repeats
from spillwatch.records import Frequency

_CODES = {"weekly": "W-SUN", "monthly": "M"}
_USUAL_GAPS = {"weekly": (5, 10), "monthly": (20, 45)}  # days between rows at that frequency
_FRESH = 7  # a close so many days before the period's last, or more, does not stand for its end
_RECENT = 30  # rows that show on which days the data come


def period_of(day: date, frequency: Frequency) -> pd.Period:
    """The week or month."""
    return pd.Period(day, _CODES[frequency])


def finished(data: MarketData, frequency: Frequency, through: date, today: date) -> list[date]:
    """The dates of the periods that can gain no more values, if all up to ``through`` are in."""
    dates = pd.DatetimeIndex(data.values.dropna(how="all").index)
    if dates.empty:
        return []
    periods, direct = dates.to_period(_CODES[frequency]), _is_direct(dates, frequency)
    rest = pd.date_range(through, periods[-1].end_time.date())[1:]
    if direct:  # a vendor's last row may be a period that is still running
        early = (periods.end_time - dates).days[-_RECENT:]
        running = (
            periods[-1].start_time.date() <= today
            and (rest[rest.day_of_week < 5].date > today).any()
        )
        is_over = rest.empty or not (running or early[-1] > early[:-1].max())
    else:
        is_open, shut = data.trading(rest.to_numpy().astype("datetime64[D]"))
        usual = np.isin(rest.day_of_week, dates[-_RECENT:].day_of_week)
        live = data.values.iloc[-_RECENT:].notna().any().to_numpy()
        is_over = not (is_open | (~shut & usual[:, None]))[:, live].any()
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
    last_days[number] = days  # the last of each period's rows stays
    fresh = last_days[number] - days < _FRESH

    repeats = find_repeats(data)
    ignored = repeats.holiday | repeats.stale  # a single repeat moves no period's return
    returns, starts = returns_and_starts(data, ignored)
    starts, present = starts[:-1], data.values.notna().to_numpy() & ~ignored
    from_last_end = (starts >= 0) & (number[starts] == number[:, None] - 1) & fresh[starts]
    if _is_direct(dates, frequency):
        from_last_end |= (starts < 0) & ~data.priced

    def in_period(values: np.ndarray) -> pd.DataFrame:
        sums = pd.DataFrame(values, columns=data.values.columns).groupby(number).sum()
        return sums.reindex(range(len(every)), fill_value=0)

    begins, ends = in_period(present & from_last_end), in_period(present & fresh[:, None])
    whole = (begins > 0) & (ends > 0) & (in_period(present & np.isnan(returns)) == 0)
    labels = pd.DatetimeIndex(last_days.astype("datetime64[D]"), name="date").as_unit("us")
    found = in_period(returns).where(whole).set_axis(labels)
    return found[whole.any(axis=1).cummax().to_numpy()]


def _is_direct(dates: pd.DatetimeIndex, frequency: Frequency) -> bool:
    """Whether the rows are periods already. Coarser ones are refused."""
    if len(dates) < 3:
        return False
    gap, (least, most) = np.median((dates[1:] - dates[:-1]).days), _USUAL_GAPS[frequency]
    if gap > most:
        raise InputError(
            f"the data's rows lie about {gap:.0f} days apart, too far for {frequency} returns; "
            "ingest finer data, or set the model's frequency"
        )
    return bool(gap >= least)
