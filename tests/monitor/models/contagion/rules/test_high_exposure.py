from datetime import date, timedelta

import pytest

from spillwatch.alerts.facts import Facts, Reading
from spillwatch.monitor.models.contagion.rules import high_exposure
from spillwatch.monitor.models.contagion.rules.high_exposure import HighExposure

DAY = date(2016, 6, 24)


def reading(p_high, effect, day_return=-8.16, market="GBP", span=1):
    return Reading(market, p_high, effect, day_return, span, 3.25)


def evaluate(rule, day, readings, firing):
    facts = Facts(day, readings, {}, {}, {}, {}, None, 1.0, 1000, 0)
    return high_exposure.evaluate(rule, facts, firing)


def states(rule, *days):
    firing, seen = [], []
    for offset, figures in enumerate(days):
        alerts = evaluate(rule, DAY + timedelta(offset), [reading(*figures)], firing)
        if alerts:
            firing = [alert for alert in alerts if alert.state == "firing"]
        seen.append(next((a.severity if a.state == "firing" else a.state for a in alerts), None))
    return seen


@pytest.mark.parametrize(
    ("days", "expected"),
    [
        ([(0.79, -3), (0.99, -0.49), (0.8, 0.5), (0.9, -0.5)], [None, None, "warning", "critical"]),
        ([(0.85, -1), (0.5, -0.3), (0.49, -1), (0.1, 0)], ["warning", None, "resolved", None]),
        ([(0.95, -1), (0.95, -0.24)], ["critical", "resolved"]),
        ([(0.95, -1), (0.4, 0, None), (0.95, -2)], ["critical", None, "critical"]),
    ],
)
def test_firing_standing_and_resolving(days, expected):
    assert states(HighExposure(), *days) == expected


def test_settings():
    assert states(HighExposure(min_effect=0), (0.85, 0), (0.6, 0)) == ["warning", None]
    down = HighExposure(direction="down")
    assert states(down, (0.95, 2), (0.95, -2), (0.95, 2)) == [None, "critical", "resolved"]
    assert states(HighExposure(enabled=False), (1, -5)) == [None]


def test_a_markets_own_thresholds_override_only_what_they_name():
    rule = HighExposure(min_effect=2, markets={"GBP": {"probability": 0.6}})
    readings = [reading(0.7, -3), reading(0.7, -3, market="EUR")]
    assert [alert.market for alert in evaluate(rule, DAY, readings, [])] == ["GBP"]
    assert evaluate(rule, DAY, [reading(0.7, -1)], []) == []


def test_the_message_and_its_id():
    (alert,) = evaluate(HighExposure(), DAY, [reading(0.97, -4.03, span=2)], [])
    for fragment in "GBP", "2016-06-24", "97%", "-8.16% over the 2 days", "-4.03", "VaR is 3.25%":
        assert fragment in alert.message
    assert alert.id == evaluate(HighExposure(), DAY, [reading(0.9, -1)], [])[0].id
    assert alert.id != evaluate(HighExposure(), DAY, [reading(0.9, -1, market="EUR")], [])[0].id


def test_an_alert_does_not_outlive_its_market():
    firing = evaluate(HighExposure(), DAY, [reading(0.97, -4)], [])
    assert [a.state for a in evaluate(HighExposure(), DAY + timedelta(30), [], firing)] == [
        "resolved"
    ]
