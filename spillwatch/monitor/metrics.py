"""The latest published day in Prometheus's text format."""

import calendar
import math
from datetime import date

from prometheus_client import CollectorRegistry, Gauge, generate_latest

from spillwatch.alerts.high_exposure import RULE
from spillwatch.monitor.health import convergence_problem
from spillwatch.storage.results import Snapshot

_SIGNALS = {
    "p_high": ("p_high", "Probability that the market was in the high-exposure regime."),
    "effect": ("effect_percent", "Expected extra log return from that regime."),
    "loading": ("loading", "Normal-times loading on the common factor."),
    "integration": ("integration_ratio", "Share of the market's variance that is common."),
}
_RISKS = {
    "var": ("var_percent", "Value at risk of the next log return, as a positive loss."),
    "es": ("es_percent", "Expected shortfall of the next log return, as a positive loss."),
}


def render(snapshot: Snapshot) -> str:
    """All the gauges. A figure that does not exist is left out, never given as zero."""
    registry = CollectorRegistry()

    def gauge(name: str, description: str, *labels: str) -> Gauge:
        return Gauge(f"spillwatch_{name}", description, labels, registry=registry)

    for column, (name, description) in _SIGNALS.items():
        family = gauge(name, description, "market")
        for row in snapshot.markets.to_dict("records"):
            family.labels(row["market"]).set(row[column])
    for column, (name, description) in _RISKS.items():
        family = gauge(name, description, "market", "level")
        for row in snapshot.forecasts.to_dict("records"):
            family.labels(row["market"], f"{row['level']:g}").set(row[column])

    family = gauge("alert_firing", "1 while the alert stands.", "rule", "market", "severity")
    for market in snapshot.markets["market"]:
        for severity in "warning", "critical":
            family.labels(RULE, market, severity).set(0)
    for alert in snapshot.firing:
        family.labels(alert.rule, alert.market, alert.severity).set(1)

    parameters, fitted = snapshot.parameters, not snapshot.parameters.empty
    for name, description, value in (
        ("published_timestamp_seconds", "Last published date.", _midnight(snapshot.day)),
        ("data_timestamp_seconds", "Last stored date.", _midnight(snapshot.last_stored)),
        ("waiting_dates", "Stored dates after the last published one.", snapshot.waiting),
        ("particle_ess", "Effective particles after the day's reweighting.", snapshot.particle_ess),
        ("rhat_max", "Largest R-hat of any parameter.", parameters["rhat"].max()),
        ("ess_min", "Smallest effective sample size of any parameter.", parameters["ess"].min()),
        (
            "converged",
            "1 if the chains pass both checks.",
            not convergence_problem(parameters) if fitted else None,
        ),
    ):
        if value is not None and not math.isnan(value):
            gauge(name, description).set(float(value))
    return generate_latest(registry).decode()


def _midnight(day: date | None) -> int | None:
    return calendar.timegm(day.timetuple()) if day else None
