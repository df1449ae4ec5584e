"""The rule ``unusual_move``: a market moved far more than its exposure and own risk allow.

It asks nothing about the cause. A day of wide scatter, a regional shock and news of the market's
own all count; a move for which ``high_exposure`` fires is left to that rule.
"""

from collections.abc import Iterable
from typing import Literal

from pydantic import Field

from spillwatch.alerts.events import Events, Rule, for_market
from spillwatch.alerts.facts import Facts, Reading
from spillwatch.monitor.models.contagion.rules.high_exposure import period
from spillwatch.records import Alert


class Thresholds(Rule):
    """Both must be reached."""

    deviations: float = Field(default=5.0, gt=0, description="times the market's own_risk")
    min_move: float = Field(default=1.0, ge=0, description="percentage points")
    direction: Literal["both", "down"] = Field(default="both", description='"down" for falls only')

    def are_met(self, day_return: float, normal_exposure: float, own_risk: float) -> bool:
        """Whether the rule fires, unless ``high_exposure`` does."""
        move = own_move(day_return, normal_exposure)
        size = abs(move) if self.direction == "both" else -move
        return size >= max(self.min_move, self.deviations * own_risk)


class UnusualMove(Thresholds):
    """The thresholds for all markets, and the exceptions."""

    name = "unusual_move"
    markets: dict[str, Thresholds] = Field(default_factory=dict)


def own_move(day_return: float, normal_exposure: float) -> float:
    """How far the return lies outside the span from 0 to what the normal exposure gives.

    So a market that stands still in a crash has not moved.
    """
    return day_return - sorted([0.0, day_return, normal_exposure])[1]


def evaluate(rule: UnusualMove, facts: Facts, firing: Iterable[Alert]) -> list[Alert]:
    """An alert's value is the own move, over the market's own risk."""
    events = Events(rule, facts.day, firing)
    for reading in facts.readings:
        market, limits = reading.market, for_market(rule, rule.markets, reading.market)
        if not limits.enabled:
            events.switch_off(market)
        elif reading.day_return is not None:
            score = abs(own_move(reading.day_return, reading.normal_exposure)) / reading.own_risk
            if market in facts.exposed:
                events.resolve(market, score, "high exposure has taken its place")
            elif limits.are_met(reading.day_return, reading.normal_exposure, reading.own_risk):
                events.fire(market, "warning", score, _news(reading, score, facts.scatter))
            else:
                events.resolve(market, score, f"its return was {reading.day_return:+.2f}%")
    return events.keep_to(reading.market for reading in facts.readings)


def _news(reading: Reading, score: float, scatter: float | None) -> str:
    wide = f"; markets' own moves were {scatter:.1f} times their usual size" if scatter else ""
    return (
        f"an unusual move, but no clear contagion. Its return was {reading.day_return:+.2f}%"
        f"{period(reading)}, where its normal exposure gives {reading.normal_exposure:+.2f}%, and "
        f"so it moved on its own {score:.1f} times as far as on an ordinary day. The probability "
        f"of high exposure is {reading.p_high:.0%}{wide}. "
        f"Tomorrow's 99% VaR is {reading.var_99:.2f}%."
    )
