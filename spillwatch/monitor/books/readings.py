"""What the rules and the marks are told of a book that has been measured."""

import logging
from collections.abc import Collection, Mapping
from datetime import date
from typing import NamedTuple

from spillwatch.alerts.books import BookReading
from spillwatch.alerts.facts import Absence, Risk
from spillwatch.estimators.books import Array
from spillwatch.estimators.books.changes import CAUSES
from spillwatch.estimators.risk.levels import LEVELS
from spillwatch.monitor.books import groups
from spillwatch.monitor.books.figures import Rows
from spillwatch.monitor.books.positions import Held
from spillwatch.monitor.books.valuation import Position
from spillwatch.monitor.config.books import Book
from spillwatch.records import listed

Tables = dict[str, Rows]
_log = logging.getLogger(__name__)


class HeldBook(NamedTuple):
    """One day's."""

    name: str
    settings: Book
    held: Held
    positions: list[Position]


def reading(
    book: HeldBook,
    day: date,
    absences: Mapping[str, Absence],
    age: int,
    tables: Tables | None,
    changes: Array | None,
) -> BookReading:
    """``age`` is its positions'. A book that holds nothing has no ``tables``."""
    name, at = book.name, LEVELS.index(book.settings.level)
    markets = dict.fromkeys(one.leg.market for one in book.positions if one.leg.market)
    stale = {market: absences[market] for market in markets if absences[market].days}
    for unchanged, words in (False, "without a close"), (True, "with an unchanged close"):
        if own := [one for one in stale if stale[one].unchanged == unchanged]:
            _log.warning("The book %s holds %s, %s on %s", name, listed(own), words, day)
    risk, by_group = _risks(book, tables)
    causes = {} if changes is None else dict(zip(CAUSES, changes[:, at], strict=True))
    return BookReading(name, book.settings, risk, "", stale, age, causes, by_group)


def _risks(
    book: HeldBook, tables: Tables | None
) -> tuple[Risk | None, dict[tuple[str, str], Risk]]:
    """The book's, and that of each group with a limit, if any position has its label.

    An amount of 0 says that there is no risk. A label or a date that is missing does not.
    """
    if not book.held.lots:
        return None, {}
    rows, found = tables["book_groups"] if tables else [], dict[tuple[str, str], Risk]()
    risks = {(r["grouped_by"], r["name"]): Risk(r["var_money"], r["es_money"]) for r in rows}
    for column, names in book.settings.limits.items():
        labels = {*groups.labels_of(book.held.lots, column, names)}
        own = ((column, name) for name in names if name in labels or not tables)
        found |= {key: risks.get(key, Risk(0, 0)) for key in own}
    main = tables["books"][LEVELS.index(book.settings.level)] if tables else None
    return Risk(main["var_money"], main["es_money"]) if main else Risk(0, 0), found


def holders(book: HeldBook, doubted: Collection[str]) -> Rows:
    """For each of those markets that it holds, a row for the book and one for each such group."""
    found = {(one.leg.market, "", "") for one in book.positions if one.leg.market in doubted}
    for column in book.settings.columns if found else ():
        labels = groups.labels_of(book.positions, column, book.settings.limits.get(column, ()))
        pairs = zip(book.positions, labels, strict=True)
        found |= {
            (one.leg.market, column, name) for one, name in pairs if one.leg.market in doubted
        }
    return [dict(zip(("market", "grouped_by", "name"), row, strict=True)) for row in sorted(found)]
