"""The rules other than high_exposure, and routing."""

from dataclasses import replace
from datetime import date, timedelta

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spillwatch.alerts import routing, stale_data
from spillwatch.alerts.facts import Absence, Facts, Reading, Risk
from spillwatch.monitor.config.schema import Alerts
from spillwatch.monitor.models.contagion.rules import evaluate
from spillwatch.monitor.models.contagion.rules.frequency import frequency
from spillwatch.records import Alert, Silence

DAY, MARKETS = date(2022, 2, 24), "ABCD"
RISKS = {(m, level): Risk(var, var + 1) for m in MARKETS for level, var in [(0.95, 2), (0.99, 3)]}
CALM = Facts(
    DAY,
    [Reading(market, 0.1, 0.0, -0.5, 1, 3.0) for market in MARKETS],
    RISKS,
    RISKS,
    dict.fromkeys(MARKETS, Absence(0, True)),
    {},
    None,
    1.01,
    300,
    0,
)


def readings(markets="A", **figures):
    return {
        "readings": [replace(r, **figures) if r.market in markets else r for r in CALM.readings]
    }


def absent(days, has_calendar=True):
    return {"absences": CALM.absences | {"A": Absence(days, has_calendar)}}


def forecast(var, es):
    return {"forecasts": RISKS | {("A", 0.99): Risk(var, es)}}


def story(rule, settings, *days):
    """What the rule adds each day: severities and "resolved", or "" for nothing."""
    rules, firing, told = Alerts.model_validate({rule: settings}), {}, []
    for offset, change in enumerate(days):
        rows = evaluate(
            rules, replace(CALM, day=DAY + timedelta(offset), **change), [*firing.values()]
        )
        firing = {
            k: a
            for k, a in (firing | {(a.rule, a.market): a for a in rows}).items()
            if a.state == "firing"
        }
        own = [row for row in rows if row.rule == rule]
        told.append(" ".join(row.severity if row.state == "firing" else row.state for row in own))
    return told


def exposed(markets):
    return readings(markets, p_high=0.85, effect=-1.0)


STORIES = [
    (
        "widespread",
        {},
        [exposed("AB"), exposed("ABC"), exposed("ABCD"), exposed("A")],
        ["", "critical", "critical", "resolved"],
    ),
    ("widespread", {"share": 0.8}, [exposed("ABC"), exposed("ABCD")], ["", "critical"]),
    (
        "var_breach",
        {},
        [readings(day_return=r) for r in (-3.0, 9.0, -3.1, None, -6.0, -1.0)],
        ["", "", "warning", "", "critical", "resolved"],
    ),
    (
        "var_breach",
        {"markets": {"B": {"level": 0.95}}},
        [readings("AB", day_return=-2.5)],
        ["warning"],
    ),
    (
        "var_breach",
        {},
        [readings(day_return=-9.0) | {"expected": {}}, readings(day_return=-9.0)],
        ["", "critical"],
    ),
    (
        "risk_limit",
        {"var": 4.0, "es": 6.0},
        [forecast(4, 6), forecast(4.1, 5), forecast(3, 9), {}],
        ["", "warning", "critical", "resolved"],
    ),
    ("risk_limit", {"markets": {"C": {"es": 3.5}}}, [forecast(50, 60)], ["warning"]),
    ("stale_data", {}, [absent(n) for n in (1, 2, 3, 0)], ["", "warning", "", "resolved"]),
    (
        "stale_data",
        {},
        [absent(5, False), absent(6, False), {"absences": {}}],
        ["", "warning", "resolved"],
    ),
    (
        "unconverged",
        {},
        [{"convergence_problem": "No.", "smallest_ess": n} for n in (90, 40, 90)] + [{}],
        ["", "warning", "", "resolved"],
    ),
    (
        "collapsed_particles",
        {},
        [{"collapsed_days": n} for n in (2, 3, 4, 0)],
        ["", "warning", "", "resolved"],
    ),
    (
        "red_backtest",
        {},
        [{"breaches": {"A": n}} for n in (9, 10, 11, 9)],
        ["", "critical", "", "resolved"],
    ),
]


