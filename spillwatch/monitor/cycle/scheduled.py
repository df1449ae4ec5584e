"""One look at the schedule: publish what is ready, and raise the alarm for what is overdue."""

import logging
from collections.abc import Callable, Sequence
from datetime import date, datetime

import numpy as np

from spillwatch.alerts.stale_data import StaleData, overdue
from spillwatch.errors import SpillwatchError
from spillwatch.monitor.cycle.amendments import Amendment, amend
from spillwatch.monitor.cycle.delivery import Sender
from spillwatch.monitor.cycle.evaluation import Outcome
from spillwatch.monitor.cycle.readiness import Decision, Gate
from spillwatch.monitor.cycle.run import Cycle
from spillwatch.monitor.models.enabled import enabled
from spillwatch.monitor.progress import Progress
from spillwatch.monitor.workspace import Workspace
from spillwatch.monitor.workspace.messages import to_channels
from spillwatch.monitor.workspace.timetable import Backlog, Timetable
from spillwatch.records import DAILY_MODEL, listed
from spillwatch.storage import outbox

_NO_CLOSES = "no usable closes have arrived"
_log = logging.getLogger(__name__)


class ScheduledCycle:
    """It can be asked at any time and any number of times; only the state and the clock decide."""

    def __init__(self, workspace: Workspace, senders: Sequence[Sender], settle: float) -> None:
        self._workspace, self._senders = workspace, {one.name: one for one in senders}
        self._timetable = Timetable(workspace.config.schedule)
        self._gate = Gate(self._timetable, settle)
        self._read: tuple[object, Backlog] | None = None
        self._models = [DAILY_MODEL]  # those that are on; they are read with the backlog
        self._loaded: dict[object, Cycle] = {}  # the last day's, by the database's state after it
        self._waiting: object = None
        self._amended: object = None  # the database's state when the past was last looked at
        self.cleared: date | None = None  # all closes up to this date are in, or given up
        self._alarmed: date | None = None  # the last overdue date that went round the outbox

    def use(self, workspace: Workspace) -> None:
        """From the next run on, with another config."""
        if workspace is not self._workspace:
            self._workspace, self._loaded = workspace, {}
            self._read = self._read and (None, self._read[1])

    def run(
        self,
        looked: datetime | None,
        progress: Progress,
        each: Callable[[Outcome | Amendment], object],
        stuck: str | None = None,
    ) -> Decision:
        """``looked`` is as for the `Gate`, and ``each`` is told of every committed day.

        ``stuck`` says why closes that have arrived are not stored. No day goes out without them.
        """
        try:
            if stuck:
                raise SpillwatchError(stuck)
            if (signature := self._workspace.database.signature()) != self._amended:
                amend(self._workspace, each)
                self._amended = signature
            backlog = self._backlog()
        except SpillwatchError as error:
            if self._read:  # what was last seen still says when a day is due
                decision = self._gate.decide(self._read[1], self._workspace.clock(), looked)
                self._alarm(self._read[1], decision, str(error))
            raise
        decision = self._gate.decide(backlog, self._workspace.clock(), looked)
        cleared = decision.until or backlog.published or self.cleared
        if DAILY_MODEL not in self._models:
            self.cleared = cleared
            return decision
        try:
            if decision.until:
                cycle = Cycle(self._workspace, decision.until, progress)
                for outcome in cycle.update(DAILY_MODEL, self._models[1:]):
                    each(outcome)
                self._loaded = {(cleared, self._workspace.database.signature()): cycle}
        except Exception as error:
            self._alarm(backlog, decision, f"the cycle fails ({error})")
            raise
        finally:
            self.cleared = cleared
        backlog = self._backlog()
        self._alarm(backlog, decision, _NO_CLOSES)
        if decision.waiting and decision.waiting != self._waiting:
            day_due, names = decision.waiting[0], listed(decision.waiting[1])
            cutoff = self._timetable.cutoff(day_due).isoformat(timespec="minutes")
            _log.info("%s waits for %s; its cut-off is %s", day_due, names or "others", cutoff)
        self._waiting = decision.waiting
        return decision

    def run_periodic(
        self, progress: Progress, each: Callable[[Outcome], object]
    ) -> list[SpillwatchError]:
        """The other models' turns, up to the date that `run` has cleared. Returns the failures."""
        loaded = self._loaded.pop((self.cleared, self._workspace.database.signature()), None)
        cycle = loaded or Cycle(self._workspace, self.cleared, progress)
        names = [name for name in self._models if name != DAILY_MODEL]
        return cycle.update_all(names, each) if self.cleared else []

    def _backlog(self) -> Backlog:
        signature = self._workspace.database.signature()
        if not self._read or self._read[0] != signature:
            self._models = enabled(self._workspace)
            self._read = signature, Backlog.of(self._workspace)
        return self._read[1]

    def _alarm(self, backlog: Backlog, decision: Decision, cause: str) -> None:
        """If the database is what fails, the messages go straight to the senders."""
        workspace, day, published = self._workspace, decision.overdue, backlog.published
        if not (DAILY_MODEL in self._models and day and published and day > published):
            return
        database, failure = workspace.database.waiting(5), None
        try:
            standing = outbox.standing(database)
        except SpillwatchError as error:
            standing, failure = outbox.Standing([], set(), []), error
        rule, told = workspace.config.alerts[StaleData], workspace.secrets.hide(cause)
        is_open, _ = backlog.data.only(backlog.expected).trading(np.array([day], "datetime64[D]"))
        certain = bool(is_open.any()) or cause != _NO_CLOSES
        if not (alerts := overdue(rule, day, published, told, certain, standing.firing)):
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
                self._senders[message.channel].unstored.append(message)
                self._alarmed = day
