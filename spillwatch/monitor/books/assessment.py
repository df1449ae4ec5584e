"""A day's rows for the books, and for the markets' longer horizons and systemic risk."""

import logging
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import date
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from spillwatch.alerts.books import BookReading, GroupReading
from spillwatch.alerts.facts import Risk
from spillwatch.errors import InputError
from spillwatch.estimators.books import Array
from spillwatch.estimators.books.changes import CAUSES
from spillwatch.estimators.books.tails import var_and_es
from spillwatch.estimators.risk.levels import LEVELS, TAILS
from spillwatch.ingest.market_data import MarketData
from spillwatch.monitor.books import changes, figures, systemic
from spillwatch.monitor.books.factors import Factors
from spillwatch.monitor.books.figures import Measured, Rows
from spillwatch.monitor.books.outlook import Outlook
from spillwatch.monitor.books.positions import Books, Held, Positions, by_name, record
from spillwatch.monitor.books.valuation import Position
from spillwatch.monitor.config.books import USUAL_STRESS, Book, Stress
from spillwatch.monitor.overlap import meanwhile
from spillwatch.monitor.workspace import Workspace, stored_data
from spillwatch.records import LONGEST_SPAN, JointForecast, Panel
from spillwatch.storage import provenance
from spillwatch.storage.books import LastDay, last_day

_log = logging.getLogger(__name__)


class _Book(NamedTuple):
    name: str
    settings: Book
    held: Held
    positions: list[Position]


