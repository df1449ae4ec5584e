"""The daily cycle on a workspace: load, update, evaluate the rules, commit."""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from typing import Any, NamedTuple

import pandas as pd

from spillwatch.errors import InputError
from spillwatch.ingest.market_data import MarketData
from spillwatch.monitor import cluster, contagion, market_data, memory, news, specification
from spillwatch.monitor.health import convergence_problem
from spillwatch.monitor.outlook import lasting
from spillwatch.monitor.progress import Progress, silent
from spillwatch.monitor.rounds import Shelf
from spillwatch.monitor.workspace import Workspace
from spillwatch.records import Alert, Checkpoint
from spillwatch.storage import checkpoints
from spillwatch.storage import results as tables

UNFINISHED = "spillwatch.fit.npz"
_log = logging.getLogger(__name__)


class Day(NamedTuple):
    """A committed day."""

    results: contagion.Closing
    published: bool  # False if the date had been published before, and its rows were left alone
    alerts: Sequence[Alert]


def fit(workspace: Workspace, until: date | None = None, progress: Progress = silent) -> Day:
    """Fit cold on the stored data, and publish the last date unless it is published already."""
    with workspace.cycle_lock():
        run = _Run(workspace, until, progress)
        return run.commit(run.fit(run.dates[-1]))


def resume(workspace: Workspace, progress: Progress = silent) -> Day:
    """Go on with the fit that was interrupted or ran out of time, as `fit` or as `refit`."""
    if not (saved := checkpoints.read_file(workspace.folder / UNFINISHED)):
        raise InputError(f"{workspace.folder} has no unfinished fit that can be read")
    _log.info("Resuming the fit of the data up to %s", saved.date)
    if saved.date <= (tables.last_published(workspace.database) or date.min):
        return _beside_the_cycle(workspace, saved.date, progress, saved)
    with workspace.cycle_lock():
        run = _Run(workspace, saved.date, progress, saved)
        day = run.commit(run.fit(run.dates[-1]))
        _catch_up(workspace, day.results.checkpoint, progress)
        return day


def update(
    workspace: Workspace, until: date | None = None, progress: Progress = silent
) -> Iterator[Day]:
    """Run and commit each stored date that the posterior has not seen, yielding it when done."""
    with workspace.cycle_lock():
        run = _Run(workspace, until, progress)
        dates, published = run.dates, tables.last_published(workspace.database)
        if published and dates[-1].date() <= published:
            return
        try:
            checkpoint = checkpoints.load(workspace.database, contagion.MODEL)
        except checkpoints.DamagedCheckpoint as error:
            _log.warning("Refitting, because %s", error)
            checkpoint = None
        if checkpoint is None:
            results = run.fit(dates[dates > pd.Timestamp(published)][0] if published else dates[-1])
            checkpoint = results.checkpoint
            yield run.commit(results)
        yield from run.steps(checkpoint)


def refit(workspace: Workspace, progress: Progress = silent) -> contagion.Closing:
    """Fit cold up to the last published date while the cycle goes on, then catch up with it."""
    if not (published := tables.last_published(workspace.database)):
        raise InputError(f"{workspace.folder} has published nothing yet; run `spillwatch fit`")
    return _beside_the_cycle(workspace, published, progress).results


def _beside_the_cycle(
    workspace: Workspace, until: date, progress: Progress, saved: Checkpoint | None = None
) -> Day:
    began = _Run(workspace, until, progress, saved)
    results = began.fit(began.dates[-1])
    with workspace.cycle_lock():
        published = tables.last_published(workspace.database)
        if published and published >= results.checkpoint.date:  # or else a backup was restored
            began.commit(results)
            _catch_up(workspace, results.checkpoint, progress)
    return Day(results, False, [])


def _catch_up(workspace: Workspace, checkpoint: Checkpoint, progress: Progress) -> None:
    published = tables.last_published(workspace.database)
    if published and published > checkpoint.date:
        for _ in _Run(workspace, published, progress).steps(checkpoint):
            pass


class _Run:
    """The stored data up to a date, and the steps that work on them."""

    def __init__(
        self,
        workspace: Workspace,
        until: date | None,
        progress: Progress,
        saved: Checkpoint | None = None,
    ) -> None:
        """``saved`` is an unfinished fit, for `fit` to go on with."""
        self._config = specification.in_force(workspace, saved.description if saved else None)
        self._workspace, self._progress, self._began = workspace, progress, time.monotonic()
        self._shelf = Shelf(workspace.folder / UNFINISHED)
        self._saved = saved
        everything = market_data.load(workspace)
        self._data = checked(workspace, everything, until)
        self.dates = self._data.values.index
        # A mistyped date ahead must not make the real days look like history.
        self._newest = min(everything.values.index[-1].date(), workspace.clock().date())

    def fit(self, day: pd.Timestamp) -> contagion.Closing:
        shelf = replace(self._shelf, saved=self._saved)
        return contagion.fit(self._data, day, self._config, self._progress, shelf, self._kept())

    def _kept(self) -> dict[str, Any]:
        with suppress(checkpoints.DamagedCheckpoint):
            if stored := checkpoints.load(self._workspace.database, contagion.MODEL):
                return lasting(stored.arrays)
        return {}

    def steps(self, checkpoint: Checkpoint) -> Iterator[Day]:
        config, data, progress = self._config, self._data, self._progress
        waiting = self.dates[self.dates > pd.Timestamp(checkpoint.date)]
        if waiting.empty:
            return
        size = memory.need(len(data.monitored), len(self.dates), config.contagion).whole
        with (
            cluster.connected(config.cluster, 1, size) as remote,
            (progress if len(waiting) > 1 else silent)("Updating", len(waiting)) as tick,
        ):
            for day in waiting:
                stepped = contagion.step(
                    checkpoint, data, day, config, progress, self._shelf, remote
                )
                if stepped:
                    checkpoint = stepped.checkpoint
                    yield self.commit(stepped)
                tick(1)

    def commit(self, results: contagion.Closing) -> Day:
        workspace = self._workspace
        new = news.of_day(workspace, self._data, results, self._newest)
        seconds = time.monotonic() - self._began
        published = tables.commit(workspace.database, results, new, workspace.clock(), seconds)
        self._began = time.monotonic()
        if results.ending and results.ending.finished:
            self._shelf.path.unlink(missing_ok=True)
        if results.cold and (problem := convergence_problem(results.parameters)):
            _log.warning("%s Treat the figures as rough, or fit for longer.", problem)
        return Day(results, published, new.alerts)


def checked(workspace: Workspace, data: MarketData, until: date | None) -> MarketData:
    """The data up to ``until``, refused if there are none or the last cannot be converted."""
    if data.values.empty:
        raise InputError(f"{workspace.folder} holds no data yet; run `spillwatch ingest FILE`")
    if until and until < (first := data.values.index[0].date()):
        raise InputError(f"--until {until}: the data begin on {first}")
    data = data.until(pd.Timestamp(until)) if until else data
    for key, market in workspace.config.unknown_markets(data.kinds):
        _log.warning("%s names %r, which has no data", key, market)
    if data.offsets is not None:
        unconverted = (
            data.offsets.loc[day := data.values.index[-1]].isna() & data.values.loc[day].notna()
        )
        for market in unconverted.index[unconverted].difference(list(data.unmonitored))[:1]:
            raise InputError(
                f"market {market!r}, {day.date()}: the stored rates are too old to convert it "
                f"({data.basis}); ingest newer ones, or stop earlier with --until"
            )
    return data
