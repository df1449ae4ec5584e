"""The timetable on APScheduler. Its jobs only wake the workers, so a repeat does no harm."""

from collections.abc import Callable
from datetime import datetime

from apscheduler.schedulers.base import BaseScheduler
from apscheduler.triggers.base import BaseTrigger

from spillwatch.monitor.workspace.timetable import Timetable


class _Moments(BaseTrigger):  # type: ignore[misc]
    """The library's cron trigger skips or repeats some times of day when the clocks change."""

    def __init__(self, timetable: Timetable) -> None:
        self._timetable = timetable

    def get_next_fire_time(self, previous: datetime | None, now: datetime) -> datetime:
        return self._timetable.next_moment(previous or now)


def add_jobs(
    scheduler: BaseScheduler,
    timetable: Timetable,
    on_moment: Callable[[], None],
    on_poll: Callable[[], None],
) -> None:
    """``on_moment`` runs at each opening, cut-off and refit time, however late that has to be."""
    however_late = {"misfire_grace_time": None, "coalesce": True}
    scheduler.add_job(on_moment, _Moments(timetable), **however_late)
    scheduler.add_job(on_poll, "interval", seconds=timetable.schedule.poll, **however_late)