def columns_of(book: str, markets: Collection[str], panel: Panel) -> Array:
    """Where the markets stand in the panel. A book with any other has no figures at all."""
    places = {market: column for column, market in enumerate(panel.markets)}
    for market in markets:
        if market not in places:
            cause = "is left out of the model"
        elif panel.spans[-1, places[market]] - panel.ahead[places[market]] >= LONGEST_SPAN:
            cause = f"has had no close for {LONGEST_SPAN} days"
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
        self._rows = defaultdict[str, Rows](list)
        config, later = workspace.config, {*workspace.config.horizons} - {1}
        with meanwhile(
            partial(systemic.measure, self._factors, data, config), config.threads
        ) as ranked:
            self._paths = outlook.paths(later, config.threads) if later else {}
            self._add(
                "horizons", "", figures.market_horizons(outlook, config.horizons, self._paths)
            )
            try:
                self._rows["systemic"] = ranked().assign(date=self._day).to_dict("records")  # type: ignore[assignment]
            except InputError as error:
                _log.warning("There are no systemic measures: %s", error)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Those that have rows."""
        return {table: pd.DataFrame(rows) for table, rows in self._rows.items() if rows}

    def books(self, yesterday: Outlook | None, new_positions: bool) -> list[BookReading]:
        """Measure them. Unless ``new_positions``, those on record for the day come first."""
        database, config = self._workspace.database, self._workspace.config
        if not config.books:
            return []
        records = {} if new_positions else provenance.holdings(database, self._day)
        books, readings, last = list[_Book](), {}, last_day(database, self._day)
        for name, settings in config.books.items():
            try:
                source = Positions(self._books, name)
                held = source.held(self._day, records.get(name))
                positions = source.valued(held, self._day)
                self._factors.check({one.leg for one in positions}, f"books.{name}")
            except InputError as error:
                _log.warning("The book %s has no figures on %s: %s", name, self._day, error)
                readings[name] = BookReading(name, settings, None, str(error), {})
                continue
            self._rows["holdings"].append(record(self._day, name, held))
            books.append(_Book(name, settings, held, positions))
        measured = self._measure([one for one in books if figures.gross_of(one.positions)], last)
        moved = self._changes(books, measured, yesterday, last)
        absences = stored_data.absences(self._data, self._forecast.panel)
        for book in books:
            name, own = book.name, measured.get(book.name)
            markets = dict.fromkeys(one.leg.market for one in book.positions if one.leg.market)
            if stale := {market: absences[market] for market in markets if absences[market].days}:
                _log.warning(
                    "The book %s holds %s, without a close on %s", name, ", ".join(stale), self._day
                )
            at = LEVELS.index(book.settings.level)
            risk = Risk(own.risk[at]["var_money"], own.risk[at]["es_money"]) if own else Risk(0, 0)
            age = (self._day - self._positions_date(book, last)).days if book.held.lots else 0
            groups = _group_readings(book, own.groups if own else [])
            causes = dict(zip(CAUSES, moved[name][:, at], strict=True)) if name in moved else {}
            readings[name] = BookReading(name, book.settings, risk, "", stale, age, causes, groups)
        return [readings[name] for name in config.books]

    def _add(self, table: str, book: str, rows: Rows) -> None:
        self._rows[table] += ({"date": self._day, "book": book} | row for row in rows)

    def _measure(self, books: list[_Book], last: LastDay) -> dict[str, "_Figures"]:
        factors, held, found = self._factors, [book.positions for book in books], {}
        if not books:
            return {}
        later, stressed = (
            figures.horizon_rows(factors, held, self._paths),
            figures.stressed_rows(factors, held),
        )
        parts = figures.measure(factors, held), self._contagion(held), later, stressed
        for book, measured, shares, horizons, year in zip(books, *parts, strict=True):
            name, settings, gross = book.name, book.settings, figures.gross_of(book.positions)
            risk = figures.risk_rows(measured.profit, gross)
            totals = {"gross": gross, "net": measured.values.sum()}
            self._add(
                "books",
                name,
                [r | totals | {"contagion_share": s} for r, s in zip(risk, shares, strict=True)],
            )
            self._add(
                "book_quantiles", name, [{"points": figures.quantiles(measured.profit, gross)}]
            )
            horizons += [{"days": 1} | row for row in risk if 1 in self._books.config.horizons]
            self._add("horizons", name, [{"market": ""} | row for row in horizons])
            self._add("contributions", name, self._contributions(measured))
            self._add("stress", name, self._stress(book))
            groups = [
                row
                for column in settings.columns
                for row in measured.groups(column, settings.level, settings.limits.get(column, ()))
            ]
            self._add("book_groups", name, [row | _limits_of(settings, row) for row in groups])
            at = LEVELS.index(settings.level)
            details = settings.model_dump(include={"currency", "level", "var_limit", "es_limit"})
            share = measured.currency_losses[at].sum() / (risk[at]["es_money"] or np.nan)
            details |= {"positions_date": self._positions_date(book, last), "currency_share": share}
            self._add("book_details", name, [details | year])
            found[name] = _Figures(risk, groups)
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

    def _stress(self, book: _Book) -> Rows:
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

    def _positions_date(self, book: _Book, last: LastDay) -> date:
        """Undated ones count from the first day on which they were published unchanged."""
        before = last.holdings.get(book.name)
        if book.held.date or not (before and before.positions == book.held.text):
            return book.held.counted(self._day)
        return last.positions_dates.get(book.name, last.day)

    def _changes(
        self,
        books: list[_Book],
        measured: Mapping[str, "_Figures"],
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
                    now = [row["var_money"] for row in measured[name].risk]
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


class _Figures(NamedTuple):
    risk: Rows
    groups: Rows


def _limits_of(book: Book, group: Mapping[str, object]) -> dict[str, float]:
    own = book.limits.get(str(group["grouped_by"]), {}).get(str(group["name"]))
    return {"var_limit": own.var_limit if own else 0.0, "es_limit": own.es_limit if own else 0.0}


def _group_readings(book: _Book, rows: Rows) -> list[GroupReading]:
    risks = {(r["grouped_by"], r["name"]): Risk(r["var_money"], r["es_money"]) for r in rows}
    found = []
    for column, groups in book.settings.limits.items():
        for name, limits in groups.items():
            if rows and (column, name) not in risks:
                _log.warning(
                    "The book %s has a limit on the %s %r, and no such position",
                    book.name,
                    column,
                    name,
                )
            found.append(GroupReading(column, name, limits, risks.get((column, name), Risk(0, 0))))
    return found
