"""The rule ``hindsight``: later data show high exposure on a day that raised no alert."""

from collections.abc import Iterable, Sequence

from pydantic import Field

from spillwatch.alerts.events import Events, Rule
from spillwatch.alerts.facts import Facts, Revision
from spillwatch.monitor.models.contagion.rules.high_exposure import HighExposure
from spillwatch.records import HINDSIGHT, Alert


class Hindsight(Rule):
    """It uses the thresholds of ``high_exposure``."""

    name = HINDSIGHT
    days: int = Field(default=5, ge=1, le=20, description="trading days that it looks back")


def crossed(exposure: HighExposure, revisions: Sequence[Revision]) -> list[Revision]:
    """The days that now meet the thresholds, and did not as they were published."""
    return [
        one
        for one in revisions
        if (limits := exposure.of(one.market)).are_met(one.p_high, one.effect)
        and not limits.are_met(one.published_p_high, one.published_effect)
    ]


def evaluate(rule: Hindsight, facts: Facts, firing: Iterable[Alert]) -> list[Alert]:
    """One row a market, for all of its `Facts.revisions`. It stands for one day."""
    events = Events(rule, facts.day, firing)
    for market in (reading.market for reading in facts.readings):
        own = [one for one in facts.revisions if one.market == market]
        if not rule.enabled:
            events.switch_off(market)
        elif own:
            news = f"in hindsight, high exposure to the common shock {'; '.join(map(_day, own))}."
            events.fire(market, "warning", max(one.p_high for one in own), news)
        else:
            events.resolve(market, None, "it was about an earlier day")
    return events.keep_to(reading.market for reading in facts.readings)


def _day(revision: Revision) -> str:
    return (
        f"on {revision.day}, with probability {revision.p_high:.0%} "
        f"({revision.published_p_high:.0%} on that evening) and {revision.effect:+.2f} points of "
        "excess exposure"
    )
