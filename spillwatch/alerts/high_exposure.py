"""The rule ``high_exposure``: a market took the common shock far harder than it normally does.

A probability alone would flood a desk, because a mild high regime can hold for much of the time.
So the regime must also have moved the day's return by a material amount.
"""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from spillwatch.records import Alert

RULE = "high_exposure"

_Share = Annotated[float, Field(ge=0, le=1)]


class Thresholds(BaseModel):
    """When the rule fires and resolves."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    enabled: bool = True
    probability: _Share = Field(default=0.8, description="fires at this p_high or above")
    critical: _Share = Field(default=0.9, description="is critical at this p_high or above")
    resolve: _Share = Field(default=0.5, description="resolves when p_high falls under this")
    min_effect: float = Field(
        default=0.5, ge=0, description="percentage points; 0 for p_high alone"
    )
    fade: _Share = Field(default=0.5, description="resolves under this share of min_effect")
    direction: Literal["both", "down"] = Field(default="both", description='"down" for falls only')


class HighExposure(Thresholds):
    """The thresholds for all markets, and the exceptions."""

    markets: dict[str, Thresholds] = Field(default_factory=dict)

    def of(self, market: str) -> Thresholds:
        """The thresholds that hold for one market."""
        own = self.markets.get(market, Thresholds())
        return self.model_copy(update=own.model_dump(exclude_unset=True))


@dataclass(frozen=True)
class Reading:
    """One market's published figures, in percent where they are returns."""

    market: str
    p_high: float
    effect: float
    day_return: float | None  # None when the market had no close
    span: int  # the days that the return covers
    var_99: float


def evaluate(
    rule: HighExposure, day: date, readings: Iterable[Reading], firing: Iterable[Alert]
) -> list[Alert]:
    """The day's new rows, given the alerts that were ``firing`` before it.

    Each day that meets the thresholds gets a firing row: a second bad day is news too. An alert
    that is neither renewed nor resolved stands, as it does while its market is shut.
    """
    standing = {alert.market: alert for alert in firing if alert.rule == RULE}
    alerts = []

    def resolve(earlier: Alert, value: float, reason: str) -> None:
        message = f"{earlier.market} on {day}: the alert of {earlier.date} is resolved; {reason}."
        key = _identifier(day, earlier.market, "resolved")
        alerts.append(
            Alert(key, day, RULE, earlier.market, earlier.severity, "resolved", value, message)
        )

    for reading in readings:
        limits, earlier = rule.of(reading.market), standing.pop(reading.market, None)
        size = abs(reading.effect) if limits.direction == "both" else -reading.effect
        if not limits.enabled:
            if earlier:
                resolve(earlier, reading.p_high, "the rule is switched off")
        elif reading.day_return is None:
            continue
        elif reading.p_high >= limits.probability and size >= limits.min_effect:
            alerts.append(_fire(day, reading, limits))
        elif earlier and (
            reading.p_high < min(limits.resolve, limits.probability)
            or size < limits.fade * limits.min_effect
        ):
            reason = (
                f"the probability of high exposure is {reading.p_high:.0%}, "
                f"with an effect of {reading.effect:+.2f} points"
            )
            resolve(earlier, reading.p_high, reason)
    for earlier in standing.values():
        resolve(earlier, earlier.value, "the market is no longer monitored")
    return alerts


def _fire(day: date, reading: Reading, limits: Thresholds) -> Alert:
    period = "" if reading.span == 1 else f" over the {reading.span} days since its last close"
    message = (
        f"{reading.market} on {day}: high exposure to the common shock, with probability "
        f"{reading.p_high:.0%}. Its return was {reading.day_return:+.2f}%{period}, of which "
        f"{reading.effect:+.2f} points were excess exposure. "
        f"Tomorrow's 99% VaR is {reading.var_99:.2f}%."
    )
    return Alert(
        id=_identifier(day, reading.market, "firing"),
        date=day,
        rule=RULE,
        market=reading.market,
        severity="critical" if reading.p_high >= limits.critical else "warning",
        state="firing",
        value=reading.p_high,
        message=message,
    )


def _identifier(day: date, market: str, state: str) -> str:
    """The same for the same event in any run, and safe in a header whatever the market's name."""
    return hashlib.sha256(json.dumps([RULE, str(day), market, state]).encode()).hexdigest()[:20]
