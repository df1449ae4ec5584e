"""The rules ``book_limit`` and ``book_data``. Their alerts have the book's name for a market."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import NamedTuple

from pydantic import Field

from spillwatch.alerts.events import Events, Level, Rule, Rules, Settings
from spillwatch.alerts.facts import Absence, Risk
from spillwatch.alerts.risk import check_limits
from spillwatch.alerts.stale_data import StaleData, is_stale
from spillwatch.records import Alert


class Limits(Settings):
    """A book's, in money; 0 for none."""

    level: Level = 0.99
    var_limit: float = Field(default=0.0, ge=0)
    es_limit: float = Field(default=0.0, ge=0)


class BookReading(NamedTuple):
    """One book's figures, in money."""

    name: str
    limits: Limits
    risk: Risk | None  # at the limits' level; None if there is a problem
    problem: str
    absences: Mapping[str, Absence]  # of its markets without a close


class BookLimit(Rule):
    """The limits themselves stand with each book. The value is VaR or ES over its limit."""

    name = "book_limit"
    critical: float = Field(default=1.2, ge=1, description="is critical at so many times a limit")


class BookData(Rule):
    """A book that cannot be measured, or that holds a market which counts as stale."""

    name = "book_data"


def evaluate(
    rules: Rules, day: date, books: Sequence[BookReading], firing: Sequence[Alert]
) -> list[Alert]:
    """The day's new rows of both rules."""
    rule, names, patience = rules[BookLimit], [book.name for book in books], rules[StaleData]
    limits, data = Events(rule, day, firing), Events(rules[BookData], day, firing)
    for name, own, risk, problem, absences in books:
        if risk:
            most = (own.var_limit, own.es_limit) if rule.enabled else (0.0, 0.0)
            check_limits(limits, name, risk, most, own.level, rule.critical, "{:,.0f}")
        stale = [market for market, one in absences.items() if is_stale(patience, market, one)]
        if not rules[BookData].enabled:
            data.switch_off(name)
        elif problem:
            data.fire(name, "critical", 0, f"the book has no figures. {problem}.")
        elif stale:
            news = f"the book's figures rest on no recent close for {', '.join(stale)}."
            data.fire(name, "warning", len(stale), news)
        else:
            data.resolve(name, 0, "every position is measured")
    return limits.keep_to(names) + data.keep_to(names)
