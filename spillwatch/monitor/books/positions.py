"""A book's positions, from the config or a file. Each date's are the whole book from then on."""

import datetime
import json
import logging
import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from datetime import date
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Self

import pandas as pd

from spillwatch.errors import InputError
from spillwatch.ingest.market_data import MarketData
from spillwatch.ingest.names import Names
from spillwatch.monitor.books.valuation import Position, Valuer
from spillwatch.monitor.config.limits import as_text
from spillwatch.monitor.config.schema import Config
from spillwatch.monitor.workspace import Workspace, stored_data
from spillwatch.records import Lot
from spillwatch.storage import inputs, limits, provenance, results
from spillwatch.storage.provenance import Holding

if TYPE_CHECKING:  # the readers are slow to load
    from spillwatch.ingest.positions import PositionFile

_FLAG = re.compile(r"(?<= )--([a-z][a-z-]+)(?: (point|comma|ymd|dmy|mdy)\b)?")
_log = logging.getLogger(__name__)


class Held(NamedTuple):
    """A book on one day, as its source gives it."""

    lots: list[Lot]
    date: str | None = None  # of the positions, if the source says
    source: str = ""

    @classmethod
    def of(cls, record: Holding) -> Self:
        """The reverse of `text`. Of a day that 0.1.0 published, only amounts are known."""
        own = json.loads(record.positions)
        lots = own["amounts"].items() if "amounts" in own else own["lots"]
        return cls([Lot(*lot) for lot in lots], own.get("date"), record.source)

    @property
    def text(self) -> str:
        """For the record."""
        lots = [
            lot[:2] if lot == Lot(*lot[:2]) else (*lot[:-1], {**lot.labels}) for lot in self.lots
        ]
        return json.dumps({"lots": lots, "date": self.date})

    def counted(self, day: datetime.date) -> datetime.date:
        """The date whose shares its quantities count, when it is held on ``day``."""
        return date.fromisoformat(self.date) if self.date else day


class Books(Valuer):
    """A workspace's. A file that several of them share is read once."""

    def __init__(self, config: Config, data: MarketData, folder: Path) -> None:
        super().__init__(config, data)
        # ``names`` learns every name that it is asked for, a book's typo too.
        self._folder, self._is_market = folder, Names(data.kinds, config.aliases).__contains__
        self._files: dict[tuple[str, str], tuple[PositionFile, str]] = {}

    def read(self, name: str, labels: Sequence[str]) -> dict[date, Held]:
        """A book's file, by date."""
        from spillwatch.ingest.positions import PositionFile

        book = self.config.books[name]
        try:
            if (key := (book.file, book.options.model_dump_json())) not in self._files:
                file = PositionFile.at(self._folder / book.file, book.options, self._is_market)
                self._files[key] = file, f"{book.file} (SHA-256 {file.digest})"
            file, source = self._files[key]
            rows = file.lots(name, bool(book.currency), labels)
        except InputError as error:  # it names the flags of `ingest`; a book has keys for them

            def as_key(flag: re.Match[str]) -> str:
                value = f' = "{flag[2]}"' if flag[2] else ""
                return f"books.{name}.{flag[1].replace('-', '_')}{value}"

            raise InputError(_FLAG.sub(as_key, str(error))) from None
        dated = defaultdict(list)
        for day, lot in rows:
            dated[day].append(lot)
        return {day: Held(lots, _dated(day), source) for day, lots in dated.items()}


