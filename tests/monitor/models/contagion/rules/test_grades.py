"""``unusual_move`` and ``hindsight``, beside ``high_exposure``."""

from dataclasses import replace
from datetime import date

import pytest

from spillwatch.alerts.facts import Absence, Facts, Reading, Revision, Risk
from spillwatch.monitor.config.schema import Alerts
from spillwatch.monitor.models.contagion import rules
from spillwatch.monitor.models.contagion.rules import hindsight
from spillwatch.monitor.models.contagion.rules.high_exposure import HighExposure
from spillwatch.records import Silence, is_silenced

DAY, BEFORE = date(2022, 2, 24), date(2022, 2, 22)
CALM = Reading("HU", 0.05, -0.1, -3.2, 1, 4.0, normal_exposure=-3.0, own_risk=0.8)


def evaluate(reading, firing=(), revisions=(), **tables):
    facts = Facts(
        DAY,
        [reading],
        {("HU", 0.99): Risk(4.0, 5.0)},
        {},
        {"HU": Absence(0, True)},
        {},
        None,
        1.0,
        500.0,
        0,
        scatter=1.9,
        revisions=revisions,
    )
    return rules.evaluate(Alerts.model_validate(tables), facts, firing)


def rows(*arguments, **tables):
    return [(alert.rule, alert.state) for alert in evaluate(*arguments, **tables)]


@pytest.mark.parametrize(
    ("changes", "fires"),
    [
        ({"day_return": -7.1}, True),
        ({"day_return": -6.9}, False),
        ({"day_return": 4.1}, True),  # against the market
        ({"day_return": 3.9}, False),
        ({"day_return": 0.0, "normal_exposure": -9.0}, False),  # it stood still in a crash
        ({"day_return": -3.9, "own_risk": 0.01}, False),  # a peg's wobble
        ({"day_return": None}, False),
    ],
)
def test_an_unusual_move_is_large_beside_exposure_and_own_risk(changes, fires):
    assert rows(replace(CALM, **changes)) == [("unusual_move", "firing")] * fires


def test_its_settings_hold_by_market_and_direction():
    fall, rise = replace(CALM, day_return=-6.0), replace(CALM, day_return=5.0)
    assert rows(fall, unusual_move={"markets": {"HU": {"deviations": 3.0}}})
    assert rows(rise) and not rows(rise, unusual_move={"direction": "down"})
    assert not rows(rise, unusual_move={"enabled": False})


def test_a_move_gets_one_grade_and_each_message_says_which():
    move = replace(CALM, day_return=-11.0)
    (unusual,) = evaluate(move)
    assert (unusual.severity, unusual.value) == ("warning", pytest.approx(10))
    assert "no clear contagion" in unusual.message and "1.9 times" in unusual.message
    exposed, ended = evaluate(replace(move, p_high=0.85, effect=-4.0), [unusual])
    assert exposed.rule == "high_exposure" and "points to contagion" in exposed.message
    assert (ended.rule, ended.state) == ("unusual_move", "resolved")
    assert rows(CALM, [unusual]) == [("unusual_move", "resolved")]
    assert not rows(replace(CALM, day_return=None), [unusual])


def test_hindsight_takes_only_days_that_have_crossed():
    late = Revision("HU", BEFORE, 0.85, -1.2, 0.4, -0.6)
    others = [
        late._replace(p_high=0.7),
        late._replace(effect=0.3),
        late._replace(published_p_high=0.9),
    ]
    assert hindsight.crossed(HighExposure(), [late, *others]) == [late]
    assert not hindsight.crossed(HighExposure(markets={"HU": {"enabled": False}}), [late])

    (alert,) = evaluate(CALM, revisions=[late, late._replace(day=date(2022, 2, 23))])
    assert (alert.rule, alert.date, alert.value) == ("hindsight", DAY, 0.85)
    assert "in hindsight" in alert.message and "85% (40% on that evening)" in alert.message
    assert "2022-02-22" in alert.message and "2022-02-23" in alert.message
    assert rows(CALM, [alert]) == [("hindsight", "resolved")]
    assert is_silenced(alert, [Silence(1, "HU", "high_exposure", DAY, "")])
    assert not is_silenced(alert, [Silence(1, "HU", "unusual_move", DAY, "")])
