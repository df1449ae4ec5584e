"""The rules ``unconverged``, ``collapsed_particles`` and ``red_backtest``."""

from collections.abc import Sequence

from pydantic import Field

from spillwatch.alerts.events import PANEL, Events, Rule
from spillwatch.alerts.facts import Facts
from spillwatch.records import Alert

BACKTEST_DAYS = 250


class Unconverged(Rule):
    """Looser than the checks that resolve the alert, as the daily estimates of both are noisy."""

    name, lasting = "unconverged", True
    rhat: float = Field(default=1.1, ge=1.05, description="fires above this R-hat")
    ess: float = Field(default=50.0, gt=0, le=100, description="or under this ESS")


class CollapsedParticles(Rule):
    """One collapse is a crash day's normal sign, and the update makes up for it."""

    name, lasting = "collapsed_particles", True
    days: int = Field(default=3, ge=1, description="collapses in a row")


class RedBacktest(Rule):
    """The default is the red zone of the Basel traffic light."""

    name, lasting = "red_backtest", True
    breaches: int = Field(default=10, ge=1, description="of the 99% VaR in 250 forecasts")


def unconverged(rule: Unconverged, facts: Facts, firing: Sequence[Alert]) -> list[Alert]:
    """An alert's value is the largest R-hat."""
    events = Events(rule, facts.day, firing)
    if not rule.enabled:
        events.switch_off(PANEL)
    elif not facts.convergence_problem:
        events.resolve(PANEL, facts.largest_rhat, "the chains have converged")
    elif facts.largest_rhat > rule.rhat or facts.smallest_ess < rule.ess:
        news = f"treat the signals as rough. {facts.convergence_problem}"
        events.begin(PANEL, "warning", facts.largest_rhat, news)
    return events.rows


def collapsed(rule: CollapsedParticles, facts: Facts, firing: Sequence[Alert]) -> list[Alert]:
    """An alert's value is the number of days."""
    events, days = Events(rule, facts.day, firing), facts.collapsed_days
    if not rule.enabled:
        events.switch_off(PANEL)
    elif days >= rule.days:
        news = (
            f"the particles' weights have collapsed on {days} day{'s' * (days > 1)} in a row, so "
            "the returns are far from what the model foresaw. Check the data."
        )
        events.begin(PANEL, "warning", days, news)
    elif not days:
        events.resolve(PANEL, 0, "the weights did not collapse")
    return events.rows


def red_backtest(rule: RedBacktest, facts: Facts, firing: Sequence[Alert]) -> list[Alert]:
    """An alert's value is the number of breaches."""
    events, markets = Events(rule, facts.day, firing), [r.market for r in facts.readings]
    for market in markets:
        count = facts.breaches.get(market, 0)
        record = f"the 99% VaR was breached {count} times in its last {BACKTEST_DAYS} forecasts"
        if not rule.enabled:
            events.switch_off(market)
        elif count >= rule.breaches:
            events.begin(market, "critical", count, f"{record} or fewer, so it is too low.")
        else:
            events.resolve(market, count, record)
    return events.keep_to(markets)
