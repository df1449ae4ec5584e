"""All the rules together."""

from collections.abc import Sequence

from pydantic import Field

from spillwatch.alerts import (
    books,
    high_exposure,
    hindsight,
    measures,
    risk,
    stale_data,
    unhealthy_model,
    unusual_move,
    widespread,
)
from spillwatch.alerts.events import Rule, Settings
from spillwatch.alerts.facts import Facts
from spillwatch.alerts.high_exposure import HighExposure
from spillwatch.alerts.hindsight import Hindsight
from spillwatch.alerts.stale_data import StaleData
from spillwatch.alerts.unusual_move import UnusualMove
from spillwatch.alerts.widespread import Widespread
from spillwatch.records import Alert


class Rules(Settings):
    """The config's ``[alerts]``."""

    replay_after: int = Field(
        default=4, ge=0, description="days behind the newest data; older alerts page nobody"
    )
    high_exposure: HighExposure = HighExposure()
    hindsight: Hindsight = Hindsight()
    unusual_move: UnusualMove = UnusualMove()
    widespread: Widespread = Widespread()
    var_breach: risk.VarBreach = risk.VarBreach()
    risk_limit: risk.RiskLimit = risk.RiskLimit()
    book_limit: books.BookLimit = books.BookLimit()
    book_data: Rule = Rule()
    stale_data: StaleData = StaleData()
    unconverged: unhealthy_model.Unconverged = unhealthy_model.Unconverged()
    collapsed_particles: unhealthy_model.CollapsedParticles = unhealthy_model.CollapsedParticles()
    red_backtest: unhealthy_model.RedBacktest = unhealthy_model.RedBacktest()
    integration_change: measures.IntegrationChange = measures.IntegrationChange()
    inefficiency: measures.Inefficiency = measures.Inefficiency()
    leader_in_crisis: measures.LeaderInCrisis = measures.LeaderInCrisis()
    volatile_factor: measures.VolatileFactor = measures.VolatileFactor()

    def on_measures(self, model: str) -> list[measures.MeasureRule]:
        """The rules of a weekly or monthly model."""
        rules = (rule for _, rule in self if isinstance(rule, measures.MeasureRule))
        return [rule for rule in rules if rule.model == model]


def evaluate(rules: Rules, facts: Facts, firing: Sequence[Alert]) -> list[Alert]:
    """The day's new rows, given the alerts that were ``firing`` before it."""
    exposures = high_exposure.evaluate(
        rules.high_exposure, facts.day, facts.readings, firing, facts.scatter
    )
    return [
        *widespread.evaluate(rules.widespread, facts, exposures, firing),
        *exposures,
        *hindsight.evaluate(rules.hindsight, facts, firing),
        *unusual_move.evaluate(rules.unusual_move, facts, exposures, firing),
        *risk.breaches(rules.var_breach, facts, firing),
        *risk.limits(rules.risk_limit, facts, firing),
        *books.limits(rules.book_limit, facts, firing),
        *books.data(rules.book_data, rules.stale_data, facts, firing),
        *stale_data.evaluate(rules.stale_data, facts, firing),
        *unhealthy_model.unconverged(rules.unconverged, facts, firing),
        *unhealthy_model.collapsed(rules.collapsed_particles, facts, firing),
        *unhealthy_model.red_backtest(rules.red_backtest, facts, firing),
    ]
