"""The rules ``book_limit`` and ``book_data``. Their alerts have the book's name for a market."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import NamedTuple

from pydantic import Field

from spillwatch.alerts.events import Events, Level, Rule, Rules, Settings
from spillwatch.alerts.facts import Absence, Risk
from spillwatch.alerts.risk import check_limits
from spillwatch.alerts.stale_data import StaleData, is_stale
from spillwatch.records import OF_BOOK, Alert

_MONEY = "{:,.0f}"
CAUSES = {"prices": "prices and exchange rates"}  # those that have a longer name


class Most(Settings):
    """In money; 0 for no limit."""

    var_limit: float = Field(default=0.0, ge=0)
    es_limit: float = Field(default=0.0, ge=0)


class Limits(Most):
    """A book's."""

    level: Level = 0.99
    max_age: int = Field(default=0, ge=0, description="days, of its positions; 0 for any")
    limits: dict[str, dict[str, Most]] = Field(
        default_factory=dict, description="var_limit and es_limit, by column and then by group"
    )

    def subjects(self, book: str) -> dict[tuple[str, str], str]:
        """What the alerts call each group that has a limit."""
        pairs = ((column, name) for column, groups in self.limits.items() for name in groups)
        return {pair: f"{book}{OF_BOOK}{pair[0]} {pair[1]}" for pair in pairs}


class GroupReading(NamedTuple):
    """Some positions of a book, on their own."""

    column: str
    name: str
    limits: Most
    risk: Risk


class BookReading(NamedTuple):
    """One book's figures, in money."""

    name: str
    limits: Limits
    risk: Risk | None  # at the limits' level; None if there is a problem
    problem: str
    absences: Mapping[str, Absence]  # of its markets without a close
    age: int = 0  # of its positions, in days
    causes: Mapping[str, float] = {}  # the parts of the day's change in its VaR
    groups: Sequence[GroupReading] = ()


class BookLimit(Rule):
    """The limits themselves stand with each book. The value is VaR or ES over its limit."""

    name = "book_limit"
    critical: float = Field(default=1.2, ge=1, description="is critical at so many times a limit")


class BookData(Rule):
    """A book that cannot be measured, whose positions are old, or that holds a stale market."""

    name = "book_data"


def evaluate(
    rules: Rules, day: date, books: Sequence[BookReading], firing: Sequence[Alert]
) -> list[Alert]:
    """The day's new rows of both rules."""
    rule, names = rules[BookLimit], [book.name for book in books]
    limits, data = Events(rule, day, firing), Events(rules[BookData], day, firing)
    subjects = [*names]
    for book in books:
        subjects += (groups := book.limits.subjects(book.name)).values()
        checked = [(groups[one[:2]], one.limits, one.risk, "") for one in book.groups]
        if book.risk:
            checked.insert(0, (book.name, book.limits, book.risk, why(book.causes)))
        for name, own, risk, cause in checked:
            most = (own.var_limit, own.es_limit) if rule.enabled else (0.0, 0.0)
            check_limits(limits, name, risk, most, book.limits.level, rule.critical, _MONEY, cause)
        _check_data(data, rules, book)
    return limits.keep_to(subjects) + data.keep_to(names)


def why(causes: Mapping[str, float]) -> str:
    """A sentence on the largest part of a change in VaR; empty without one."""
    if not causes:
        return ""
    total, largest = sum(causes.values()), max(causes, key=lambda cause: abs(causes[cause]))
    return (
        f"Its VaR {'rose' if total >= 0 else 'fell'} by {abs(total):,.0f} on the day; the largest "
        f"cause is {CAUSES.get(largest, largest)}, at {causes[largest]:+,.0f}."
    )


def _check_data(events: Events, rules: Rules, book: BookReading) -> None:
    name, most = book.name, book.limits.max_age
    stale = [
        one for one, absence in book.absences.items() if is_stale(rules[StaleData], one, absence)
    ]
    news = [f"the book's figures rest on no recent close for {', '.join(stale)}"] * bool(stale)
    if most and book.age > most:
        news.append(f"the book's positions are {book.age} days old, and may be {most}")
    if not rules[BookData].enabled:
        events.switch_off(name)
    elif book.problem:
        events.fire(name, "critical", 0, f"the book has no figures. {book.problem}.")
    elif news:
        events.fire(name, "warning", len(stale) or book.age, f"{'; '.join(news)}.")
    else:
        events.resolve(name, 0, "every position is measured")
