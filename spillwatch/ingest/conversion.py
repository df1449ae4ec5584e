"""Returns in one currency, and in excess of a bill rate.

Both come down to an offset for each market and date, in log percent. A return gains the change
in its offset between its two closes, however far apart those are.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spillwatch.errors import InputError
from spillwatch.records import Observations

OLDEST_FIXING = 5  # days; the ECB's longest break is Easter's
# A bill rate counts from this many days after its date, when it has surely been published.
_RATE_DELAY, _OLDEST_RATE = 5, 21
_OLDEST_MONTHLY_RATE = 70


def offsets(
    dates: pd.DatetimeIndex,
    currencies: Mapping[str, str | None],
    target: str | None,
    bill: str | None,
    rates: Observations,
) -> pd.DataFrame:
    """NaN before the rates begin. ``currencies`` has each market's own; ``target`` may be None."""
    days = dates.to_numpy().astype("datetime64[D]")
    interest = _accrued(days, bill, rates) if bill else np.zeros(len(days))
    by_currency = {target: -interest}
    for market, currency in currencies.items() if target else ():
        if currency is None:
            raise InputError(
                f"data.currency is {target}, but market {market!r} has no currency; "
                f'set markets."{market}".currency'
            )
    for currency in sorted({str(one) for one in currencies.values()} - {target}) if target else ():
        ratio = _per_euro(days, str(target), rates) / _per_euro(days, currency, rates)
        by_currency[currency] = 100 * np.log(ratio) - interest
    columns = {market: by_currency[own if target else None] for market, own in currencies.items()}
    return pd.DataFrame(columns, index=dates)


def prices(dates: pd.DatetimeIndex, base: str, rates: Observations | None) -> pd.DataFrame:
    """What a unit of each stored currency cost in the ``base``; NaN without a recent fixing."""
    days, per_euro = dates.to_numpy().astype("datetime64[D]"), {"EUR": np.ones(len(dates))}
    for name, kind in sorted(rates.kinds.items()) if rates else ():
        if rates and kind == "fx" and rates.values[name].notna().any():
            per_euro[name.upper()] = _per_euro(days, name, rates)
    own = per_euro.get(base, np.nan)
    return pd.DataFrame({name: own / other for name, other in per_euro.items()}, dates)


def _series(
    rates: Observations, name: str, kind: str, key: str
) -> tuple[NDArray[Any], NDArray[Any]]:
    for stored, stored_kind in rates.kinds.items():
        if (stored.casefold(), stored_kind) == (name.casefold(), kind):
            series = rates.values[stored].dropna()
            return series.index.to_numpy().astype("datetime64[D]"), series.to_numpy()
    whose = "the ECB's reference rates" if kind == "fx" else "FRED's file"
    raise InputError(f"{key} needs {name}, which is not stored; ingest {whose} with --kind {kind}")


def _latest(
    days: NDArray[Any], known: NDArray[Any], values: NDArray[Any], oldest: int
) -> NDArray[Any]:
    """The last value known on each day, unless it is over ``oldest`` days old."""
    last = np.searchsorted(known, days, side="right") - 1
    fresh = (last >= 0) & (days - known[last] <= np.timedelta64(oldest, "D"))
    return np.where(fresh, values[last], np.nan)


def _per_euro(days: NDArray[Any], currency: str, rates: Observations) -> NDArray[Any]:
    if currency == "EUR":
        return np.ones(len(days))
    return _latest(days, *_series(rates, currency, "fx", "data.currency"), OLDEST_FIXING)


def _accrued(days: NDArray[Any], bill: str, rates: Observations) -> NDArray[Any]:
    """Interest to date, with ln(1 + rate) / 360 for each calendar day."""
    known, values = _series(rates, bill, "rates", "data.excess_over")
    oldest = _OLDEST_RATE
    if len(known) > 1 and np.diff(known).min() >= np.timedelta64(28, "D"):
        # A month's average is dated its first day, and known only when the month is over.
        known = (known.astype("datetime64[M]") + 1).astype("datetime64[D]")
        oldest = _OLDEST_MONTHLY_RATE
    known = known + _RATE_DELAY
    every_day = np.arange(days[0], days[-1] + 1)
    # A hole in the past is bridged with the last rate, so that later offsets stay comparable.
    daily = 100 * np.log1p(_latest(every_day, known, values, 10**6) / 100) / 360
    total: NDArray[Any] = np.nancumsum(daily)[(days - days[0]).astype(int)]
    return np.where(np.isnan(_latest(days, known, values, oldest)), np.nan, total)
