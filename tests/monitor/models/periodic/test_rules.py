from datetime import date, timedelta
from math import nan

import pytest

from spillwatch.alerts.measures import Figure
from spillwatch.monitor.models.efficiency.rules import Inefficiency
from spillwatch.monitor.models.integration.rules import IntegrationChange
from spillwatch.monitor.models.regional.rules import VolatileFactor
from spillwatch.monitor.models.synchronization.rules import LeaderInCrisis


def change(value, low, high):
    return {"fmi_trend_change": Figure(value, low, high), "fmi_trend": Figure(0.6, 0.5, 0.7)}


def chances(**values):
    return {name: Figure(value, nan, nan) for name, value in values.items()}


@pytest.mark.parametrize(
    ("kind", "periods"),
    [
        (
            IntegrationChange,
            [
                change(0.02, 0.01, 0.03),
                change(-0.1, -0.2, -0.01),
                change(-0.1, -0.2, 0.005),
                change(0, -0.1, 0.1),
            ],
        ),
        (
            Inefficiency,
            [{"degree": Figure(value, 0.1, 0.5)} for value in (0.01, 0.6, 0.7, 0.4)],
        ),
        (
            LeaderInCrisis,
            [
                chances(p_crisis=a, p_leads=b)
                for a, b in ((0.9, 0.2), (0.9, 0.8), (0.6, 0.1), (0.3, 0.8))
            ],
        ),
        (VolatileFactor, [chances(p_volatile=value) for value in (0.7, 0.85, 0.6, 0.2)]),
    ],
)
def test_a_rule_waits_fires_stands_and_resolves(kind, periods):
    firing, states = [], []
    for number, figures in enumerate(periods):
        day = date(2020, 1, 3) + timedelta(weeks=number)
        assert not kind().evaluate(day, {"A": figures}, [])
        assert len(kind(enabled=True).evaluate(day, {"B": {}}, firing)) == len(firing)
        rows = kind(enabled=True).evaluate(day, {"A": figures}, firing)
        firing += rows
        states.append([row.state for row in rows])
    assert states == [[], ["firing"], [], ["resolved"]]