class Positions:
    """One book's, read when they are first needed. ``labels`` adds to the book's own columns."""

    def __init__(self, books: Books, name: str, labels: Iterable[str] = ()) -> None:
        self._books, self._name, self.book = books, name, books.config.books[name]
        self._labels = list(dict.fromkeys([*self.book.columns, *labels]))

    @property
    def first(self) -> date:
        """The date of the first positions."""
        return min(self._dated)

    def on(self, day: date) -> dict[str, float]:
        """For a backtest: the values by market. It has no exchange rates to test a book with."""
        positions = self.valued(self.held(day), day)
        if any(one.leg.base or not one.leg.market for one in positions):
            _ = self._left_out
            return {}
        return by_name(positions, self._books.data)

    def held(self, day: date, record: Holding | None = None) -> Held:
        """Positions that are dated decide. Otherwise any ``record`` of that day comes first.

        That is because undated ones are today's, whichever day is being published.
        """
        try:
            dates = sorted(self._dated)
            latest = bisect_right(dates, day)
            found = self._dated[dates[latest - 1]] if latest else Held([])
        except InputError:
            if not record:
                raise
            found = Held([])
        if not record or found.date:
            return found
        if (kept := Held.of(record)).lots != found.lots:
            _log.warning(
                "The book %s has the positions on record for %s, not today's", self._name, day
            )
        return kept

    def valued(self, held: Held, day: date) -> list[Position]:
        """At that day's close."""
        base, key = self.book.currency, f"books.{self._name}"
        return self._books.value(held.lots, base, day, held.counted(day), key)

    @cached_property
    def _left_out(self) -> None:
        _log.warning("The book %s is not tested while it moves with exchange rates", self._name)

    @cached_property
    def _dated(self) -> dict[date, Held]:
        book = self.book
        if book.file:
            dated = self._books.read(self._name, self._labels)
        else:
            for column in set(self._labels) - {*book.columns}:
                raise InputError(f"books.{self._name}.groups does not list {column!r}")
            dated = {day: Held(own, _dated(day), "the config") for day, own in book.dated.items()}
        if not (markets := self.hedged):
            return dated
        return {
            day: own._replace(lots=[self._books.hedge(lot, markets) for lot in own.lots])
            for day, own in dated.items()
        }

    @cached_property
    def hedged(self) -> frozenset[str]:
        """The markets that the config hedges."""
        names, chosen = self._books.names, self.book.hedged
        if isinstance(chosen, bool):
            return frozenset(self._books.data.kinds if chosen else ())
        for name in (
            name for name in chosen if names.of_heading(name) not in self._books.data.kinds
        ):
            raise InputError(f"books.{self._name}.hedged: there is no market {name!r}")
        return frozenset(map(names.of_heading, chosen))


def _dated(day: date) -> str | None:
    return None if day == date.min else str(day)


def by_name(positions: Iterable[Position], data: MarketData) -> dict[str, float]:
    """The values added up, in an order that no renaming changes."""
    values: defaultdict[str, float] = defaultdict(float)
    for one in positions:
        values[one.name] += one.value
    return {name: values[name] for name in sorted(values, key=data.first_name) if values[name]}


def record(day: date, book: str, held: Held) -> dict[str, object]:
    """A row as in `provenance.all_holdings`."""
    text = held.text
    about = {"date": day, "book": book, "source": held.source}
    return about | {"sha256": provenance.digest(text), "text": text}


def past_holdings(
    workspace: Workspace, data: MarketData
) -> Callable[[str, pd.Timestamp], dict[str, float]]:
    """A book's positions on any day, or none. Before its first date it holds its first ones."""
    faulty, books = set[str](), Books(workspace.config, data, workspace.folder)

    @cache
    def positions(name: str) -> Positions:
        return Positions(books, name)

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
    """In a backup: put on record the positions and limits of the days that wait to be published."""
    if not (after := results.last_published(workspace.database)):
        return
    data = stored_data.unconverted(workspace.config, inputs.load(workspace.database))
    days, rows = [day for day in pd.DatetimeIndex(data.values.index).date if day > after], []
    kept = {day: provenance.holdings(workspace.database, day) for day in days}
    books = Books(workspace.config, data, workspace.folder)
    for name in workspace.config.books:
        with suppress(InputError):  # the day's own alert will tell of that
            book = Positions(books, name)
            rows += [record(day, name, book.held(day, kept[day].get(name))) for day in days]
    provenance.reserve_holdings(workspace.database, pd.DataFrame(rows))
    text, known = (
        as_text(workspace.config),
        {one.date for one in limits.of_days(workspace.database)},
    )
    waiting = [limits.Record(day, text, True) for day in days if day not in known]
    limits.keep_for_later(workspace.database, waiting)
