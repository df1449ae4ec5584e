"""A day's rows for the books, and for the markets' longer horizons and systemic risk."""

import logging
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import date
from functools import partial

import numpy as np
import pandas as pd

from spillwatch.alerts.books import BookReading
from spillwatch.errors import InputError, SpillwatchError, noted
from spillwatch.estimators.books import Array
from spillwatch.estimators.books.changes import CAUSES
from spillwatch.estimators.books.tails import var_and_es
from spillwatch.estimators.risk.levels import LEVELS, TAILS
from spillwatch.ingest.market_data import MarketData
from spillwatch.monitor.books import changes, figures, groups, horizons, readings, systemic
from spillwatch.monitor.books.factors import Factors
from spillwatch.monitor.books.figures import Measured, Rows
from spillwatch.monitor.books.outlook import Outlook
from spillwatch.monitor.books.positions import Books, Held, Positions, by_name, record
from spillwatch.monitor.books.readings import HeldBook, Tables
from spillwatch.monitor.books.shares import Shares
from spillwatch.monitor.books.valuation import Position
from spillwatch.monitor.config.books import USUAL_STRESS, Book, Stress
from spillwatch.monitor.overlap import meanwhile
from spillwatch.monitor.workspace import Workspace, stored_data
from spillwatch.records import LONGEST_SPAN, JointForecast, Panel, Replacement, subject_of
from spillwatch.storage import provenance
from spillwatch.storage.books import LastDay, last_day

_log = logging.getLogger(__name__)


def columns_of(book: str, markets: Collection[str], panel: Panel) -> Array:
    """Where the markets stand in the panel. A book with any other has no figures at all."""
    places = {market: column for column, market in enumerate(panel.markets)}
    for market in markets:
        if market not in places:
            cause = "is left out of the model"
        elif panel.spans[-1, places[market]] - panel.ahead[places[market]] >= LONGEST_SPAN:
            cause = f"has had no new close for {LONGEST_SPAN} days"
        else:
            continue
        raise InputError(f"books.{book}: on {panel.dates[-1].date()}, {market!r} {cause}")
    return np.array([places[market] for market in markets], int)


def stress_loss(
    stressed: Callable[..., Array], values: Mapping[str, float], columns: Array, stress: Stress
) -> float:
    """The expected loss in money. ``stressed`` is as in `JointForecast`."""
    high = {name.casefold() for name in (values if stress.high == "all" else stress.high)}
    forced = np.array([market.casefold() in high for market in values], bool)
    return -float(np.dot(list(values.values()), stressed(columns, stress.factor, forced)))


