"""The rules ``var_breach``, for a loss that has happened, and ``risk_limit``, for one foreseen."""

from collections.abc import Iterable

from pydantic import Field

from spillwatch.alerts.events import Events, Level, Rule, for_market
from spillwatch.alerts.facts import Facts, Risk
from spillwatch.records import Alert, Severity


class _AtLevel(Rule):
    level: Level = 0.99


class Breach(_AtLevel):
    """When a loss is a breach."""

    critical: float = Field(default=2.0, ge=1, description="is critical at so many times the VaR")


class VarBreach(Breach):
    """For all markets, and the exceptions."""

    name = "var_breach"
    markets: dict[str, Breach] = Field(default_factory=dict)


class Limit(_AtLevel):
    """The most that a forecast may be."""

    var: float = Field(default=0.0, ge=0, description="percent; 0 for no limit")
    es: float = Field(default=0.0, ge=0, description="percent; 0 for no limit")
    critical: float = Field(default=1.5, ge=1, description="is critical at so many times a limit")


class RiskLimit(Limit):
    """For all markets, and the exceptions."""

    name = "risk_limit"
    markets: dict[str, Limit] = Field(default_factory=dict)

    def on(self, market: str) -> tuple[float, float]:
        """The market's limits on VaR and ES."""
        own = for_market(self, self.markets, market)
        return (own.var, own.es) if own.enabled else (0.0, 0.0)


def breaches(rule: VarBreach, facts: Facts, firing: Iterable[Alert]) -> list[Alert]:
    """An alert's value is the loss. It resolves at the next close that is no breach."""
    events = Events(rule, facts.day, firing)
    for reading in facts.readings:
        market, limits = reading.market, for_market(rule, rule.markets, reading.market)
        expected = facts.expected.get((market, limits.level))
        if not limits.enabled:
            events.switch_off(market)
        elif expected and reading.day_return is not None:
            loss, level = -reading.day_return, f"{100 * limits.level:g}%"
            if loss > expected.var:
                coming = f"Tomorrow's 99% VaR is {reading.var_99:.2f}%."
                breach(events, market, limits, loss, expected, coming)
            else:
                events.resolve(market, loss, f"a return of {-loss:+.2f}% is within the {level} VaR")
    return events.keep_to(reading.market for reading in facts.readings)


def breach(
    events: Events, market: str, limits: Breach, loss: float, expected: Risk, note: str
) -> None:
    """Fire for a loss beyond the VaR."""
    news = (
        f"a return of {-loss:+.2f}% breached the {100 * limits.level:g}% VaR of "
        f"{expected.var:.2f}% (ES {expected.es:.2f}%). {note}"
    )
    # A VaR that 0.2.0 published can be negative, and has no multiples.
    grave = loss >= limits.critical * expected.var > 0
    events.fire(market, "critical" if grave else "warning", loss, news)


def limits(rule: RiskLimit, facts: Facts, firing: Iterable[Alert]) -> list[Alert]:
    """An alert's value is the larger of VaR and ES as a multiple of its limit.

    That of a market without a forecast stands, until its limit or the market is switched off.
    """
    events = Events(rule, facts.day, firing)
    for reading in facts.readings:
        market, own = reading.market, for_market(rule, rule.markets, reading.market)
        risk, most = facts.forecasts[market, own.level], rule.on(market)
        check_limits(events, market, risk, most, own.level, own.critical, "{:.2f}%")
    unseen = (one for one in events.standing if any(rule.on(one)) and one not in facts.switched_off)
    return events.keep_to([*unseen, *(reading.market for reading in facts.readings)])


def check_limits(
    events: Events,
    name: str,
    risk: Risk,
    most: tuple[float, float],
    level: float,
    critical: float,
    form: str,
    cause: str = "",
) -> None:
    """Fire or resolve by the limits on VaR and ES. ``form`` prints an amount."""
    pairs = zip(("VaR", "ES"), risk, most, strict=True)
    if not (
        uses := [(figure / limit, kind, figure, limit) for kind, figure, limit in pairs if limit]
    ):
        events.switch_off(name)
        return
    use = max(uses)[0]
    told = (
        f"{kind} is {form.format(figure)}, {'over' if use > 1 else 'within'} its limit of "
        f"{form.format(limit)}"
        for own, kind, figure, limit in sorted(uses, reverse=True)
        if (own > 1) == (use > 1)
    )
    news = f"tomorrow's {100 * level:g}% {', and its '.join(told)}"
    if use > 1:
        severity: Severity = "critical" if use >= critical else "warning"
        events.fire(name, severity, use, f"{news}. {cause}".rstrip())
    else:
        events.resolve(name, use, news)
