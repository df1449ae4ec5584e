"""A book's positions, from the config or a file. Each date's are the whole book from then on."""

import hashlib
import json
import logging
import math
import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from datetime import date
from functools import cache, cached_property
from pathlib import Path
from typing import NamedTuple, Self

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
from spillwatch.monitor.workspace import Workspace, stored_data
from spillwatch.storage import inputs, provenance, results
from spillwatch.storage.provenance import Holding

_FLAG = re.compile(r"(?<= )--([a-z][a-z-]+)(?: (point|comma|ymd|dmy|mdy)\b)?")
_log = logging.getLogger(__name__)


class Held(NamedTuple):
    """A book on one day, as its source gives it."""

    amounts: dict[str, float]  # by the source's names
    in_units: bool = False  # they are quantities, and not money
    date: str | None = None  # of the positions, if the source says
    source: str = ""

    @classmethod
    def of(cls, record: Holding) -> Self:
        """The reverse of `text`."""
        return cls(**json.loads(record.positions), source=record.source)

    @property
    def text(self) -> str:
        """For the record."""
        return json.dumps({key: value for key, value in self._asdict().items() if key != "source"})


class Positions:
    """One book's, read when they are first needed."""

    def __init__(self, workspace: Workspace, name: str, data: MarketData) -> None:
        self._workspace, self._name, self._data = workspace, name, data
        self._key, self._names = f"books.{name}", Names(data.kinds, workspace.config.aliases)

    @property
    def first(self) -> date:
        """The date of the first positions."""
        return min(self._dated)

    def on(self, day: date) -> dict[str, float]:
        """The values in money at that day's close, by market; none before the first date."""
        return self.values(self.held(day), day)

    def held(self, day: date, record: Holding | None = None) -> Held:
        """Positions that are dated decide. Otherwise any ``record`` of that day comes first.

        That is because undated ones are today's, whichever day is being published.
        """
        try:
            dates = sorted(self._dated)
            latest = bisect_right(dates, day)
            found = self._dated[dates[latest - 1]] if latest else Held({})
        except InputError:
            if not record:
                raise
            found = Held({})
        if not record or found.date:
            return found
        if (kept := Held.of(record)).amounts != found.amounts:
            _log.warning(
                "The book %s has the positions on record for %s, not today's", self._name, day
            )
        return kept

    def values(self, held: Held, day: date) -> dict[str, float]:
        """In money at that day's close, by market."""
        values: defaultdict[str, float] = defaultdict(float)
        for name, amount in held.amounts.items():
            market = self._names.of_heading(name)
            if amount and market not in self._data.kinds:
                raise InputError(f"{self._key}: a position is in {name!r}, which has no data")
            if amount:
                values[market] += amount * (self._price(market, day, held) if held.in_units else 1)
        config = self._workspace.config
        currencies = sorted({config.market(market).currency or "" for market in values} - {""})
        if held.in_units and len(currencies) > 1:
            raise InputError(
                f"{self._key}: its quantities are priced in {' and '.join(currencies)}, which "
                "cannot be added up; give values in one currency"
            )
        order = sorted(values, key=self._data.first_name)
        return {market: float(values[market]) for market in order if values[market]}

    @cached_property
    def _dated(self) -> dict[date, Held]:
        book = self._workspace.config.books[self._name]
        dated, in_units, source = book.dated, False, "the config"
        if book.file:
            content = read_bytes(path := self._workspace.folder / book.file)
            rows, in_units = _read(path, content, self._name, book, self._names)
            dated, source = {}, f"{book.file} (SHA-256 {hashlib.sha256(content).hexdigest()})"
            for day, market, amount in rows:
                own = dated.setdefault(day, {})
                own[market] = own.get(market, 0.0) + amount
        return {
            day: Held(own, in_units, None if day == date.min else str(day), source)
            for day, own in dated.items()
        }

    def _price(self, market: str, day: date, held: Held) -> float:
        """Of one share as it was on the date of the positions, whatever has split since."""
        data = self._data
        closes = data.values.loc[: pd.Timestamp(day), market].dropna()
        priced = data.kinds[market] == "prices" and data.units.get(market) != INDEX
        if self._workspace.config.data.currency or not priced or closes.empty:
            raise InputError(
                f"{self._key}: {market!r} has no traded price in the book's currency on {day}, "
                "so give its value and not its quantity"
            )
        counted = date.fromisoformat(held.date) if held.date else day
        splits = (r for (on, name), r in data.splits.items() if name == market and on <= counted)
        return float(closes.iloc[-1]) / math.prod(splits)


def record(day: date, book: str, held: Held) -> dict[str, object]:
    """A row as in `provenance.all_holdings`."""
    text = held.text
    about = {"date": day, "book": book, "source": held.source}
    return about | {"sha256": hashlib.sha256(text.encode()).hexdigest(), "text": text}


def _read(path: Path, content: bytes, name: str, book: Book, names: Names) -> Holdings:
    file = InputFile(origin_of(str(path), path), content, book.options)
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
    faulty = set[str]()

    @cache
    def positions(name: str) -> Positions:
        return Positions(workspace, name, data)

    def held(name: str, day: pd.Timestamp) -> dict[str, float]:
        if name not in workspace.config.books or name in faulty:
            return {}
        try:
            first = positions(name).first
        except InputError as error:
            _log.warning("The book %s is left out: %s", name, error)
            faulty.add(name)
            return {}
        try:
            return positions(name).on(max(day.date(), first))
        except InputError:
            return {}

    return held


def reserve(workspace: Workspace) -> None:
    """In a backup: put on record what each book holds on the days that wait to be published."""
    if not (workspace.config.books and (after := results.last_published(workspace.database))):
        return
    data = stored_data.unconverted(workspace.config, inputs.load(workspace.database))
    days, rows = [day for day in pd.DatetimeIndex(data.values.index).date if day > after], []
    kept = {day: provenance.holdings(workspace.database, day) for day in days}
    for name in workspace.config.books:
        with suppress(InputError):  # the day's own alert will tell of that
            book = Positions(workspace, name, data)
            rows += [record(day, name, book.held(day, kept[day].get(name))) for day in days]
    provenance.reserve_holdings(workspace.database, pd.DataFrame(rows))
