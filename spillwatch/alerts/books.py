"""The rules ``book_limit`` and ``book_data``. Their alerts have the book's name for a market."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from typing import NamedTuple

from pydantic import Field

from spillwatch.alerts.events import Events, Level, Rule, Rules, Settings
from spillwatch.alerts.facts import Absence, Risk
from spillwatch.alerts.risk import check_limits
from spillwatch.alerts.stale_data import StaleData, is_stale
from spillwatch.records import Alert, listed, subject_of

_MONEY, _MOST_NAMED = "{:,.0f}", 5
CAUSES = {"prices": "prices and exchange rates"}  # those that have a longer name


class Most(Settings):
    """In money; 0 for no limit."""

    var_limit: float = Field(default=0.0, ge=0)
    es_limit: float = Field(default=0.0, ge=0)

    @property
    def pair(self) -> tuple[float, float]:
        """On the VaR and on the ES."""
        return self.var_limit, self.es_limit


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
        return {pair: subject_of(book, *pair) for pair in pairs}


class BookReading(NamedTuple):
    """One book's figures, in money."""

    name: str
    limits: Limits
    risk: Risk | None  # at the limits' level; None if there is a problem, or no positions yet
    problem: str = ""
    absences: Mapping[str, Absence] = {}  # of its markets without a close
    age: int = 0  # of its positions, in days
    causes: Mapping[str, float] = {}  # the parts of the day's change in its VaR
    groups: Mapping[tuple[str, str], Risk] = {}  # by column and label, of those that it has
    split: Sequence[str] = ()  # why a quantity may count other shares than its closes do

    def limited(self) -> Iterator[tuple[str, Most, Risk | None, str]]:
        """The book and each group with a limit: its subject, and its risk or why it has none."""
        lacking = "the book has no figures" if self.problem else "no positions are dated so early"
        yield self.name, self.limits, self.risk, lacking
        for (column, name), subject in self.limits.subjects(self.name).items():
            cause = f"no position has the {column} {name!r}" if self.risk else lacking
            yield subject, self.limits.limits[column][name], self.groups.get((column, name)), cause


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
    """The day's new rows of both rules. A limit that cannot be checked is left as it stands."""
    rule, subjects = rules[BookLimit], []
    limits, data = Events(rule, day, firing), Events(rules[BookData], day, firing)
    for book in books:
        for subject, most, risk, _ in book.limited():
            subjects.append(subject)
            if not (rule.enabled and any(most.pair)):
                limits.switch_off(subject)
            elif risk:
                cause, level = why(book.causes) * (subject == book.name), book.limits.level
                check_limits(limits, subject, risk, most.pair, level, rule.critical, _MONEY, cause)
        _check_data(data, rules, book)
    return limits.keep_to(subjects) + data.keep_to(book.name for book in books)


def unchecked(rules: Rules, books: Sequence[BookReading]) -> dict[str, str]:
    """Why each limit that could not be checked could not, by subject."""
    return {
        subject: cause
        for book in books
        for subject, most, risk, cause in book.limited()
        if rules[BookLimit].enabled and any(most.pair) and not risk
    }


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
    same = [one for one in stale if book.absences[one].unchanged]
    news = [f"the book's figures rest on unchanged closes of {listed(same)}"] * bool(same)
    if missing := [one for one in stale if one not in same]:
        news.append(f"the book's figures rest on no recent close for {listed(missing)}")
    news += book.split[:_MOST_NAMED]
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
