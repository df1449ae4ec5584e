"""The service's parts, and who wakes whom."""

import logging
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from typing import TYPE_CHECKING

from spillwatch.errors import InputError, noted, raise_any
from spillwatch.ingest.download import LONGEST_PAUSE
from spillwatch.ingest.options import Source
from spillwatch.monitor.config.schema import Config
from spillwatch.monitor.cycle import fits
from spillwatch.monitor.cycle.amendments import Amendment
from spillwatch.monitor.cycle.delivery import Sender, senders
from spillwatch.monitor.cycle.evaluation import Outcome
from spillwatch.monitor.cycle.scheduled import ScheduledCycle
from spillwatch.monitor.intake import store
from spillwatch.monitor.models.enabled import enabled
from spillwatch.monitor.service import heap
from spillwatch.monitor.service.reload import ConfigWatcher, check_exchanges
from spillwatch.monitor.service.state import ServiceState
from spillwatch.monitor.service.worker import Backoff, Stopped, Worker, heartbeat
from spillwatch.monitor.workspace import Workspace
from spillwatch.monitor.workspace.timetable import Timetable
from spillwatch.records import DAILY_MODEL, Tick
from spillwatch.storage.database import StorageError

if TYPE_CHECKING:  # a service without Kafka does not load its library
    from spillwatch.monitor.intake.kafka import Feed, Group

_WATCH = 0.2  # seconds between looks at the database's file
_HEAD_START = 0.6  # seconds in which the cycle and the senders have the database to themselves
_SETTLING = 1.0  # seconds between the gate's decisions, while it waits for quiet
_REMINDER = 60.0  # seconds between posts of the standing alerts to Alertmanager
_PATIENCE = 15.0  # seconds that a held database is waited for, before a part reports it
_HUNG = timedelta(minutes=15)  # after which a day no longer waits to hear from a source
_SLACK = 30.0  # seconds that a part may work, beyond its waits for others, before it is stuck
_SAMPLING = 900.0  # the same between two steps of a model, which may be compiled meanwhile
_log = logging.getLogger(__name__)


