"""Stored values, with all that decides how they become returns."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spillwatch.ingest.calendars import in_week, known
from spillwatch.records import Calendar, Cell, Kind, Observations

STALE_AFTER = 3


@dataclass(frozen=True)
class MarketData:
    """Closes, returns or yields by market, and the rules for them."""

    values: pd.DataFrame  # a row a date, ascending, and a column a market; NaN where missing
    kinds: dict[str, str]
    calendars: Mapping[str, Calendar] = field(default_factory=dict)  # by market
    offsets: pd.DataFrame | None = None  # like ``values``: see `conversion`
    basis: str = ""  # what the offsets do, in words
    stale_after: int = STALE_AFTER  # repeats in a row that make a stale run; 0 for never
    one_day_returns: bool = False  # a return given after a gap covers only its own day
    unmonitored: frozenset[str] = frozenset()
    extremes: tuple[pd.DataFrame, ...] = ()  # as in `Observations`
    units: Mapping[str, str] = field(default_factory=dict)  # by market, as in `Table.unit`
    splits: Mapping[Cell, float] = field(default_factory=dict)  # that ``values`` are adjusted for
    absorbed_splits: Mapping[Cell, float] = field(default_factory=dict)  # see `declared_splits`
    held: Sequence[Cell] = ()  # stray closes, which ``values`` lack
    confirmed: Collection[Cell] = ()
    first_names: Mapping[str, str] = field(default_factory=dict)  # of the renamed markets
    change: int = 0  # the store's last load or correction
    rates: Observations | None = None  # exchange rates among them

    def until(self, day: pd.Timestamp) -> Self:
        """As it stood at that day's close."""
        return replace(self, values=self.values.loc[:day])

    def on_dates(self, chosen: pd.Series) -> Self:
        """The rows where ``chosen`` holds."""
        return replace(self, values=self.values[chosen])

    def only(self, markets: list[str]) -> Self:
        """These markets, in this order."""
        kinds = {market: self.kinds[market] for market in markets}
        return replace(self, values=self.values[markets], kinds=kinds)

    @property
    def monitored(self) -> list[str]:
        """The markets that the config leaves switched on, in an order that no renaming changes."""
        return sorted(self.kinds.keys() - self.unmonitored, key=self.first_name)

    def first_name(self, market: str) -> str:
        """What a checkpoint calls it."""
        return self.first_names.get(market, market)

    @property
    def days(self) -> NDArray[Any]:
        """The dates, as NumPy's."""
        return self.values.index.to_numpy().astype("datetime64[D]")

    @property
    def priced(self) -> NDArray[np.bool_]:
        """Which columns hold a level at the close, be it a price or a yield, and not returns."""
        return ~self.are("returns")

    def are(self, kind: Kind) -> NDArray[np.bool_]:
        """Which columns are of that kind."""
        return np.array([self.kinds[market] == kind for market in self.values.columns], bool)

    @property
    def is_daily(self) -> bool:
        """Whether the rows are days, not weeks or months."""
        return len(self.values) < 3 or bool(np.median(np.diff(self.days).astype(int)) <= 4)

    def trading(self, days: NDArray[Any]) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Where a market's exchange is known to be open, and where to be shut: (days, markets)."""
        is_open, shut = np.zeros((2, len(days), self.values.shape[1]), bool)
        exchanges: dict[str, tuple[NDArray[Any], NDArray[Any]]] = {}
        for column, market in enumerate(self.values.columns):
            if calendar := self.calendars.get(market):
                if calendar.exchange not in exchanges:
                    exchanges[calendar.exchange] = known(calendar, days)
                is_open[:, column], shut[:, column] = exchanges[calendar.exchange]
        return is_open, shut

    def due(self, days: NDArray[Any], usual: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Where a close is expected: (days, markets). Days that no calendar knows are ``usual``.

        But past the end of its calendar, an exchange keeps its own week.
        """
        is_open, shut = self.trading(days)
        return is_open | (~shut & self.in_week(days, usual))

    def in_week(self, days: NDArray[Any], usual: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """`due`, as if there were no holidays."""
        found = np.repeat(usual[:, None], self.values.shape[1], axis=1)
        for column, market in enumerate(self.values.columns if len(days) else ()):
            if (calendar := self.calendars.get(market)) and days[-1] > calendar.sessions[-1]:
                later = days > calendar.sessions[-1]
                found[later, column] = in_week(calendar, days[later])
        return found
