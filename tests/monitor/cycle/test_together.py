"""Models whose dates fall together share one load, one transaction and one message."""

import pytest

from spillwatch.monitor.cycle.run import Cycle
from spillwatch.monitor.models.efficiency import estimate
from spillwatch.monitor.workspace import stored_data
from tests.desks import QUICK_MODELS, crashing_closes

FRIDAY = "2025-12-26"


@pytest.fixture
def eve(desk, hook):
    """On Friday, one daily rule and one weekly rule fire."""
    closes = crashing_closes(300).loc[:FRIDAY]
    returns = 100 * closes.apply("log").diff().iloc[1:]
    for row in range(len(returns) - 150, len(returns)):
        returns.iloc[row, 0] = 0.5 + 0.01 * (row % 3)  # a trend that a weekly model can foresee
    desk.configure(
        efficiency=QUICK_MODELS["efficiency"] | {"coverage": 0.5},
        channels={"desk": {"type": "webhook", "url": hook.url}},
    )
    desk.ingest(returns.iloc[:-1], "--kind=returns")
    desk("fit")
    desk("fit", "--model=efficiency")
    desk("update")
    hook.requests.clear()
    desk.ingest(returns, "--kind=returns")
    desk.configure(alerts={"inefficiency": {"enabled": True}, "risk_limit": {"var": 0.01}})
    return desk


def published(desk):
    return set(desk.table("cycles").query("date == @FRIDAY")["model"])


def test_one_message_from_one_load(eve, hook, monkeypatch):
    loads, load = [], stored_data.load
    monkeypatch.setattr(stored_data, "load", lambda one: loads.append(one) or load(one))
    eve("update")
    (message,) = hook.documents()
    assert {alert["rule"] for alert in message["alerts"]} >= {"inefficiency", "risk_limit"}
    assert len(loads) == 1 and published(eve) == {"contagion", "efficiency"}


def test_the_day_waits_for_no_other_models_lock_or_cold_fit(eve):
    workspace = eve.open()
    with workspace.model_lock("efficiency"):
        (only,) = Cycle(workspace).update("contagion", ["efficiency"])
    assert only.published and published(eve) == {"contagion"}
    assert "Published efficiency" in eve("update").out


@pytest.mark.slow
def test_nor_for_a_pair_that_has_just_gained_enough_periods(desk):
    closes = crashing_closes(560).loc[:FRIDAY].iloc[:, :3]
    closes.loc[:"2024-10-17", "M01"] = None
    closes.loc["2025-03-03":"2025-03-07", "M03"] = None  # so the reference lacks two of its weeks
    pairs = QUICK_MODELS["synchronization"] | {"reference": "M03"}
    desk.configure(synchronization=pairs)
    desk.ingest(closes.iloc[:-1])
    desk("fit")
    assert "M01 is left out, as it shares 59" in desk("fit", "--model=synchronization").err
    desk.ingest(closes)
    (only,) = Cycle(desk.open()).update("contagion", ["synchronization"])
    assert only.published and "Published synchronization" in desk("update").out


def test_a_cold_fit_comes_after_the_day(eve, hook):
    assert "Refitting efficiency" in eve("update", "--set=efficiency.lags=2").err
    first, second = ({alert["rule"] for alert in one["alerts"]} for one in hook.documents())
    assert "risk_limit" in first and second == {"inefficiency"}


@pytest.mark.parametrize("fault", ["estimate", "rows"])
def test_the_day_goes_out_beside_a_model_that_fails(eve, monkeypatch, fault):
    sound = estimate.estimate

    def faulty(settings, job):
        if fault == "estimate":
            raise FloatingPointError("on purpose")
        sound(settings, job)
        job.add_point("spoiled", "", float("nan"))

    monkeypatch.setattr(estimate, "estimate", faulty)
    error = eve("update", status=1).err
    assert ("efficiency broke down" if fault == "estimate" else "efficiency: Constraint") in error
    assert published(eve) == {"contagion"}
