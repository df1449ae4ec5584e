"""The contagion model's alert rules: a file for each of its own, and those of `alerts` too."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from spillwatch.alerts import risk, stale_data, unhealthy_model
from spillwatch.alerts.events import Rule, Rules
from spillwatch.alerts.facts import Facts
from spillwatch.monitor.models.contagion.rules import (
    high_exposure,
    hindsight,
    unusual_move,
    widespread,
)
from spillwatch.records import Alert

# Each rule's table of the config, and the function that gives its rows for a day.
RULES: dict[type[Rule], Callable[..., list[Alert]]] = {
    widespread.Widespread: widespread.evaluate,
    high_exposure.HighExposure: high_exposure.evaluate,
    hindsight.Hindsight: hindsight.evaluate,
    unusual_move.UnusualMove: unusual_move.evaluate,
    risk.VarBreach: risk.breaches,
    risk.RiskLimit: risk.limits,
    stale_data.StaleData: stale_data.evaluate,
    unhealthy_model.Unconverged: unhealthy_model.unconverged,
    unhealthy_model.CollapsedParticles: unhealthy_model.collapsed,
    unhealthy_model.RedBacktest: unhealthy_model.red_backtest,
}


def evaluate(rules: Rules, facts: Facts, firing: Sequence[Alert]) -> list[Alert]:
    """The day's new rows, given the alerts that were ``firing`` before it."""
    facts = replace(facts, exposed=high_exposure.exposed(rules[high_exposure.HighExposure], facts))
    return [row for kind, rows in RULES.items() for row in rows(rules[kind], facts, firing)]
