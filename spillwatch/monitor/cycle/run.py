"""The stored data, loaded once, and the models advanced over them a date at a time.

Each model takes its turn to lead. A later one whose period ends with the leader's date joins that
date's transaction and its message, if it can do so at once. Whatever would hold the leader up, a
lock, a cold fit or a failure, waits for that model's own turn.
"""

import json
import logging
import time
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from datetime import date, timedelta
from functools import cache, cached_property, partial

import numpy as np
import pandas as pd

from spillwatch.errors import InputError, SpillwatchError, noted
from spillwatch.ingest.market_data import MarketData
from spillwatch.monitor.cycle import evaluation, limits
from spillwatch.monitor.cycle.evaluation import Outcome, Reason
from spillwatch.monitor.models import cluster, fitting, protocol, rewritten
from spillwatch.monitor.overlap import meanwhile
from spillwatch.monitor.progress import Progress, silent
from spillwatch.monitor.workspace import Workspace, stored_data
from spillwatch.records import DAILY_MODEL, Checkpoint, Remote, Results
from spillwatch.storage import checkpoints, names, outbox, provenance, results, timelines
from spillwatch.storage.database import StorageError

_log = logging.getLogger(__name__)


class Cycle:
    """Up to ``until``. The data are read when they are first needed, and so under a lock."""

    def __init__(
        self,
        workspace: Workspace,
        until: date | None = None,
        progress: Progress = silent,
        reason: Reason | None = None,
    ) -> None:
        """A ``reason`` makes it a restatement's, which leaves any unfinished fit alone."""
        self._opened, self.until, self._progress, self._reason = workspace, until, progress, reason
        self._began = time.monotonic()

    @cached_property
    def workspace(self) -> Workspace:
        """With the markets' names as they are when the work begins."""
        return replace(self._opened, config=self._opened.config.after_renames(self._former))

    def advance(
        self, name: str, checkpoint: Checkpoint | None, others: Sequence[str] = ()
    ) -> Iterator[Outcome]:
        """Run and commit each date after the checkpoint's. The caller holds the model's lock."""
        after = (
            checkpoint.date if checkpoint else results.last_published(self.workspace.database, name)
        )
        days = self.dates(name, after)
        return self._steps(name, checkpoint, days if after else days[-1:], others)

    def _steps(
        self, name: str, checkpoint: Checkpoint | None, days: Sequence[date], others: Sequence[str]
    ) -> Iterator[Outcome]:
        with (database := self._opened.database).reading():
            model, published = self.model(name), results.last_published(database, name)
        tasks, size = max(model.chains, 1) if days else 0, model.memory(self.data).chain
        due = self._due(others)
        with (
            cluster.connected(self.workspace.config.cluster, tasks, size) as remote,
            (self._progress if len(days) > 1 else silent)("Updating", len(days)) as tick,
        ):
            for day in days:
                if found := model.step(self.data, day, checkpoint, remote):
                    with ExitStack() as locks:
                        joining = due if model.is_later(day, published) else {}
                        lead = replace(found, earlier=checkpoint)
                        outcomes = self._together(lead, [*self._join(joining, day, locks, remote)])
                    checkpoint = outcomes[0].results.checkpoint
                    yield from outcomes
                tick(1)

    def commit(self, *batch: Results) -> list[Outcome]:
        """Measure the books, evaluate the rules, and store all with their messages, or nothing."""
        workspace, database = self.workspace, self.workspace.database
        with database.reading():
            former, facts = names.former(database), (outbox.standing(database), self._reason)
        if former != self._former:
            raise SpillwatchError(
                "a market was renamed meanwhile, so nothing is stored; run it again"
            )
        if batch[0].model == DAILY_MODEL and not self._reason:
            limits.note_changes(workspace)
        outcomes = [evaluation.evaluate(workspace, self.data, one, *facts) for one in batch]
        alerts = [alert for one in outcomes for alert in one.alerts]
        messages = evaluation.messages(workspace, self._stored, outcomes, facts[0])
        rows, seconds = [one.results for one in outcomes], time.monotonic() - self._began
        flags = results.commit(database, rows, alerts, messages, workspace.clock(), seconds)
        self._began = time.monotonic()
        for one in (one for one in batch if one.cold):
            if one.finished and not self._reason:
                fitting.forget(workspace.folder, one.model)
            if problem := workspace.config.models[one.model].problem(one.parameters):
                advice = "Treat the figures as rough, or fit for longer."
                _log.warning("%s: %s %s", one.model, problem, advice)
        return [one._replace(published=flag) for one, flag in zip(outcomes, flags, strict=True)]

    def update(self, name: str, others: Sequence[str] = ()) -> Iterator[Outcome]:
        """One model's turn, which the ``others`` may join. With no posterior it fits first."""
        with self._opened.model_lock(name):
            with (database := self._opened.database).reading():
                published, config = results.last_published(database, name), self.workspace.config
            stored = cache(partial(self.checkpoint, name))
            # Loading the model is Python's work, and reading is mostly DuckDB's.
            with meanwhile(partial(protocol.load, name, config), config.threads) as model:
                if (
                    self.data.values.index[-1].date() > (published or date.max)
                    and name == DAILY_MODEL
                ):
                    stored()
            if days := self.dates(name, published):
                last = stored()
                if last and model().is_later(last.date, published):  # days were taken back
                    last = self._before(name, days[0], last) if published else None
                yield from self.advance(name, last, others)

    def publish_again(self, name: str, days: Sequence[date]) -> Iterator[Outcome]:
        """For a restatement, whose ``days`` follow the model's last published one."""
        last = self.checkpoint(name)
        last = last and self._before(name, days[0], last)
        if not last:
            _log.info("Fitting %s anew, up to %s", name, days[0])
            found = self.model(name).fit(self.data, days[0], self._carried(name, days[0]))
            yield from (outcomes := self.commit(found))
            last, days = outcomes[0].results.checkpoint, days[1:]
        yield from self._steps(name, last, days, ())

    def update_all(
        self, names: Sequence[str], each: Callable[[Outcome], object]
    ) -> list[SpillwatchError]:
        """All turns. Returns the failures, of which only the database's stops the others."""
        failures: list[SpillwatchError] = []
        for index, name in enumerate(names):
            with noted(failures, "" if name == DAILY_MODEL else name):
                for outcome in self.update(name, names[index + 1 :]):
                    each(outcome)
            if name == DAILY_MODEL and any(isinstance(one, StorageError) for one in failures):
                break
        return failures

    @cached_property
    def data(self) -> MarketData:
        """Up to ``until``."""
        return stored_data.checked(self.workspace, self._stored, self.until)

    def model(self, name: str, resumed: Checkpoint | None = None) -> protocol.Model:
        """As its stored posterior, or the unfinished fit that is ``resumed``, needs it."""
        workspace = self.workspace
        folder = None if self._reason else workspace.folder
        model = protocol.load(name, workspace.config, self._progress, folder)
        stored = checkpoints.description(workspace.database, name)
        return model.as_fitted(resumed.description if resumed else stored)

    def dates(self, name: str, after: date | None = None) -> list[date]:
        """Those on which the model can publish."""
        model, _ = protocol.load(name, self.workspace.config), self.data
        days = model.dates(self._stored, self.until, self.workspace.clock().date())
        return days[bisect_left(days, True, key=lambda day: model.is_later(day, after)) :]

    def checkpoint(self, name: str) -> Checkpoint | None:
        """The model's, unless it is damaged."""
        try:
            return checkpoints.load(self.workspace.database, name)
        except checkpoints.DamagedCheckpoint as error:
            _log.warning("Refitting %s, because %s", name, error)
            return None

    @cached_property
    def _stored(self) -> MarketData:
        return stored_data.load(self.workspace)

    @cached_property
    def _former(self) -> dict[str, str]:
        return names.former(self._opened.database)

    def _before(self, name: str, day: date, later: Checkpoint) -> Checkpoint | None:
        """The posterior on the eve of ``day``, if the model can get it from a ``later`` one."""
        model, days = self.model(name), timelines.smoothed_days(self.workspace.database)
        try:
            sample = model.select(self.data, day - timedelta(days=1))
        except InputError:  # too few data
            return None
        if rewritten.market(later.arrays.get(rewritten.KEY), sample.returns):
            return None
        days = days[days <= pd.Timestamp(later.date)]
        found = model.rewind(sample, later, days, self._carried(name, day))
        seed = self.workspace.config.seed
        return evaluation.with_outlook(found, seed)[0].checkpoint if found else None

    def _carried(self, name: str, day: date) -> protocol.Arrays:
        text = provenance.carried(self.workspace.database, name, day - timedelta(days=1))
        return {key: np.array(values) for key, values in json.loads(text).items()}

    def _together(self, lead: Results, joined: Sequence[Results]) -> list[Outcome]:
        try:
            return self.commit(lead, *joined)
        except Exception as error:
            if not joined or isinstance(error, StorageError):
                raise
        return self.commit(lead)

    def _due(self, names: Sequence[str]) -> dict[str, list[date]]:
        """Each model's last published date, and then those that it has yet to publish."""
        due = {}
        for name in names:
            with suppress(Exception):
                if published := results.last_published(self.workspace.database, name):
                    due[name] = [published, *self.dates(name, published)]
        return due

    def _join(
        self, due: dict[str, list[date]], day: date, locks: ExitStack, remote: Remote | None
    ) -> Iterator[Results]:
        """The step of each model that has just one due by ``day``. One that fails drops out."""
        for name in [name for name, dates in due.items() if dates[1:] and dates[1] <= day]:
            last, *days = due.pop(name)
            with suppress(Exception):
                locks.enter_context(self.workspace.model_lock(name, wait=False))
                stored = checkpoints.load(self.workspace.database, name)
                ready = stored and stored.date == last and not (days[1:] and days[1] <= day)
                model = replace(self.model(name), may_fit=False)
                if found := ready and model.step(self.data, days[0], stored, remote):
                    due[name] = days
                    yield found
