"""The rules ``unchecked_limit`` and ``replaced_figure``, and what may not pass for an all-clear."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from datetime import date

from spillwatch.alerts.books import BookData, BookLimit
from spillwatch.alerts.events import Events, Rule
from spillwatch.alerts.risk import RiskLimit
from spillwatch.alerts.stale_data import StaleData
from spillwatch.records import OF_BOOK, Alert, Replacement, identifier, listed

LIMIT_RULES = BookLimit.name, RiskLimit.name
_WAITS = "This alert ends with that breach."


class UncheckedLimit(Rule):
    """A limit without a figure to check it by. It is critical if the limit was last seen broken."""

    name, lasting = "unchecked_limit", True


class ReplacedFigure(Rule):
    """A forecast failed the last check, and the plain estimate was published in its place."""

    name = "replaced_figure"


def unchecked(
    rule: UncheckedLimit,
    day: date,
    causes: Mapping[str, str],
    told: Collection[str],
    firing: Sequence[Alert],
) -> list[Alert]:
    """``causes`` are by subject. Of those that are ``told``, another rule has said as much."""
    events, broken = Events(rule, day, firing), _breaches(firing)
    for subject, cause in causes.items():
        standing, breach = events.standing.get(subject), broken.get(subject)
        if not rule.enabled:
            events.switch_off(subject)
        elif subject not in told and (not standing or standing.message.endswith(_WAITS)):
            last = (
                f" It was over that limit on {breach.date}, and that alert stands."
                if breach
                else ""
            )
            news = f"its limit cannot be checked, as {cause}.{last}"
            events.fire(subject, "critical" if breach else "warning", 0, news)
    for subject in sorted(events.standing.keys() - causes.keys()):
        events.resolve(subject, 0, "it has no limit that cannot be checked")
    return events.rows


def replaced(
    rule: ReplacedFigure, day: date, replacements: Sequence[Replacement], firing: Sequence[Alert]
) -> list[Alert]:
    """One alert for each market or book. Its value is the number of forecasts replaced."""
    events, subjects = Events(rule, day, firing), dict[str, list[Replacement]]()
    for one in replacements if rule.enabled else ():
        subjects.setdefault(one.market or one.book, []).append(one)
    for subject, (first, *others) in subjects.items():
        whose = f"for its {first.grouped_by} {first.name!r}, " * bool(first.grouped_by)
        more = f" The table replacements has {len(others):,} more." * bool(others)
        news = f"{whose}{first.text}.{more} Check its latest closes."
        events.fire(subject, "warning", 1 + len(others), news)
    for subject in sorted(events.standing.keys() - subjects.keys()):
        events.resolve(subject, 0, "no forecast of the day was replaced")
    return events.rows


def without_false_clears(
    rows: Sequence[Alert], firing: Sequence[Alert], unsure: Collection[str]
) -> list[Alert]:
    """The day's ``rows``, less any good news that would mislead.

    A figure of the ``unsure`` subjects can break a limit, but cannot clear it. And while a book or
    a market is over a limit, the end of a problem with its data says so. A critical one, which may
    have paged someone who does not hear of the breach, stands until the breach ends.
    """
    rows = [
        row
        for row in rows
        if not (row.rule in LIMIT_RULES and row.state == "resolved" and row.market in unsure)
    ]
    over, found = dict[str, list[str]](), []
    for subject in sorted(_breaches([*firing, *rows])):
        for name in {subject, subject.partition(OF_BOOK)[0]}:
            over.setdefault(name, []).append(subject)
    standing = {(alert.rule, alert.market): alert for alert in firing}
    problems = BookData.name, StaleData.name, UncheckedLimit.name, ReplacedFigure.name
    for row in rows:
        if not (row.state == "resolved" and row.rule in problems and row.market in over):
            found.append(row)
        elif row.severity != "critical":
            news = (
                f"{row.message} But the risk of {listed(over[row.market])} is still over its limit."
            )
            found.append(replace(row, message=news))
        elif not (before := standing[row.rule, row.market]).message.endswith(_WAITS):
            news = (
                f"{row.market} on {row.date}: the problem of {before.date} is over, but "
                f"the risk of {listed(over[row.market])} is over its limit. {_WAITS}"
            )
            key = identifier(row.rule, row.date, row.market, "firing")
            found.append(replace(row, id=key, state="firing", message=news))
    return found


def _breaches(rows: Sequence[Alert]) -> dict[str, Alert]:
    """Those of limits that stand after these rows, by subject."""
    last = {(row.rule, row.market): row for row in rows if row.rule in LIMIT_RULES}
    return {row.market: row for row in last.values() if row.state == "firing"}
