"""The timetable and the gate, under a fake clock."""

from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
import time_machine
from apscheduler.executors.debug import DebugExecutor
from apscheduler.schedulers.base import BaseScheduler

from spillwatch.ingest import calendars
from spillwatch.ingest.frames import from_frame
from spillwatch.ingest.market_data import MarketData
from spillwatch.monitor.config.service import Schedule
from spillwatch.monitor.cycle import fits
from spillwatch.monitor.cycle.readiness import RATES, Decision, Gate
from spillwatch.monitor.cycle.run import Cycle
from spillwatch.monitor.cycle.scheduled import ScheduledCycle
from spillwatch.monitor.cycle.update import update
from spillwatch.monitor.intake import store
from spillwatch.monitor.intake.samples import simulated_closes
from spillwatch.monitor.progress import silent
from spillwatch.monitor.service.scheduler import add_jobs
from spillwatch.monitor.workspace.timetable import Backlog, Timetable
from spillwatch.storage import checkpoints
from tests.desks import QUICK_MODELS, day

WEEK = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
NEW_YEAR = datetime(2025, 1, 1, tzinfo=UTC)


class Stepped(BaseScheduler):
    """APScheduler without its thread."""

    def wakeup(self):
        pass

    def shutdown(self, wait=True):
        pass


def run_year(timetable, on_moment, down=()):
    """Jump from each alarm to the next, five seconds late, and over the ``down`` period."""
    with time_machine.travel(NEW_YEAR, tick=False) as clock:
        scheduler = Stepped(timezone=UTC, executors={"default": DebugExecutor()})
        failures = []
        scheduler.add_listener(lambda event: failures.append(getattr(event, "exception", None)))
        add_jobs(scheduler, timetable, lambda: on_moment(datetime.now(UTC)), lambda: None)
        scheduler.start()
        while datetime.now(UTC) < NEW_YEAR + timedelta(369):
            clock.shift(scheduler._process_jobs() + 5)
            if down and down[0] <= datetime.now(UTC) < down[1]:
                clock.move_to(down[1])
        assert not any(failures)


def backlog(values, published, **changes):
    data = MarketData(values, dict.fromkeys(values, "prices"), changes.pop("calendars", {}))
    return Backlog(published, data, list(values), **changes)


@pytest.mark.parametrize(
    ("zone", "at", "cutoff", "exchange"),
    [
        ("Europe/London", "18:00", "22:00", "XLON"),
        ("Europe/Berlin", "02:30", "03:15", None),  # skipped in March, and twice in October
        ("America/Santiago", "23:30", "00:15", None),  # its clocks change at midnight
    ],
)
def test_a_year_runs_each_trading_day_once_and_on_time(zone, at, cutoff, exchange):
    timetable = Timetable(Schedule(timezone=zone, at=at, cutoff=cutoff, days=WEEK, poll=86400.0))
    days, known = pd.date_range("2025-01-02", "2025-12-31", unit="us"), {}
    if exchange:
        known = dict.fromkeys("AB", calendars.build(exchange, date(2024, 1, 1), date(2026, 12, 31)))
        days = days[days.isin(known["A"].sessions)]
    closes = pd.DataFrame(1.0, days, ["A", "B"])
    closes.iloc[::3, 1] = np.nan
    gate, ran = Gate(timetable, 0), {date(2025, 1, 1): None}

    def on_moment(now):
        arrived = closes.loc[: pd.Timestamp(timetable.last_opened(now))]
        published = max(ran)
        if until := gate.decide(backlog(arrived, published, calendars=known), now, now).until:
            (one,) = days[(days.date > published) & (days.date <= until)]
            ran[one.date()] = now

    run_year(timetable, on_moment)
    assert list(ran)[1:] == list(days.date)
    odd = []
    for one, late in zip(days.date, closes["B"].isna(), strict=True):
        if f"{ran[one].astimezone(ZoneInfo(zone)):%H:%M}" != (cutoff if late else at):
            odd.append(one)
    assert len(odd) <= 1  # the night that has no such time


@pytest.mark.slow
def test_a_year_of_real_cycles_with_a_week_of_downtime(desk):
    closes = simulated_closes(markets=3, days=380, seed=1)
    closes.iloc[-200::7, 0] = np.nan
    desk.ingest(closes.loc[:"2024-12-31"])
    desk("fit")
    desk.configure(
        schedule={"timezone": "Europe/Berlin", "at": "18:00", "cutoff": "02:30", "poll": 86400}
    )
    workspace, ran = desk.open(), []
    cycle, timetable = ScheduledCycle(workspace, [], 0), Timetable(workspace.config.schedule)

    def on_moment(now):
        final = timetable.last_opened(now)
        store.store_table(workspace, from_frame(closes.loc[: pd.Timestamp(final)], "prices"))
        cycle.run(now, silent, lambda one: ran.append(one.results.checkpoint.date))

    run_year(timetable, on_moment, (NEW_YEAR + timedelta(85), NEW_YEAR + timedelta(92)))
    assert ran == list(closes.loc["2025":].index.date)


