"""What moves a book on one day: the markets and the exchange rates, tomorrow and in the past."""

from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from spillwatch.errors import InputError
from spillwatch.estimators import plain, roots
from spillwatch.estimators.books import Array, currencies, history
from spillwatch.estimators.books.moves import NONE, Moves
from spillwatch.ingest import conversion
from spillwatch.ingest.market_data import MarketData
from spillwatch.ingest.panel import to_panel
from spillwatch.monitor.books.outlook import Outlook
from spillwatch.monitor.books.valuation import Leg
from spillwatch.records import LONGEST_SPAN, Panel

_Pair = tuple[str, str]  # a currency, and the base that it is valued in


class _Base(NamedTuple):
    """Every stored currency in one base, so that no book's scenarios depend on another's."""

    names: list[str]
    returns: Array  # (days, currencies)
    link: currencies.Link
    tomorrow: Array


class Sheet:
    """Books as a matrix of ``values``, with a column for each distinct one of their ``legs``."""

    def __init__(self, books: Sequence[Iterable[tuple[Leg, float]]]) -> None:
        columns: dict[Leg, int] = {}
        cells = [
            (row, columns.setdefault(leg, len(columns)), value)
            for row, book in enumerate(books)
            for leg, value in book
        ]
        self.legs, self.values = list(columns), np.zeros((len(books), len(columns)))
        if cells:
            rows, places, values = map(np.array, zip(*cells, strict=True))
            np.add.at(self.values, (rows, places), values)
        self.pairs: list[_Pair] = sorted(
            {(name, leg.base) for leg in columns for name in (leg.plus, leg.minus) if name}
        )

    def indices(self, markets: Sequence[str]) -> Array:
        """The legs as `Moves` takes them, for those markets and the sheet's ``pairs``."""
        places = {name: place for place, name in enumerate(markets)}
        rates = {pair: place for place, pair in enumerate(self.pairs)}
        rows = [
            (places[market] if market else NONE, *(rates.get((one, base), NONE) for one in own))
            for market, base, *own in self.legs
        ]
        return np.array(rows, int).reshape(-1, 3)


