"""What a book's positions are worth in its own currency, and what each of them moves with."""

import math
from collections.abc import Collection, Mapping
from datetime import date
from functools import cache
from typing import NamedTuple

import pandas as pd

from spillwatch.errors import InputError
from spillwatch.ingest import conversion
from spillwatch.ingest.market_data import MarketData
from spillwatch.ingest.names import Names
from spillwatch.ingest.table import INDEX
from spillwatch.monitor.config.schema import Config
from spillwatch.records import Lot


class Leg(NamedTuple):
    """A return in ``base``: the market's, plus one currency's, less another's. Any may be empty."""

    market: str
    base: str = ""
    plus: str = ""
    minus: str = ""


class Position(NamedTuple):
    """A lot, valued."""

    name: str  # the market, or for cash its currency
    leg: Leg
    value: float
    labels: Mapping[str, str]


class Valuer:
    """For all books of a workspace, which share its look-ups."""

    def __init__(self, config: Config, data: MarketData) -> None:
        self.config, self.data, self.names = config, data, Names(data.kinds, config.aliases)
        self._unit, self._closes = cache(self._find_unit), cache(self._find_closes)
        self._prices, self.growth = cache(self._find_prices), cache(self._find_growth)

    def value(
        self, lots: list[Lot], base: str, day: date, counted: date, key: str
    ) -> list[Position]:
        """At that day's close. Quantities are in the shares of the date ``counted``."""
        found = []
        try:
            for lot in lots:
                if lot.amount:
                    name, leg, price = self._unit(lot[0], *lot[2:6], base, day, counted)
                    found.append(Position(name, leg, lot.amount * price, lot.labels))
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        in_units = (one.name for one in lots if one.in_units and not base)
        if len(priced := {self.currency_of(name, "") for name in in_units} - {""}) > 1:
            raise InputError(
                f"{key}: its quantities are priced in {' and '.join(sorted(priced))}, which cannot "
                f"be added up; set {key}.currency"
            )
        return found

    def hedge(self, lot: Lot, markets: Collection[str]) -> Lot:
        """Hedged, if it is in one of those."""
        return lot._replace(hedged=True) if self.names.of_heading(lot.name) in markets else lot

    def currency_of(self, name: str, otherwise: str) -> str:
        """The one that a market is quoted in."""
        return self.config.market(self.names.of_heading(name)).currency or otherwise

    def _find_growth(self, name: str, before: date, day: date) -> float:
        """Of a market's value between two closes, in its own currency; 1 if it has no price."""
        if self.data.kinds.get(market := self.names.of_heading(name)) != "prices":
            return 1.0
        ratio = self._closes(day)[market] / self._closes(before)[market]
        return ratio if ratio > 0 else 1.0

    def _find_unit(
        self,
        name: str,
        in_units: bool,
        currency: str,
        quoted: str,
        hedged: bool,
        base: str,
        day: date,
        counted: date,
    ) -> tuple[str, Leg, float]:
        market = self.names.of_heading(name)
        if market not in self.data.kinds:
            if not (base and name.upper() in self._prices(base, day)):
                raise InputError(f"a position is in {name!r}, which has no data")
            leg = _leg("", base, name.upper(), name.upper(), hedged)
            price = self._rate(name.upper() if in_units else currency or base, base, day)
            return name.upper(), leg, price
        if not base:
            return market, Leg(market), self._close(market, day, counted, "") if in_units else 1.0
        own, named = self.currency_of(name, quoted or currency or base), quoted or currency
        if in_units and named and _major(named) != _major(own):
            raise InputError(f"{market!r} is held in {named}, but the config prices it in {own}")
        price = self._rate(own if in_units else currency or base, base, day)
        price *= self._close(market, day, counted, base) if in_units else 1.0
        leg = _leg(market, base, self.config.data.currency or _major(own), _major(own), hedged)
        for one in filter(None, leg[2:]):
            self._rate(one, base, day)
        return market, leg, price

    def _close(self, market: str, day: date, counted: date, base: str) -> float:
        """Of one share as it was on the date ``counted``, whatever has split since."""
        data, close = self.data, self._closes(day)[market]
        priced = data.kinds[market] == "prices" and data.units.get(market) != INDEX
        if (self.config.data.currency and not base) or not priced or math.isnan(close):
            raise InputError(
                f"{market!r} has no traded price in the book's currency on {day}, so give its "
                "value and not its quantity"
            )
        # The closes are in the shares before each split that they showed, and after any other.
        shown = (r for (on, m), r in data.splits.items() if m == market and on <= counted)
        others = (r for (on, m), r in data.absorbed_splits.items() if m == market and on > counted)
        return close * math.prod(others) / math.prod(shown)

    def _rate(self, currency: str, base: str, day: date) -> float:
        """The price of one unit in the base."""
        cents = 0.01 if currency != (major := _major(currency)) else 1.0
        if major == base:
            return cents
        prices = self._prices(base, day)
        for name in major, base:
            if name not in prices:
                raise InputError(
                    f"no exchange rate is stored for {name!r}; check the code, or ingest the ECB's "
                    "rates with --kind fx"
                )
        for name in "EUR", major:
            if math.isnan(prices[name]):
                raise InputError(
                    f"the exchange rate of {base if name == 'EUR' else name} is over "
                    f"{conversion.OLDEST_FIXING} days old on {day}; ingest newer ones"
                )
        return cents * prices[major]

    def _find_prices(self, base: str, day: date) -> dict[str, float]:
        found = conversion.prices(pd.DatetimeIndex([day]), base, self.data.rates)
        return dict(zip(found.columns, found.to_numpy()[0].tolist(), strict=True))

    def _find_closes(self, day: date) -> dict[str, float]:
        last = self.data.values.loc[: pd.Timestamp(day)].ffill().iloc[-1:].to_numpy().tolist()
        markets = self.data.values.columns
        return dict(zip(markets, last[0] if last else [math.nan] * len(markets), strict=True))


def _major(currency: str) -> str:
    return "GBP" if currency == "GBX" else currency


def _leg(market: str, base: str, returns_in: str, own: str, hedged: bool) -> Leg:
    plus, minus = (name * (name != base) for name in (returns_in, own * hedged))
    return Leg(market, base, plus, minus) if plus != minus else Leg(market)
