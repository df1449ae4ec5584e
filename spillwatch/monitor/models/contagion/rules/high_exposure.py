"""The rule ``high_exposure``: a market took the common shock far harder than it normally does.

The high regime can hold on a quiet day too. So it must also have moved the day's return by a
material amount.
"""

from collections.abc import Iterable
from typing import Literal

from pydantic import Field

from spillwatch.alerts.events import Events, Rule, Share, for_market
from spillwatch.alerts.facts import Facts, Reading
from spillwatch.records import Alert


class Thresholds(Rule):
    """When the rule fires and resolves."""

    probability: Share = Field(default=0.8, description="fires at this p_high or above")
    critical: Share = Field(default=0.9, description="is critical at this p_high or above")
    resolve: Share = Field(default=0.5, description="resolves when p_high falls under this")
    min_effect: float = Field(
        default=0.5, ge=0, description="percentage points; 0 for p_high alone"
    )
    fade: Share = Field(default=0.5, description="resolves under this share of min_effect")
    direction: Literal["both", "down"] = Field(default="both", description='"down" for falls only')

    def size(self, effect: float) -> float:
        """Of an effect, in the direction that counts."""
        return abs(effect) if self.direction == "both" else -effect

    def are_met(self, p_high: float, effect: float) -> bool:
        """Whether the rule fires."""
        return self.enabled and p_high >= self.probability and self.size(effect) >= self.min_effect


class HighExposure(Thresholds):
    """The thresholds for all markets, and the exceptions."""

    name = "high_exposure"
    markets: dict[str, Thresholds] = Field(default_factory=dict)

    def of(self, market: str) -> Thresholds:
        """The thresholds that hold for one market."""
        return for_market(self, self.markets, market)


def exposed(rule: HighExposure, facts: Facts) -> list[str]:
    """See `Facts.exposed`."""
    closed = (one for one in facts.readings if one.day_return is not None)
    met = (one for one in closed if rule.of(one.market).are_met(one.p_high, one.effect))
    return [one.market for one in sorted(met, key=lambda one: -one.p_high)]


def evaluate(rule: HighExposure, facts: Facts, firing: Iterable[Alert]) -> list[Alert]:
    """An alert's value is ``p_high``."""
    events = Events(rule, facts.day, firing)
    for reading in facts.readings:
        market, p_high, limits = reading.market, reading.p_high, rule.of(reading.market)
        if not limits.enabled:
            events.switch_off(market)
        elif reading.day_return is None:
            continue
        elif limits.are_met(p_high, reading.effect):
            critical, news = p_high >= limits.critical, _news(reading, facts.scatter)
            events.fire(market, "critical" if critical else "warning", p_high, news)
        elif (
            p_high < min(limits.resolve, limits.probability)
            or limits.size(reading.effect) < limits.fade * limits.min_effect
        ):
            reason = (
                f"the probability of high exposure is {p_high:.0%}, "
                f"with an effect of {reading.effect:+.2f} points"
            )
            events.resolve(market, p_high, reason)
    return events.keep_to(reading.market for reading in facts.readings)


def period(reading: Reading) -> str:
    """Words for a return that covers several days."""
    return "" if reading.span == 1 else f" over the {reading.span} days since its last close"


def _news(reading: Reading, scatter: float | None) -> str:
    beyond = (
        "That points to contagion: it is more than the day's scatter explains, with markets' own "
        f"moves at {scatter:.1f} times their usual size. "
        if scatter
        else ""
    )
    return (
        f"high exposure to the common shock, with probability "
        f"{reading.p_high:.0%}. Its return was {reading.day_return:+.2f}%{period(reading)}, of "
        f"which {reading.effect:+.2f} points were excess exposure. {beyond}"
        f"Tomorrow's 99% VaR is {reading.var_99:.2f}%."
    )
