"""One look at the schedule: publish what is ready, and raise the alarm for what is overdue."""

import logging
from collections.abc import Callable, Sequence
from datetime import date, datetime

from spillwatch.alerts import stale_data
from spillwatch.errors import SpillwatchError
from spillwatch.monitor import cycle
from spillwatch.monitor.courier import Courier
from spillwatch.monitor.dispatch import to_channels
from spillwatch.monitor.models.switches import runs_daily
from spillwatch.monitor.progress import Progress
from spillwatch.monitor.readiness import Backlog, Gate, Verdict
from spillwatch.monitor.timetable import Timetable
from spillwatch.monitor.workspace import Workspace
from spillwatch.storage import outbox

_NO_CLOSES = "no usable closes have arrived"
_NAMED = 10  # late markets in a log line
_log = logging.getLogger(__name__)


class Evening:
    """It can be asked at any time and any number of times; only the state and the clock decide."""

    def __init__(self, workspace: Workspace, couriers: Sequence[Courier], settle: float) -> None:
        self._workspace, self._couriers = workspace, {one.name: one for one in couriers}
        self._timetable = Timetable(workspace.config.schedule)
        self._gate = Gate(self._timetable, settle)
        self._read: tuple[object, Backlog] | None = None
        self._daily = True  # whether the contagion model is on; it is read with the backlog
        self._waiting: object = None
        self.cleared: date | None = None  # all closes up to this date are in, or given up
        self._alarmed: date | None = None  # the last overdue date that went round the outbox

    def run(
        self,
        looked: datetime | None,
        progress: Progress,
        each: Callable[[cycle.Day], None],
        stuck: str | None = None,
    ) -> Verdict:
        """``looked`` is as for the `Gate`, and ``each`` is told of every committed day.

        ``stuck`` says why closes that have arrived are not stored. No day goes out without them.
        """
        try:
            if stuck:
                raise SpillwatchError(stuck)
            backlog = self._backlog()
        except SpillwatchError as error:
            if self._read:  # what was last seen still says when a day is due
                self._alarm(self._read[1], self._verdict(self._read[1], looked), str(error))
            raise
        verdict = self._verdict(backlog, looked)
        self.cleared = verdict.until or backlog.published or self.cleared
        if not self._daily:
            return verdict
        if verdict.until:
            try:
                for day in cycle.update(self._workspace, verdict.until, progress):
                    each(day)
            except Exception as error:
                self._alarm(backlog, verdict, f"the cycle fails ({error})")
                raise
            backlog = self._backlog()
        self._alarm(backlog, verdict, _NO_CLOSES)
        if verdict.waiting and verdict.waiting != self._waiting:
            day_due, missing = verdict.waiting
            names = ", ".join(missing[:_NAMED]) + " and others" * (len(missing) > _NAMED)
            cutoff = self._timetable.cutoff(day_due).isoformat(timespec="minutes")
            _log.info("%s waits for %s; its cut-off is %s", day_due, names or "others", cutoff)
        self._waiting = verdict.waiting
        return verdict

    def _verdict(self, backlog: Backlog, looked: datetime | None) -> Verdict:
        return self._gate.verdict(backlog, self._workspace.clock(), looked)

    def _backlog(self) -> Backlog:
        signature = self._workspace.database.signature()
        if not self._read or self._read[0] != signature:
            self._daily = runs_daily(self._workspace)
            self._read = signature, Backlog.of(self._workspace)
        return self._read[1]

    def _alarm(self, backlog: Backlog, verdict: Verdict, cause: str) -> None:
        """If the database is what fails, the messages go straight to the couriers."""
        workspace, day = self._workspace, verdict.overdue
        if not (self._daily and day and backlog.published and day > backlog.published):
            return
        database, failure = workspace.database.waiting(5), None
        try:
            standing = outbox.standing(database)
        except SpillwatchError as error:
            standing, failure = outbox.Standing([], set(), []), error
        alerts = stale_data.overdue(
            workspace.config.alerts.stale_data,
            day,
            backlog.published,
            workspace.secrets.hide(cause),
            bool(backlog.data.calendars) or cause != _NO_CLOSES,
            standing.firing,
        )
        if not alerts:
            return
        messages = to_channels(workspace, day, alerts, standing)
        try:
            if not failure:
                outbox.raise_now(database, alerts, messages, workspace.clock())
        except SpillwatchError as error:
            failure = error
        if self._alarmed != day:
            _log.warning("%s", alerts[0].message, extra={"fields": {"event": "overdue"}})
            for message in messages if failure else ():
                self._couriers[message.channel].unstored.append(message)
                self._alarmed = day
