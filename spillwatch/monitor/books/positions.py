"""A book's positions, from the config or a file. Each date's are the whole book from then on."""

import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable
from datetime import date
from functools import cache
from pathlib import Path

import pandas as pd

from spillwatch.errors import InputError
from spillwatch.ingest.files import InputFile
from spillwatch.ingest.formats.unpack import origin_of
from spillwatch.ingest.market_data import MarketData
from spillwatch.ingest.names import Names
from spillwatch.ingest.positions import Holdings, read_positions
from spillwatch.ingest.table import INDEX
from spillwatch.ingest.text import read_bytes
from spillwatch.monitor.config.books import Book
from spillwatch.monitor.workspace import Workspace

_FLAG = re.compile(r"(?<= )--([a-z][a-z-]+)(?: (point|comma|ymd|dmy|mdy)\b)?")


class Positions:
    """One book's, read once."""

    def __init__(self, workspace: Workspace, name: str, data: MarketData) -> None:
        config = workspace.config
        book, self._key, self._data = config.books[name], f"books.{name}", data
        self._names = Names(data.kinds, config.aliases)
        self._converted, self._in_units = bool(config.data.currency), False
        self._dated, self._market = book.dated, config.market
        if book.file:
            rows, self._in_units = _read(workspace.folder / book.file, name, book, self._names)
            self._dated = {}
            for day, market, amount in rows:
                own = self._dated.setdefault(day, {})
                own[market] = own.get(market, 0.0) + amount
        self._dates = sorted(self._dated)

    @property
    def first(self) -> date:
        """The date of the first positions."""
        return self._dates[0]

    def on(self, day: date) -> dict[str, float]:
        """The values in money at that day's close, by market; none before the first date."""
        values: defaultdict[str, float] = defaultdict(float)
        latest = bisect_right(self._dates, day)
        for name, amount in self._dated[self._dates[latest - 1]].items() if latest else ():
            market = self._names.of_heading(name)
            if amount and market not in self._data.kinds:
                raise InputError(f"{self._key}: a position is in {name!r}, which has no data")
            if amount:
                values[market] += amount * self._price(market, day)
        currencies = sorted({self._market(market).currency or "" for market in values} - {""})
        if self._in_units and len(currencies) > 1:
            raise InputError(
                f"{self._key}: its quantities are priced in {' and '.join(currencies)}, which "
                "cannot be added up; give values in one currency"
            )
        return {market: float(value) for market, value in sorted(values.items()) if value}

    def _price(self, market: str, day: date) -> float:
        if not self._in_units:
            return 1.0
        closes = self._data.values.loc[: pd.Timestamp(day), market].dropna()
        priced = self._data.kinds[market] == "prices" and self._data.units.get(market) != INDEX
        if self._converted or not priced or closes.empty:
            raise InputError(
                f"{self._key}: {market!r} has no traded price in the book's currency on {day}, "
                "so give its value and not its quantity"
            )
        return float(closes.iloc[-1])


def _read(path: Path, name: str, book: Book, names: Names) -> Holdings:
    file = InputFile(origin_of(str(path), path), read_bytes(path), book.options)
    try:
        return read_positions(file, name, names.__contains__)
    except InputError as error:  # the reader names the flags of `ingest`; a book has keys for them

        def as_key(flag: re.Match[str]) -> str:
            value = f' = "{flag[2]}"' if flag[2] else ""
            return f"books.{name}.{flag[1].replace('-', '_')}{value}"

        raise InputError(_FLAG.sub(as_key, str(error))) from None


def past_holdings(
    workspace: Workspace, data: MarketData
) -> Callable[[str, pd.Timestamp], dict[str, float]]:
    """A book's positions on any day, or none. Before its first date it holds its first ones."""
    positions = cache(lambda name: Positions(workspace, name, data))

    def held(name: str, day: pd.Timestamp) -> dict[str, float]:
        if name not in workspace.config.books:
            return {}
        book = positions(name)
        try:
            return book.on(max(day.date(), book.first))
        except InputError:
            return {}

    return held
