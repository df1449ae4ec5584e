"""The rules ``book_limit`` and ``book_data``. Their alerts have the book's name for a market."""

from collections.abc import Iterable

from pydantic import Field

from spillwatch.alerts.events import Events, Level, Rule, Settings
from spillwatch.alerts.facts import Facts
from spillwatch.alerts.risk import check_limits
from spillwatch.alerts.stale_data import StaleData, is_stale
from spillwatch.records import Alert


class Limits(Settings):
    """A book's, in money; 0 for none."""

    level: Level = 0.99
    var_limit: float = Field(default=0.0, ge=0)
    es_limit: float = Field(default=0.0, ge=0)


class BookLimit(Rule):
    """The limits themselves stand with each book."""

    critical: float = Field(default=1.2, ge=1, description="is critical at so many times a limit")


def limits(rule: BookLimit, facts: Facts, firing: Iterable[Alert]) -> list[Alert]:
    """An alert's value is the larger of VaR and ES as a multiple of its limit."""
    events = Events("book_limit", facts.day, firing)
    for book in facts.books:
        own = book.limits
        if book.risk:
            most = (own.var_limit, own.es_limit) if rule.enabled else (0.0, 0.0)
            check_limits(events, book.name, book.risk, most, own.level, rule.critical, "{:,.0f}")
    return events.keep_to(book.name for book in facts.books)


def data(rule: Rule, patience: StaleData, facts: Facts, firing: Iterable[Alert]) -> list[Alert]:
    """A book that cannot be measured, or that holds a market which counts as stale."""
    events = Events("book_data", facts.day, firing)
    for book in facts.books:
        stale = [market for market, one in book.absences.items() if is_stale(patience, market, one)]
        if not rule.enabled:
            events.switch_off(book.name)
        elif book.problem:
            events.fire(book.name, "critical", 0, f"the book has no figures. {book.problem}.")
        elif stale:
            news = f"the book's figures rest on no recent close for {', '.join(stale)}."
            events.fire(book.name, "warning", len(stale), news)
        else:
            events.resolve(book.name, 0, "every position is measured")
    return events.keep_to(book.name for book in facts.books)