class Service:
    """Every part reads the database for its orders, so a restart or a restore needs no care."""

    def __init__(self, workspace: Workspace, overrides: Sequence[str] = ()) -> None:
        """Checks every setting and secret; starts nothing."""
        config = workspace.config
        patience = min(_PATIENCE, config.lock_timeout)
        workspace = replace(workspace, database=workspace.database.waiting(patience))
        self._workspace, self.timetable = workspace, Timetable(config.schedule)
        self.stopping, self.state = threading.Event(), ServiceState(workspace)
        self._signature: object = None
        self._unannounced = False  # a change that the senders have not been woken for
        self._untidy = self._published = self._frozen = False  # see `heap`
        self._began = workspace.clock()
        self._looked: dict[str, datetime | None] = {}  # when each input's last try began
        self._stuck: dict[str, str | None] = {}  # why an input has closes that it cannot store
        self._running = threading.Lock()  # held by the cycle

        check_exchanges(config)
        store.check_sources(workspace)
        found = senders(workspace)
        self._scheduled = ScheduledCycle(workspace, found, config.schedule.settle)
        self._sources = [
            self._input(f"sources.{name}", partial(self._collect, name), _longest_look(source))
            for name, source in config.sources.items()
        ]
        self._senders = {
            one: self._worker(
                f"channels.{one.name}",
                partial(self._deliver, one),
                Backoff(),
                2 * config.kafka.timeout + 3 * config.channels.get(one.name, config.kafka).timeout,
            )
            for one in found
        }
        # A cluster tells of a chain only at its end.
        sampling = _SAMPLING * (4 if config.cluster.address else 1)
        self.cycle = self._worker("cycle", self._run_cycle, Backoff(2, 60), sampling)
        self._refit = self._worker(
            "refit", partial(self._run_refit, DAILY_MODEL), Backoff(60, 3600), sampling
        )
        self._models = self._worker("models", self._run_models, Backoff(5, 60), sampling)
        watcher = ConfigWatcher(workspace, overrides, self._take_up)
        self.workers = [
            self._worker("config", watcher.look, Backoff(1, 1)),
            self._worker("database", self._watch, Backoff(1, 5)),
            *[self.cycle, self._refit, self._models, *self._sources, *self._senders.values()],
        ]
        if config.kafka.reads:
            from spillwatch.monitor.intake.kafka import Feed, Group

            feed, waits = Feed(workspace), 5 * config.kafka.timeout
            commit = partial(self._commit, Group(workspace), feed)
            group = self._worker("kafka.group", commit, Backoff(2, 60), waits)
            self.workers += [self._input("kafka", partial(self._read, feed, group), waits), group]
        self.state.workers = self.workers

    def on_moment(self) -> None:
        """An opening, a cut-off or a refit time has come."""
        for worker in *self._sources, self.cycle, self._refit, self._models:
            worker.wake()

    def on_poll(self) -> None:
        """Ask the sources again while a day is open and unpublished."""
        due = self.state.latest and self.state.latest.next_due
        if not due or self.timetable.opens(due) <= self._workspace.clock():
            for source in self._sources:
                source.wake()
        self.cycle.wake()

    def _take_up(self, config: Config) -> None:
        """Work that has begun ends under the config that it began with."""
        self._workspace = self.state.workspace = replace(self._workspace, config=config)
        self._signature = None  # so the state is read again, and the parts are woken
        self._models.wake()

    def _worker(
        self, name: str, work: Callable[[], float | None], backoff: Backoff, waits: float = 0.0
    ) -> Worker:
        return Worker(name, work, self.stopping, backoff, waits + _SLACK)

    def _input(
        self, name: str, work: Callable[[], tuple[bool, float | None]], waits: float
    ) -> Worker:
        """``work`` says whether it has seen all that there is, and when to run next."""
        self._looked[name] = self._stuck[name] = None

        def look() -> float | None:
            began, seen_all = self._workspace.clock(), True  # an outage holds up no day
            stuck = None
            try:
                seen_all, delay = work()
            except StorageError as error:
                stuck = f"the closes from {name} cannot be stored: {error}"
                raise
            finally:
                self._stuck[name] = stuck
                if seen_all and not stuck:
                    self._looked[name] = began
            return delay

        longest = 10.0 if name == "kafka" else self.timetable.schedule.poll
        return self._worker(name, look, Backoff(min(2.0, longest), longest), waits)

    def _watch(self) -> float:
        """Whoever commits, in this process or another, sets the other parts going."""
        signature = self._workspace.database.signature()
        if signature != self._signature:
            self.cycle.wake()
            self.stopping.wait(_HEAD_START)
            signature = self._workspace.database.signature()
            self.cycle.wake()
            self.state.refresh()
            self._signature = signature
            self._unannounced = True
        if self._unannounced and not self._running.locked():  # a catch-up goes out as one
            self._unannounced = False
            self._wake_senders()
            self._refit.wake()
            self._untidy = True
        elif self._untidy and not self._running.locked():
            self._workspace.database.let_go()  # DuckDB keeps a heap of its own
            heap.give_back(self._published and not self._frozen)
            self._untidy, self._frozen = False, self._published
        return _WATCH

    def _wake_senders(self) -> None:
        queues = self.state.latest.operations.queues if self.state.latest else {}
        for sender, worker in self._senders.items():
            if sender.name in queues and queues[sender.name].pending:
                worker.wake()

    def _collect(self, name: str) -> tuple[bool, None]:
        final = self.timetable.last_opened(self._workspace.clock())
        if refusals := store.collect_leniently(self._workspace, name, final):
            raise InputError("; ".join(refusals[:3]))
        return True, None

    def _read(self, feed: "Feed", group: Worker) -> tuple[bool, float]:
        feed.workspace, before = self._workspace, feed.stored
        feed.advance()
        if feed.stored != before:
            group.wake()
        return feed.caught_up(), 0.0

    def _commit(self, group: "Group", feed: "Feed") -> None:
        group.commit(feed.stored)

    def _run_cycle(self) -> float | None:
        now = self._workspace.clock()
        heard = [when for when in self._looked.values() if when]
        looked = min(heard, default=now) if len(heard) == len(self._looked) else None
        if stuck := next(filter(None, self._stuck.values()), None):
            looked = now  # nothing will be published, but a day can become overdue
        elif now - _HUNG > (looked or self._began):
            looked = now - _HUNG
        cleared = self._scheduled.cleared
        urgent: set[str] = set()  # these need not wait for the state to show their messages

        def each(outcome: Outcome | Amendment) -> None:
            _report(outcome)
            self._published = True
            urgent.update(self._workspace.config.channels)

        try:
            with self._running:
                self._scheduled.use(self._workspace)
                decision = self._scheduled.run(looked, self._progress, each, stuck)
        finally:
            if self._scheduled.cleared != cleared:
                self._models.wake()
            for sender, worker in self._senders.items():
                if sender.name in urgent or sender.unstored:
                    worker.wake()
        return _SETTLING if decision.settling else None

    def _deliver(self, sender: Sender) -> float | None:
        sender.deliver(heartbeat())
        return _REMINDER if sender.reminds else None

    def _run_refit(self, model: str) -> None:
        workspace = self._workspace
        reason = fits.refit_reason(workspace, workspace.clock(), model)
        if reason and workspace.config.models[model].enabled:
            kind = "" if model == DAILY_MODEL else "period_"
            fields = {"event": f"{kind}refitting", "model": model}
            _log.info("Refitting %s, because %s", model, reason, extra={"fields": fields})
            # It leaves a core to the evening's work, and outwaits a reader rather than start over.
            threads = max((workspace.config.threads or os.cpu_count() or 1) - 1, 1)
            config = workspace.config.model_copy(update={"threads": threads})
            database = workspace.database.waiting(config.lock_timeout)
            fits.refit(replace(workspace, config=config, database=database), model, self._progress)
            _log.info("Refitted %s", model, extra={"fields": fields | {"event": f"{kind}refitted"}})

    def _run_models(self) -> None:
        """What the weekly and monthly ones could not do with the day, and then their refits."""
        failures = self._scheduled.run_periodic(self._progress, _report)
        for model in enabled(self._workspace) if self._scheduled.cleared else ():
            with noted(failures, model):
                if model != DAILY_MODEL:
                    self._run_refit(model)
        raise_any(failures)

    @contextmanager
    def _progress(self, label: str, _total: int) -> Iterator[Tick]:
        beat = heartbeat()

        def tick(_amount: int) -> None:
            beat()
            if self.stopping.is_set():
                raise Stopped

        _log.info("%s", label)
        beat()
        yield tick


def _longest_look(source: Source) -> float:
    """Seconds for all its tries, and for reading a large history."""
    tries = (source.timeout + LONGEST_PAUSE) * (source.retries + 1)
    return 300 + (tries if source.url else 10 * source.settle)


def _report(outcome: Outcome | Amendment) -> None:
    heartbeat()()
    if isinstance(outcome, Amendment):
        _log.info("%s", outcome.news, extra={"fields": {"event": "amended"}})
    elif outcome.published:
        model, day = outcome.results.model, outcome.results.checkpoint.date
        about = {"event": "published" if model == DAILY_MODEL else "period", "model": model}
        _log.info("Published %s for %s", model, day, extra={"fields": about | {"date": day}})
    for alert in outcome.alerts:
        fields = {
            name: getattr(alert, name) for name in ("id", "rule", "market", "severity", "state")
        }
        _log.info("%s", alert.text, extra={"fields": {"event": "alert"} | fields})
