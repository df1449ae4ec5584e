"""Alertmanager is told to end just what it was told to start."""

from datetime import UTC, date, datetime, timedelta
from itertools import count

import pytest

from spillwatch.alerts import routing
from spillwatch.monitor.cycle import delivery
from spillwatch.records import Alert
from spillwatch.storage import outbox

NOW = datetime(2025, 12, 1, tzinfo=UTC)


@pytest.fixture
def tell(desk, hook):
    """One message from a new process, a day after the last. Returns the first post after it."""
    desk.configure(channels={"am": {"type": "alertmanager", "url": hook.url}})
    turns = count()

    def tell(day, state, severity="warning"):
        now, when, seen = NOW + timedelta(next(turns)), date(2025, 12, day), len(hook.requests)
        alert = Alert(f"{day}{state}", when, "var_breach", "M01", severity, state, 1, "a loss")
        workspace, stored = desk.open(lambda: now), [alert] * (state != "retracted")
        with workspace.database.writing() as connection:
            outbox.add_past(connection, stored, [routing.message("", "am", when, [alert])], now)
        delivery.senders(workspace)[0].deliver()
        return [
            (one["labels"]["severity"], day_of(one["startsAt"]), day_of(one["endsAt"]))
            for post in hook.documents()[seen : seen + 1]
            for one in post
        ]

    return tell


def day_of(moment):
    return (datetime.fromisoformat(moment) - NOW).days


def test_an_alert_starts_once_and_has_no_twin(tell):
    assert tell(1, "firing") == [("warning", 0, 6)]
    assert tell(2, "firing") == [("warning", 0, 7)]
    assert tell(3, "firing", "critical") == [("warning", 0, 2), ("critical", 2, 8)]
    assert tell(4, "resolved") == [("critical", 2, 3)]
    assert tell(5, "resolved") == []


def test_the_retraction_of_an_earlier_day_leaves_todays_alert(tell, hook):
    tell(1, "firing"), tell(2, "resolved"), tell(3, "firing")
    assert tell(1, "retracted") == [("warning", 2, 9)]  # the reminder


def test_a_renamed_market_ends_under_its_old_name(fitted, closes, hook):
    route = {"type": "alertmanager", "url": hook.url, "rules": ["high_exposure"]}
    fitted.configure(channels={"am": route | {"markets": ["M02"]}})
    fitted.ingest(closes.iloc[:-2]), fitted("update"), fitted("rename", "M02", "Zed")
    fitted("update")
    old, new = hook.documents()[-1]
    assert (old["labels"]["market"], new["labels"]["market"]) == ("M02", "Zed")
    assert old["endsAt"] <= datetime.now(UTC).isoformat() < new["endsAt"]
