"""The rules ``var_breach``, for a loss that has happened, and ``risk_limit``, for one foreseen."""

from collections.abc import Iterable
from typing import Literal

from pydantic import Field

from spillwatch.alerts.events import Events, Rule, for_market
from spillwatch.alerts.facts import Facts
from spillwatch.records import Alert, Severity


class _AtLevel(Rule):
    level: Literal[0.95, 0.975, 0.99] = 0.99  # type: ignore[valid-type]


class Breach(_AtLevel):
    """When a loss is a breach."""

    critical: float = Field(default=2.0, ge=1, description="is critical at so many times the VaR")


class VarBreach(Breach):
    """For all markets, and the exceptions."""

    markets: dict[str, Breach] = Field(default_factory=dict)


class Limit(_AtLevel):
    """The most that a forecast may be."""

    var: float = Field(default=0.0, ge=0, description="percent; 0 for no limit")
    es: float = Field(default=0.0, ge=0, description="percent; 0 for no limit")
    critical: float = Field(default=1.5, ge=1, description="is critical at so many times a limit")


class RiskLimit(Limit):
    """For all markets, and the exceptions."""

    markets: dict[str, Limit] = Field(default_factory=dict)


def breaches(rule: VarBreach, facts: Facts, firing: Iterable[Alert]) -> list[Alert]:
    """An alert's value is the loss. It resolves at the next close that is no breach."""
    events = Events("var_breach", facts.day, firing)
    for reading in facts.readings:
        market, limits = reading.market, for_market(rule, rule.markets, reading.market)
        expected = facts.expected.get((market, limits.level))
        if not limits.enabled:
            events.switch_off(market)
        elif expected and reading.day_return is not None:
            loss, level = -reading.day_return, f"{100 * limits.level:g}%"
            if loss > expected.var:
                news = (
                    f"a return of {-loss:+.2f}% breached the {level} VaR of {expected.var:.2f}% "
                    f"(ES {expected.es:.2f}%). Tomorrow's 99% VaR is {reading.var_99:.2f}%."
                )
                # Before a catch-up on a rally a VaR can be negative, and has no multiples.
                grave = loss >= limits.critical * expected.var > 0
                events.fire(market, "critical" if grave else "warning", loss, news)
            else:
                events.resolve(market, loss, f"a return of {-loss:+.2f}% is within the {level} VaR")
    return events.keep_to(reading.market for reading in facts.readings)


def limits(rule: RiskLimit, facts: Facts, firing: Iterable[Alert]) -> list[Alert]:
    """An alert's value is the larger of VaR and ES as a multiple of its limit."""
    events = Events("risk_limit", facts.day, firing)
    for reading in facts.readings:
        market, own = reading.market, for_market(rule, rule.markets, reading.market)
        risk = facts.forecasts[market, own.level]
        uses = [
            (figure / limit, f"tomorrow's {100 * own.level:g}% {name} is {figure:.2f}%", limit)
            for name, figure, limit in (("VaR", risk.var, own.var), ("ES", risk.es, own.es))
            if limit and own.enabled
        ]
        if not uses:
            events.switch_off(market)
            continue
        use, figure, limit = max(uses)
        if use > 1:
            severity: Severity = "critical" if use >= own.critical else "warning"
            events.fire(market, severity, use, f"{figure}, over its limit of {limit:g}%.")
        else:
            events.resolve(market, use, f"{figure}, within its limit of {limit:g}%")
    return events.keep_to(reading.market for reading in facts.readings)
