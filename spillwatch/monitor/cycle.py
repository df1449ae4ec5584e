"""The daily cycle on a workspace: load, update, evaluate the rules, commit."""

import logging
import time
from collections.abc import Iterator, Sequence
from datetime import date
from typing import NamedTuple

import pandas as pd

from spillwatch.errors import InputError
from spillwatch.ingest.market_data import MarketData
from spillwatch.monitor import contagion, market_data, news
from spillwatch.monitor.health import convergence_problem
from spillwatch.monitor.progress import Progress, silent
from spillwatch.monitor.workspace import Workspace
from spillwatch.records import Alert, Checkpoint, Results
from spillwatch.storage import checkpoints
from spillwatch.storage import results as tables

_log = logging.getLogger(__name__)


class Day(NamedTuple):
    """A committed day."""

    results: Results
    published: bool  # False if the date had been published before, and its rows were left alone
    alerts: Sequence[Alert]


def fit(workspace: Workspace, until: date | None = None, progress: Progress = silent) -> Day:
    """Fit cold on the stored data, and publish the last date unless it is published already."""
    with workspace.cycle_lock():
        run = _Run(workspace, until, progress)
        return run.commit(run.fit(run.dates[-1]))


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


def refit(workspace: Workspace, progress: Progress = silent) -> Results:
    """Fit cold up to the last published date while the cycle goes on, then catch up with it."""
    if not (published := tables.last_published(workspace.database)):
        raise InputError(f"{workspace.folder} has published nothing yet; run `spillwatch fit`")
    began = _Run(workspace, published, progress)
    results = began.fit(began.dates[-1])
    with workspace.cycle_lock():
        published = tables.last_published(workspace.database)
        if published and published >= results.checkpoint.date:  # or else a backup was restored
            began.commit(results)
            for _ in _Run(workspace, published, progress).steps(results.checkpoint):
                pass
    return results


class _Run:
    """The stored data up to a date, and the steps that work on them."""

    def __init__(self, workspace: Workspace, until: date | None, progress: Progress) -> None:
        self._workspace, self._progress, self._began = workspace, progress, time.monotonic()
        everything = market_data.load(workspace)
        self._data = checked(workspace, everything, until)
        self.dates = self._data.values.index
        # A mistyped date ahead must not make the real days look like history.
        self._newest = min(everything.values.index[-1].date(), workspace.clock().date())

    def fit(self, day: pd.Timestamp) -> contagion.Closing:
        return contagion.fit(self._data, day, self._workspace.config, self._progress)

    def steps(self, checkpoint: Checkpoint) -> Iterator[Day]:
        config, progress = self._workspace.config, self._progress
        waiting = self.dates[self.dates > pd.Timestamp(checkpoint.date)]
        with (progress if len(waiting) > 1 else silent)("Updating", len(waiting)) as tick:
            for day in waiting:
                if stepped := contagion.step(checkpoint, self._data, day, config, progress):
                    checkpoint = stepped.checkpoint
                    yield self.commit(stepped)
                tick(1)

    def commit(self, results: contagion.Closing) -> Day:
        workspace = self._workspace
        new = news.of_day(workspace, self._data, results, self._newest)
        seconds = time.monotonic() - self._began
        published = tables.commit(workspace.database, results, new, workspace.clock(), seconds)
        self._began = time.monotonic()
        if results.cold and (problem := convergence_problem(results.parameters)):
            _log.warning("%s Treat the figures as rough, or fit again with more --draws.", problem)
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
