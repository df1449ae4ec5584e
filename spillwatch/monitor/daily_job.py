"""``update`` as cron runs it: collect, publish, deliver."""

from collections.abc import Callable
from datetime import date
from functools import partial

from spillwatch.errors import SpillwatchError
from spillwatch.monitor import cycle
from spillwatch.monitor.courier import couriers, deliver_all
from spillwatch.monitor.display import show_alerts
from spillwatch.monitor.progress import bars
from spillwatch.monitor.terminal import say
from spillwatch.monitor.timetable import Timetable
from spillwatch.monitor.workspace import Workspace
from spillwatch.storage.database import StorageError


def run(workspace: Workspace, until: date | None, scheduled: bool) -> None:
    """If ``scheduled``, decide as ``serve`` does. The outbox is delivered whatever else fails."""
    carriers, published, problems = couriers(workspace), [], []

    def show(day: cycle.Day) -> None:
        if day.published:
            published.append(day.results.checkpoint.date)
            say(f"Published {published[-1]}.")
            show_alerts(day.alerts)

    try:
        if scheduled:
            from spillwatch.monitor.evening import Evening

            looked, problems = workspace.clock(), _collect_what_there_is(workspace)
            Evening(workspace, carriers, settle=0).run(looked, bars, show)
        else:
            _collect(workspace)
            for day in cycle.update(workspace, until, bars):
                show(day)
        if not published:
            say("Nothing new to publish.")
    finally:
        problems += deliver_all(carriers)
    if problems:
        raise SpillwatchError("; ".join(problems))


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