@pytest.mark.parametrize(("rule", "settings", "days", "expected"), STORIES)
def test_a_rule_fires_and_resolves(rule, settings, days, expected):
    assert story(rule, settings, *days) == expected
    assert not any(story(rule, settings | {"enabled": False}, *days))


def test_a_missed_day_fires_once_and_resolves_only_when_caught_up():
    def overdue(day, firing):
        return stale_data.overdue(Alerts().stale_data, day, DAY, "of a fault", True, firing)

    (alert,) = overdue(DAY + timedelta(2), [])
    assert not overdue(DAY + timedelta(2), [alert])
    assert overdue(DAY + timedelta(3), [alert])
    assert not evaluate(Alerts(), replace(CALM, day=DAY + timedelta(1)), [alert])
    assert evaluate(Alerts(), replace(CALM, day=alert.date), [alert])[0].state == "resolved"


@given(
    st.lists(st.tuples(st.floats(0, 1), st.floats(-2, 2)), min_size=1, max_size=8),
    st.sampled_from(["both", "down"]),
)
def test_the_count_of_past_alerts_is_the_rules_own(figures, direction):
    rules = Alerts.model_validate({"high_exposure": {"markets": {"A": {"direction": direction}}}})
    days = [readings(p_high=p_high, effect=effect) for p_high, effect in figures]
    told = story("high_exposure", rules.high_exposure.model_dump(), *days)
    signals = (
        pd.DataFrame(figures, columns=["p_high", "effect"])
        .assign(market="A")
        .reset_index(names="date")
    )
    found = frequency(rules.high_exposure, signals)
    assert (found.critical_days, found.alert_days - found.critical_days) == (
        told.count("critical"),
        told.count("warning"),
    )


def routed(alerts, told=(), silences=(), replayed=False, standing=(), **keys):
    routes = {"c": routing.Route(type="webhook", url="u", **keys)}
    lasting = Alerts().lasting(standing)
    messages = routing.route("p", DAY, alerts, routes, told, silences, replayed, lasting)
    return "".join(item["id"] for message in messages for item in message.items)


def test_a_lasting_alert_that_was_held_back_is_sent_later_and_once():
    eve = DAY - timedelta(1)
    standing = [
        Alert("l", eve, "red_backtest", "A", "critical", "firing", 0, ""),
        Alert("d", eve, "var_breach", "A", "warning", "firing", 0, ""),
    ]
    assert routed([], silences=[Silence(1, "A", None, eve, "")], standing=standing) == "l"
    assert not routed([], silences=[Silence(1, "A", None, DAY, "")], standing=standing)
    assert not routed([], {("c", "red_backtest", "A")}, standing=standing)


def test_a_possible_holiday_turns_critical_when_it_lasts():
    rows = (
        stale_data.overdue(Alerts().stale_data, DAY + timedelta(n), DAY, "", False, [])
        for n in (4, 5)
    )
    assert [alert.severity for (alert,) in rows] == ["warning", "critical"]


def test_routing():
    alerts = [
        Alert("a", DAY, "var_breach", "A", "warning", "firing", 0, ""),
        Alert("b", DAY, "high_exposure", "B", "critical", "firing", 0, ""),
        Alert("p", DAY, "unconverged", "", "warning", "firing", 0, ""),
        Alert("r", DAY, "high_exposure", "C", "warning", "resolved", 0, ""),
    ]
    told = {("c", "high_exposure", "C")}
    assert routed(alerts) == "bap"
    assert routed(alerts, markets=["a"]) == "ap"
    assert routed(alerts, rules=["var_breach"]) == "a"
    assert routed(alerts, told, severity="critical") == "br"
    assert routed(alerts, told, resolved=False) == "bap"
    assert routed(alerts, told, replayed=True) == "r"
    assert routed(alerts, told, [Silence(1, None, "high_exposure", DAY, "")]) == "apr"
    assert routed(alerts, (), [Silence(1, None, None, DAY - timedelta(1), "")]) == "bap"