class Assessment:
    """``tables`` has the rows by table. One book's fault holds up no other."""

    def __init__(
        self, workspace: Workspace, data: MarketData, forecast: JointForecast, outlook: Outlook
    ) -> None:
        self._workspace, self._data, self._forecast = workspace, data, forecast
        self._factors, self._day = Factors(outlook, data, forecast.panel), outlook.day
        self._books = Books(workspace.config, data, workspace.folder)
        self._rows, self._faults = defaultdict[str, Rows](list), dict[str, str]()
        self.replacements = [*forecast.replacements]
        self.resting = set[str]()  # the books and groups that hold a market among those
        config = workspace.config
        with meanwhile(
            partial(systemic.measure, self._factors, data, config), config.threads
        ) as ranked:
            self._paths = outlook.paths({*config.horizons} - {1}, config.threads)
            rows, replacements = horizons.of_markets(self._factors, config.horizons, self._paths)
            self._add("horizons", "", rows)
            self.replacements += replacements
            try:
                self._rows["systemic"] = ranked().assign(date=self._day).to_dict("records")  # type: ignore[assignment]
            except InputError as error:
                _log.warning("There are no systemic measures: %s", error)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Those that have rows."""
        replaced = [{"date": self._day} | one._asdict() for one in self.replacements]
        found = self._rows | {"replacements": replaced}
        return {table: pd.DataFrame(rows) for table, rows in found.items() if rows}

    def books(
        self, yesterday: Outlook | None, new_positions: bool, doubted: Collection[str]
    ) -> list[BookReading]:
        """Measure them. Unless ``new_positions``, those on record for the day come first.

        The ``doubted`` markets have a close that is not confirmed.
        """
        database, config = self._workspace.database, self._workspace.config
        if not config.books:
            return []
        records = {} if new_positions else provenance.holdings(database, self._day)
        books, last = list[HeldBook](), last_day(database, self._day)
        for name, settings in config.books.items():
            with self._spared(name):
                source, key = Positions(self._books, name), f"books.{name}"
                held = source.held(self._day, records.get(name))
                groups.check_count(held.lots, settings.columns, key)
                positions = source.valued(held, self._day)
                self._factors.check({one.leg for one in positions}, key)
                self._rows["holdings"].append(record(self._day, name, held))
                books.append(HeldBook(name, settings, held, positions))
        measured = self._measure([one for one in books if figures.gross_of(one.positions)], last)
        moved: dict[str, Array] = {}
        with noted([], "The change in the books' VaR"):
            moved = self._changes(books, measured, yesterday, last)
        absences = stored_data.absences(self._data, self._forecast.panel)
        shares = Shares(database, self._books, self._day)
        found = {
            name: BookReading(name, config.books[name], None, why)
            for name, why in self._faults.items()
        }
        for book in (book for book in books if book.name not in found):
            self._add("doubted_holdings", book.name, readings.holders(book, doubted))
            plain = readings.holders(book, {one.market for one in self._forecast.replacements})
            self.resting |= {subject_of(book.name, row["grouped_by"], row["name"]) for row in plain}
            dated = self._positions_date(book, last) if book.held.lots else self._day
            split = shares.in_doubt(book.name, book.held, dated)
            own = (self._day - dated).days, measured.get(book.name), moved.get(book.name)
            found[book.name] = readings.reading(book, self._day, absences, *own)._replace(
                split=split
            )
        return [found[name] for name in config.books]

    @contextmanager
    def _spared(self, book: str) -> Iterator[None]:
        """Whatever goes wrong in the block leaves only that book without figures."""
        with noted(failures := list[SpillwatchError]()):
            yield
        for error in failures:
            _log.warning("The book %s has no figures on %s: %s", book, self._day, error)
            self._faults[book] = str(error)

    def _add(self, table: str, book: str, rows: Rows) -> None:
        self._rows[table] += ({"date": self._day, "book": book} | row for row in rows)

    def _measure(self, books: list[HeldBook], last: LastDay) -> dict[str, Tables]:
        """All in one pass, or if that fails, each alone."""
        found: list[tuple[str, Tables, list[Replacement]]] = []
        try:
            found += self._figures(books, last) if books else []
        except Exception:
            for book in books:
                with self._spared(book.name):
                    found += self._figures([book], last)
        for name, tables, replacements in found:
            self.replacements += (one._replace(book=name) for one in replacements)
            for table, rows in tables.items():
                self._add(table, name, rows)
        return {name: tables for name, tables, _ in found}

    def _figures(
        self, books: list[HeldBook], last: LastDay
    ) -> list[tuple[str, Tables, list[Replacement]]]:
        factors, held, found = self._factors, [book.positions for book in books], []
        every = [*figures.measure(factors, held)]
        later = horizons.of_books(factors, every, self._books.config.horizons, self._paths)
        parts = every, self._contagion(held), later, figures.stressed_rows(factors, held)
        for book, measured, shares, (longer, replaced), year in zip(books, *parts, strict=True):
            settings, risk, by_group = book.settings, measured.risk(), Rows()
            if measured.replaced:
                replaced, shares = [measured.replaced, *replaced], np.nan * shares
            for column in settings.columns:
                own = groups.measure(
                    measured, column, settings.level, settings.limits.get(column, ())
                )
                by_group, replaced = by_group + own[0], replaced + own[1]
            totals = {"gross": figures.gross_of(book.positions), "net": measured.values.sum()}
            at = LEVELS.index(settings.level)
            details = settings.model_dump(include={"currency", "level", "var_limit", "es_limit"})
            share = measured.currency_losses[at].sum() / (risk[at]["es_money"] or np.nan)
            details |= {"positions_date": self._positions_date(book, last), "currency_share": share}
            pairs = zip(risk, shares, strict=True)
            tables: Tables = {
                "books": [row | totals | {"contagion_share": own} for row, own in pairs],
                "book_quantiles": [{"points": measured.quantiles()}],
                "horizons": [{"market": ""} | row for row in longer],
                "contributions": self._contributions(measured),
                "stress": self._stress(book),
                "book_groups": [row | _limits_of(settings, row) for row in by_group],
                "book_details": [details | year],
            }
            found.append((book.name, tables, replaced))
        return found

    def _contributions(self, measured: Measured) -> Rows:
        names, places = np.unique([one.name for one in measured.positions], return_inverse=True)
        values, *parts = (
            np.bincount(places, one).tolist() for one in (measured.values, *measured.losses)
        )
        return [
            {"level": level, "market": name, "value": value, "es_money": part}
            for level, own in zip(LEVELS, parts, strict=True)
            for name, value, part in zip(names.tolist(), values, own, strict=True)
            if value or abs(part) > 1e-9
        ]

    def _stress(self, book: HeldBook) -> Rows:
        values = by_name((one for one in book.positions if one.leg.market), self._data)
        columns, forecast = columns_of(book.name, values, self._forecast.panel), self._forecast
        return [
            {"scenario": name, "factor": one.factor}
            | {"loss": stress_loss(forecast.stressed, values, columns, one) if values else 0.0}
            for name, one in (self._books.config.stress or USUAL_STRESS).items()
        ]

    def _contagion(self, books: Sequence[list[Position]]) -> Iterator[Array]:
        """By level, the share of each book's ES that is due to the high regime.

        Without one set of scenarios that comes from another model, which has no exchange rates.
        """
        sheet, forecast = figures.sheet_of(books), self._forecast
        if forecast.is_one_set:
            legs = sheet.indices(forecast.panel.markets)
            both = (self._factors.tomorrow(sheet, calm) for calm in (False, True))
            sizes = [var_and_es(moves.profits(sheet.values, legs), TAILS)[1] for moves in both]
            pairs = list(zip(*sizes, strict=True))
        else:
            pairs = [self._with_and_without(book) for book in books]
        return (
            np.where(full > 0, 1 - calm / np.where(full > 0, full, 1), np.nan)
            for full, calm in pairs
        )

    def _with_and_without(self, book: list[Position]) -> tuple[Array, ...]:
        if not (values := by_name((one for one in book if one.leg.market), self._data)):
            return np.ones(len(TAILS)), np.ones(len(TAILS))
        both = self._forecast.with_and_without_contagion(
            columns_of("", values, self._forecast.panel)
        )
        amounts = np.array([*values.values()])
        return tuple(var_and_es(amounts @ np.expm1(one / 100), TAILS)[1] for one in both)

    def _positions_date(self, book: HeldBook, last: LastDay) -> date:
        """Undated ones count from the first day on which they were published unchanged."""
        before = last.holdings.get(book.name)
        if book.held.date or not (before and before.positions == book.held.text):
            return book.held.counted(self._day)
        return last.positions_dates.get(book.name, last.day)

    def _changes(
        self,
        books: list[HeldBook],
        measured: Mapping[str, Tables],
        yesterday: Outlook | None,
        last: LastDay,
    ) -> dict[str, Array]:
        """For each book that had figures in the same currency on the published day before."""
        if not (yesterday and yesterday.day == last.day):
            return {}
        before, steps, days = Factors(yesterday, self._data), {}, (last.day, self._day)
        for name, settings, held, positions in books:
            base = settings.currency
            if name in measured and name in last.var and last.currencies.get(name, "") == base:
                was = Held.of(last.holdings[name])
                counted, lots = was.counted(last.day), changes.carried(self._books, was, held, days)
                with suppress(InputError):  # such as a market that has only just joined
                    old = self._books.value(was.lots, base, last.day, counted, name)
                    carried = self._books.value(lots, base, self._day, counted, name)
                    for factors in before, self._factors:
                        factors.check({one.leg for one in (*old, *carried, *positions)}, name)
                    now = [row["var_money"] for row in measured[name]["books"]]
                    steps[name] = changes.Step(
                        old, carried, positions, np.array([last.var[name], now])
                    )
        if not steps:
            return {}
        parts = changes.explain(before, self._factors, [*steps.values()]).swapaxes(0, 1)
        for name, own in zip(steps, parts, strict=True):
            rows = [
                {"level": level, "cause": cause, "var_money": part}
                for cause, by_level in zip(CAUSES, own, strict=True)
                for level, part in zip(LEVELS, by_level, strict=True)
            ]
            self._add("book_changes", name, rows)
        return dict(zip(steps, parts, strict=True))


def _limits_of(book: Book, group: Mapping[str, object]) -> dict[str, float]:
    own = book.limits.get(str(group["grouped_by"]), {}).get(str(group["name"]))
    return {"var_limit": own.var_limit if own else 0.0, "es_limit": own.es_limit if own else 0.0}
