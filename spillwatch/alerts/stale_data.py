"""The rule ``stale_data``: a market has stopped closing, or a whole day is not published."""

from collections.abc import Iterable
from datetime import date

from pydantic import Field

from spillwatch.alerts.events import PANEL, Events, Rule, for_market
from spillwatch.alerts.facts import Absence, Facts
from spillwatch.records import Alert

_LONGEST_BREAK = 4  # days from one close to a later holiday: Thursday to Easter Monday


class Patience(Rule):
    """How many closes in a row a market may miss before the rule fires."""

    closes: int = Field(default=2, ge=1, description="missed in a row, with a named exchange")
    days: int = Field(default=6, ge=1, description="the same without one, holidays included")


class StaleData(Patience):
    """For all markets, and the exceptions."""

    name, lasting = "stale_data", True
    markets: dict[str, Patience] = Field(default_factory=dict)


def is_stale(rule: StaleData, market: str, absence: Absence) -> bool:
    """Whether the market has been away for too long."""
    own = for_market(rule, rule.markets, market)
    return absence.days >= (own.closes if absence.has_calendar else own.days)


def evaluate(rule: StaleData, facts: Facts, firing: Iterable[Alert]) -> list[Alert]:
    """The rows of a day that is published."""
    events = Events(rule, facts.day, firing)
    for market, absence in facts.absences.items():
        own = for_market(rule, rule.markets, market)
        if not own.enabled:
            events.switch_off(market)
        elif is_stale(rule, market, absence):
            cause = "its close is unchanged" if absence.unchanged else "no new close"
            news = (
                f"{cause} for {absence.days} trading day{'s' * (absence.days > 1)}. "
                "Its figures are predictions from the other markets."
            )
            events.begin(market, "warning", absence.days, news)
        elif not absence.days:
            events.resolve(market, 0, "it has a close again")
    if PANEL in events.standing and events.standing[PANEL].date <= facts.day:
        events.resolve(PANEL, 0, "this day is published")
    return events.keep_to([*facts.absences, *(facts.dormant if rule.enabled else ())])


def overdue(
    rule: StaleData, day: date, published: date, cause: str, certain: bool, firing: Iterable[Alert]
) -> list[Alert]:
    """The row for a ``day`` whose cut-off has passed, once. ``certain`` says it was no holiday."""
    events = Events(rule, day, firing)
    known = PANEL in events.standing and events.standing[PANEL].date >= day
    if rule.enabled and not known:
        certain = certain or (day - published).days > _LONGEST_BREAK
        doubt = "" if certain else " It may be a holiday: no exchange's calendar says it is not."
        news = f"nothing is published, because {cause}. The last figures are of {published}.{doubt}"
        events.fire(PANEL, "critical" if certain else "warning", (day - published).days, news)
    return events.rows