class Factors:
    """``data`` may go beyond the outlook's day; nothing after it is used."""

    def __init__(self, outlook: Outlook, data: MarketData, panel: Panel | None = None) -> None:
        self.outlook, self._data, self._panel = outlook, data, panel
        self._places = {market: place for place, market in enumerate(outlook.markets)}
        self._bases: dict[str, _Base] = {}
        self._sound: set[Leg] = set()

    @cached_property
    def panel(self) -> Panel:
        """The past returns."""
        known = self._data.until(pd.Timestamp(self.outlook.day))
        return self._panel or to_panel(known.only([*self.outlook.markets]))

    def check(self, legs: set[Leg], key: str) -> None:
        """Refuse a market or a currency that has no forecast. ``key`` names the book."""
        where = f"{key}: on {self.outlook.day}"
        for market, base, *names in sorted(legs - self._sound):
            if market and market not in self._places:
                raise InputError(f"{where}, {market!r} is left out of the model")
            if market and not self.outlook.live[self._places[market]]:
                raise InputError(
                    f"{where}, {market!r} has had no new close for {LONGEST_SPAN} days"
                )
            for name in filter(None, names):
                own = self._base(base)
                count = np.isfinite(own.returns[-currencies.WINDOW :, own.names.index(name)]).sum()
                if count < (needed := min(currencies.FEWEST, len(own.returns) // 2)):
                    raise InputError(
                        f"{where}, the rate of {name} in {base} has {count} of the {needed} daily "
                        "returns needed; ingest its history with --kind fx"
                    )
        self._sound |= legs

    def tomorrow(self, sheet: Sheet, calm: bool = False) -> Moves:
        """The scenarios."""
        markets = self.outlook.calm if calm else self.outlook.full
        rates = [self._base(base).tomorrow[self._row(name, base)] for name, base in sheet.pairs]
        return Moves(markets, np.array(rates).reshape(-1, markets.shape[1]))

    def later(self, sheet: Sheet, paths: dict[int, Array]) -> dict[int, Moves]:
        """`Outlook.paths`, with the exchange rates of each."""
        count = self.outlook.path_count
        total, found, shocks = self.tomorrow(sheet).rates[:, :count].copy(), {}, {}
        for day in range(1, max(paths, default=0) + 1):
            for row, (name, base) in enumerate(sheet.pairs if day > 1 else ()):
                from spillwatch.estimators.risk.panel.forward import later_shocks

                link, own = self._base(base).link, self._row(name, base)
                if base not in shocks:
                    shocks[base] = link.shocks(self.outlook.shuffled[0], self._generator(1))
                drawn = later_shocks(shocks[base][[own]], day, np.arange(count))[0]
                total[row] += link.deviation_on(day)[own] * drawn
            if day in paths:
                found[day] = Moves(paths[day], total.copy())
        return found

    @cached_property
    def plain_sizes(self) -> plain.Markets:
        """The markets' plain sizes."""
        rest = self.outlook.rest
        spans = np.vstack([self.panel.spans[:-1][-plain.DAYS :], rest["spans"]])
        return plain.Markets.of(self.panel.returns, spans, rest["ahead"])

    def past(self, sheet: Sheet, recent: bool = False) -> Moves:
        """Each stored day's returns, or the plain estimate's days', with the missing filled in."""
        markets, rates = (self._recent if recent else self._filled[0]).T, []
        for name, base in sheet.pairs:
            own, row = self._base(base), self._row(name, base)
            shared, rest = self.outlook.covariance
            slopes = own.link.slopes[row] / np.sqrt(roots.variances(shared) + rest)
            returns = own.returns[-markets.shape[1] :, row]
            rates.append(
                np.where(np.isnan(returns), own.link.deviation[row] * slopes @ markets, returns)
            )
        return Moves(markets, np.array(rates).reshape(-1, markets.shape[1]))

    def filled_in(self, legs: Collection[Leg], first: int, last: int) -> list[str]:
        """The markets and currencies whose move over these rows of the panel is not all known."""
        days, bridged = slice(first, last + 1), self._filled[1]
        lost = (np.isnan(self.panel.returns[days]) & ~bridged[days]).any(axis=0) | bridged[last]
        lost |= bridged[first - 1] & (first > 0)
        found = [leg.market for leg in legs if leg.market and lost[self._places[leg.market]]]
        for name, base in {(name, leg.base) for leg in legs for name in leg[2:] if name}:
            returns = self._base(base).returns[days, self._row(name, base)]
            found += [name] * bool(np.isnan(returns).any())
        return sorted(set(found))

    @cached_property
    def _filled(self) -> tuple[Array, Array]:
        return history.filled(self.panel.returns, self.panel.spans[:-1], *self.outlook.covariance)

    @cached_property
    def _recent(self) -> Array:
        returns, spans = self.panel.returns[-plain.DAYS :], self.panel.spans[:-1][-plain.DAYS :]
        return history.filled(returns, spans, *self.outlook.covariance)[0]

    def _row(self, name: str, base: str) -> int:
        return self._base(base).names.index(name)

    def _generator(self, use: int) -> np.random.Generator:
        return np.random.default_rng([self.outlook.seed, 3, use])

    def _base(self, base: str) -> _Base:
        if base not in self._bases:
            panel, stored = self.panel, self._data.values.index
            # A return on the panel's first day runs from the row before it.
            eve = stored[max(int(stored.searchsorted(panel.dates[0])) - 1, 0)]
            prices = conversion.prices(panel.dates.insert(0, eve), base, self._data.rates)
            returns = 100 * np.diff(np.log(prices.to_numpy()), axis=0)
            link = currencies.link(np.where(panel.spans[:-1] == 1, panel.returns, np.nan), returns)
            drawn = link.deviation[:, None] * link.shocks(self.outlook.full, self._generator(0))
            self._bases[base] = _Base([*prices], returns, link, drawn)
        return self._bases[base]
