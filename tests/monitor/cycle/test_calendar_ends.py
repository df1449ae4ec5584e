"""Past the end of an exchange's calendar, and with the config's own holidays."""

from datetime import UTC, date, datetime, time, timedelta

import exchange_calendars
import numpy as np
import pandas as pd
import pytest
import time_machine

from spillwatch.ingest import calendars
from spillwatch.monitor.intake.samples import simulated_closes
from tests.servers import samples

EXCHANGES = exchange_calendars.get_calendar_names(include_aliases=False)
IN_CI = "XSHG", "XDFM", "XSAU"  # the last trades from Sunday to Thursday


def evening(day):
    return time_machine.travel(datetime.combine(day, time(23, 0), UTC))


def fitted_before_the_end(desk, exchange):
    """Published up to the last session but one. Returns the closes, with six days after the end."""
    last = calendars._kind(exchange).bound_max() or pd.Timestamp("2030-12-31")
    calendar = calendars._kind(exchange)(start=(last - timedelta(300)).date(), end=last.date())
    sessions = calendar.sessions[-110:]
    week = set(sessions[-40:].day_of_week.value_counts().loc[lambda n: n > 3].index)
    after = [day for day in pd.date_range(last.date(), periods=15)[1:] if day.weekday() in week][:6]
    if not calendar.bound_max():  # it has no end, and so knows the next holidays too
        after = type(calendar)(start="2031-01-01", end="2031-02-01").sessions[:6]
    closes = simulated_closes(3, 116, 1).set_axis(sessions.append(pd.DatetimeIndex(after)))
    desk.configure(
        markets={market: {"exchange": exchange} for market in closes},
        schedule={"at": "21:00", "cutoff": "23:30"},
    )
    with evening(closes.index[108]):
        desk.ingest(closes.iloc[:109].rename_axis("date"))
        said = desk("fit", "--set=contagion.burn=20", "--set=contagion.draws=20").err
    assert (f"calendar of {exchange} ends on" in said) == bool(calendar.bound_max())
    return closes.rename_axis("date")


@pytest.mark.parametrize(
    "exchange",
    [name if name in IN_CI else pytest.param(name, marks=pytest.mark.slow) for name in EXCHANGES],
)
def test_a_workspace_keeps_publishing(desk, exchange):
    closes = fitted_before_the_end(desk, exchange)
    for rows in slice(109, 111), slice(111, 116):
        with evening(closes.index[rows][-1]):  # before the cut-off, so the day must count as due
            desk.ingest(closes.iloc[rows])
            said = desk("update", "--scheduled").err + desk("status").out
    assert [*desk.table("cycles")["date"]] == [str(day.date()) for day in closes.index[108:]]
    assert desk.table("alerts").query("rule == 'stale_data'").empty
    assert not {"held", "holiday"} & {*desk.table("quality")["flag"]}
    ended = said.count(f"The calendar of {exchange} ended on")
    assert ended == 2 * bool(calendars._kind(exchange).bound_max())


def test_the_configs_holidays(desk):
    closes = fitted_before_the_end(desk, "XSHG")
    last, first, second = (day.date() for day in closes.index[109:112])

    def due(**own):
        desk.configure(calendars={"XSHG": own})
        with evening(last):
            figures, said = samples(desk("metrics").out), desk("status").out
        deadline, end = (
            datetime.fromtimestamp(figures[key], UTC).date()
            for key in [("deadline_timestamp_seconds",), ("calendar_end_timestamp_seconds", "XSHG")]
        )
        return deadline, end, "calendar of XSHG" in said

    assert due() == (last, last, True)
    assert due(holidays=[last, str(first)]) == (second, last, True)
    saturday = first + timedelta(5 - first.weekday())
    week = [last + timedelta(n) for n in range((saturday - last).days)]
    until = date(last.year + 1, 12, 31)
    assert due(holidays=week, trading_days=[saturday], complete_until=until) == (
        saturday,
        until,
        False,
    )
    for own, message in (
        ("calendars.XSHE.holidays=[]", "no market names that exchange; those named are XSHG"),
        ("calendars.XSHG.holidays=['1 Jan']", "should be a date"),
        (f"calendars.XSHG.trading_days=[{last}]", "both a holiday and a trading day"),
    ):
        assert message in desk("status", f"--set={own}", status=2).err


def test_data_that_begin_long_after_the_end():
    calendar = calendars.build("XSAU", date(2040, 1, 1), date(2041, 12, 31))
    days = np.arange("2040-01-01", "2040-01-08", dtype="datetime64[D]")  # from a Sunday
    assert not np.any(calendars.known(calendar, days))
    assert [*calendars.in_week(calendar, days)] == [True] * 5 + [False] * 2
    assert not calendars.notices([calendar], calendars.end(calendar) - timedelta(32))
    assert calendars.notices([calendar], calendars.end(calendar) - timedelta(31))