def moment(text):
    return datetime.fromisoformat(f"2025-06-{text}Z")


MONDAY, TUESDAY, WEDNESDAY = (date(2025, 6, number) for number in (2, 3, 4))
BOTH = pd.DataFrame(1.0, pd.date_range(MONDAY, WEDNESDAY), ["A", "B"])
HOLE = BOTH.assign(B=[1.0, np.nan, 1.0])


def decide(values, now, looked=None, **changes):
    gate = Gate(Timetable(Schedule()), 0)
    return gate.decide(backlog(values, MONDAY, **changes), moment(now), moment(looked or now))


def test_the_gate():
    assert decide(BOTH[:2], "03 17:00") == Decision(TUESDAY)
    assert decide(BOTH, "02 17:00").until == TUESDAY  # nowhere is it Wednesday yet
    assert decide(HOLE, "03 23:29") == Decision(waiting=(TUESDAY, ["B"]))
    assert decide(HOLE, "03 23:30") == Decision(WEDNESDAY, TUESDAY)
    assert decide(HOLE, "04 09:00", looked="03 23:00") == Decision(
        None, None, (TUESDAY, ["B"]), True
    )
    assert decide(BOTH[:1], "08 12:00") == Decision(overdue=date(2025, 6, 6))
    assert decide(BOTH[:2], "03 22:00", rates_until=MONDAY).waiting == (TUESDAY, [RATES])


def test_old_days_wait_while_their_closes_are_still_arriving():
    gate, fewer = Gate(Timetable(Schedule()), 30), HOLE.assign(B=[1.0, np.nan, np.nan])
    for values, now, until in [
        (fewer, "12:00:00", None),
        (HOLE, "12:00:29", None),
        (HOLE, "12:00:58", None),
        (HOLE, "12:00:59", WEDNESDAY),
    ]:
        assert gate.decide(backlog(values, MONDAY), *[moment(f"20 {now}")] * 2).until == until


def test_a_new_day_waits_a_moment_for_an_older_one_that_was_given_up():
    gate, only_later = Gate(Timetable(Schedule()), 30), BOTH.drop(BOTH.index[1])
    for values, now, until in [
        (BOTH[:1], "10:00:00", None),
        (only_later, "12:00:00", None),
        (only_later, "12:00:30", WEDNESDAY),
    ]:
        assert gate.decide(backlog(values, MONDAY), *[moment(f"04 {now}")] * 2).until == until


def test_a_refit_is_due_by_the_schedule_or_by_the_models_health(fitted, closes):
    now, workspace = datetime.now(UTC), fitted.open()
    assert not fits.refit_reason(workspace, now + timedelta(8))  # there is no new day to fit
    fitted.ingest(closes.iloc[:-2])
    fitted("update", "--set=alerts.unconverged.enabled=false", "--until", day(closes, -4))
    assert not fits.refit_reason(workspace, now)
    assert "scheduled" in fits.refit_reason(workspace, now + timedelta(8))
    fitted("update")
    assert "unconverged" in fits.refit_reason(workspace, now)
    fitted.ingest(closes)
    fitted("fit", "--refit")
    assert fitted.table("cycles")["date"].max() == day(closes, -3)
    assert not fits.refit_reason(workspace, now)


def test_a_refit_catches_up_with_the_days_published_meanwhile(fitted, closes):
    fitted.ingest(closes)
    workspace, published = fitted.open(), []

    def progress(label, total):
        if not published:
            list(Cycle(workspace).update("contagion"))
            published.append(fitted.dump("signals", "forecasts", "alerts", "outcomes"))
        return silent(label, total)

    reseeded = replace(workspace, config=workspace.config.model_copy(update={"seed": 4}))
    fits.refit(reseeded, "contagion", progress)
    assert published == [fitted.dump("signals", "forecasts", "alerts", "outcomes")]
    assert checkpoints.load(workspace.database, "contagion").date == closes.index[-1].date()
    assert fitted.table("history")["date"].nunique() == len(closes) - 1


def test_without_the_daily_model_a_period_waits_for_its_last_closes(desk):
    closes = simulated_closes(3, 400, 1).loc[:"2025-12-26"]
    weekly = QUICK_MODELS["efficiency"] | {"enabled": True}
    desk.configure(contagion={"enabled": False}, efficiency=weekly)
    desk.ingest(closes.assign(M03=closes["M03"].iloc[:-1]))
    workspace = desk.open(lambda: datetime(2025, 12, 26, 22, tzinfo=UTC))
    update(workspace, None, True, silent, id)
    assert desk.table("cycles").empty
    desk.ingest(closes)
    update(workspace, None, True, silent, id)
    assert desk.table("cycles")[["date", "model"]].to_numpy().tolist() == [
        ["2025-12-26", "efficiency"]
    ]
