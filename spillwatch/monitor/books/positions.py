"""A book's positions, from the config or a file. Each date's are the whole book from then on."""

import csv
import io
import math
import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterator
from datetime import date
from functools import cache
from pathlib import Path

import pandas as pd

from spillwatch.errors import InputError
from spillwatch.ingest.market_data import MarketData
from spillwatch.ingest.names import Names
from spillwatch.ingest.text import decode, read_bytes
from spillwatch.monitor.workspace import Workspace

_Row = tuple[date, str, float]


class Positions:
    """One book's, read once."""

    def __init__(self, workspace: Workspace, name: str, data: MarketData) -> None:
        config = workspace.config
        book, self._key, self._data = config.books[name], f"books.{name}", data
        self._names = Names(data.kinds, config.aliases)
        self._converted, self._in_units = bool(config.data.currency), False
        self._dated = book.dated
        if book.file:
            self._in_units, rows = _read(workspace.folder / book.file, name)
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
        return {market: float(value) for market, value in sorted(values.items()) if value}

    def _price(self, market: str, day: date) -> float:
        if not self._in_units:
            return 1.0
        closes = self._data.values.loc[: pd.Timestamp(day), market].dropna()
        if self._converted or self._data.kinds[market] != "prices" or closes.empty:
            raise InputError(
                f"{self._key}: {market!r} has no close in the book's currency on {day}, so give "
                "its value and not its quantity"
            )
        return float(closes.iloc[-1])


def _read(path: Path, book: str) -> tuple[bool, list[_Row]]:
    """Whether the amounts are quantities, and the rows."""
    text = decode(str(path), read_bytes(path))[0]
    separator = max(",;\t", key=text.lstrip().partition("\n")[0].count)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator)
    try:
        lines = [
            (reader.line_num, [c.strip() for c in row]) for row in reader if "".join(row).strip()
        ]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from None
    header = [cell.lower() for cell in lines[0][1]] if lines else []
    amounts = [name for name in ("value", "quantity") if name in header]
    if "market" not in header or not amounts:
        raise InputError(f"{path}: the header needs the columns market, and value or quantity")
    if not (rows := list(_rows(path, book, header, amounts[0], lines[1:], separator))):
        raise InputError(f"{path}: there is no position of the book {book!r}")
    return amounts[0] == "quantity", rows


def _rows(
    path: Path,
    book: str,
    header: list[str],
    amount: str,
    lines: list[tuple[int, list[str]]],
    separator: str,
) -> Iterator[_Row]:
    for number, cells in lines:
        place = f"{path}, line {number}"
        if len(cells) < len(header) or any(cells[len(header) :]):
            raise InputError(f"{place}: has {len(cells)} cells, and the header {len(header)}")
        row = dict(zip(header, cells, strict=False))
        if row.get("book", book).casefold() != book.casefold():
            continue
        try:
            day = date.fromisoformat(row["date"]) if "date" in row else date.min
        except ValueError:
            raise InputError(f"{place}: {row['date']!r} is not a date as YYYY-MM-DD") from None
        try:
            value = float(row[amount])
        except ValueError:
            value = math.nan
        if not abs(value) < 1e30:
            raise InputError(f"{place}: {row[amount]!r} is not a plain number, such as -2500000.5")
        if separator != "," and re.fullmatch(r"[+-]?[1-9]\d{0,2}\.\d{3}", row[amount]):
            raise InputError(
                f"{place}: the point in {row[amount]!r} may mark thousands; if not, add a 0"
            )
        yield day, row["market"], value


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
