"""The rule ``widespread``: many markets are highly exposed on one day."""

from collections.abc import Iterable

from pydantic import Field

from spillwatch.alerts.events import PANEL, Events, Rule, Share
from spillwatch.alerts.facts import Facts
from spillwatch.records import Alert

_NAMED = 10  # markets in a message


class Widespread(Rule):
    """Both thresholds must be reached."""

    name = "widespread"
    count: int = Field(default=3, ge=2, description="markets that fire high_exposure on one day")
    share: Share = Field(default=0.15, description="and their share of the panel")


def evaluate(rule: Widespread, facts: Facts, firing: Iterable[Alert]) -> list[Alert]:
    """An alert's value is the number of markets."""
    events, markets, total = Events(rule, facts.day, firing), facts.exposed, len(facts.readings)
    count = f"{len(markets)} of {total} markets"
    if not rule.enabled:
        events.switch_off(PANEL)
    elif len(markets) >= rule.count and len(markets) / total >= rule.share:
        names = ", ".join(markets[:_NAMED]) + " and others" * (len(markets) > _NAMED)
        events.fire(PANEL, "critical", len(markets), f"{count} are highly exposed: {names}.")
    else:
        events.resolve(PANEL, len(markets), f"high exposure fired for {count}")
    return events.rows
