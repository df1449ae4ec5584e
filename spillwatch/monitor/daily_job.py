"""``update`` as cron runs it: collect, publish, deliver."""

from collections.abc import Callable
from datetime import date
from functools import partial

from spillwatch.errors import InputError, SpillwatchError
from spillwatch.monitor import cycle
from spillwatch.monitor.courier import couriers, deliver_all
from spillwatch.monitor.display import show_alerts
from spillwatch.monitor.failures import noted
from spillwatch.monitor.models import cycle as periodic
from spillwatch.monitor.models.switches import runs_daily
from spillwatch.monitor.progress import bars
from spillwatch.monitor.terminal import say
from spillwatch.monitor.timetable import Timetable
from spillwatch.monitor.workspace import Workspace
from spillwatch.storage.database import StorageError


def run(workspace: Workspace, until: date | None, scheduled: bool) -> None:
    """If ``scheduled``, decide as ``serve`` does. The outbox is delivered whatever else fails."""
    carriers, published = couriers(workspace), []
    failures: list[SpillwatchError] = []

    def show(day: cycle.Day) -> None:
        if day.published:
            published.append(day.results.checkpoint.date)
            say(f"Published {published[-1]}.")
            show_alerts(day.alerts)

    def advance(model: str) -> None:
        for period in periodic.update(workspace, model, until, bars):
            if period.published:
                published.append(period.findings.checkpoint.date)
                say(f"Published {model} for {published[-1]}.")
                show_alerts(period.alerts)

    try:
        if scheduled:
            from spillwatch.monitor.evening import Evening

            looked, evening = workspace.clock(), Evening(workspace, carriers, settle=0)
            failures += map(SpillwatchError, _collect_what_there_is(workspace))
            with noted(failures):
                evening.run(looked, bars, show)
            until = evening.cleared
        else:
            _collect(workspace)
            with noted(failures):
                for day in cycle.update(workspace, until, bars) if runs_daily(workspace) else ():
                    show(day)
        if (until or not scheduled) and not any(isinstance(f, StorageError) for f in failures):
            failures += periodic.each_model(workspace, advance)
        if not published and not failures:
            say("Nothing new to publish.")
    finally:
        failures += map(SpillwatchError, deliver_all(carriers))
    if failures:
        is_input = all(isinstance(failure, InputError) for failure in failures)
        raise (InputError if is_input else SpillwatchError)("; ".join(map(str, failures)))


def _collect(workspace: Workspace) -> None:
    """Any failure stops the run, as a day would otherwise go out without those closes."""
    if workspace.config.sources:
        from spillwatch.monitor.intake import collect
        from spillwatch.monitor.intake_report import show_intake

        if taken := collect(workspace, date.today()):
            show_intake(taken)
    _drain(workspace)


def _collect_what_there_is(workspace: Workspace) -> list[str]:
    from spillwatch.monitor import intake

    intake.check_sources(workspace)
    timetable, now, problems = Timetable(workspace.config.schedule), workspace.clock(), []
    days = timetable.today(now), timetable.last_opened(now)
    steps: list[Callable[[], list[str] | None]] = [
        *(
            partial(intake.collect_leniently, workspace, name, *days)
            for name in workspace.config.sources
        ),
        partial(_drain, workspace),
    ]
    for step in steps:
        try:
            problems += step() or []
        except StorageError:
            raise  # closes that have arrived are not stored, and no day may go out without them
        except SpillwatchError as error:
            problems.append(str(error))
    return problems


def _drain(workspace: Workspace) -> None:
    if workspace.config.kafka.reads:
        from spillwatch.monitor.feed import Feed

        Feed(workspace).drain()
