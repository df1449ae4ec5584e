"""The daily cycle's forecasts over past days, each from the data up to its own day."""

import logging
import time
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from datetime import date
from importlib.metadata import version
from itertools import chain, pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spillwatch.errors import InputError
from spillwatch.estimators.risk.levels import LEVELS
from spillwatch.ingest.market_data import MarketData
from spillwatch.ingest.panel import to_panel
from spillwatch.monitor.backtest.segments import SEGMENT, Row, Walk
from spillwatch.monitor.backtest.tracks import WIDTH, Track, book_return, next_closes
from spillwatch.monitor.books.positions import Books, Positions
from spillwatch.monitor.models import cluster
from spillwatch.monitor.models.contagion import specification
from spillwatch.monitor.models.contagion.model import ContagionModel
from spillwatch.monitor.models.contagion.selection import FEWEST_RETURNS
from spillwatch.monitor.progress import Progress
from spillwatch.monitor.workspace import Workspace
from spillwatch.records import DAILY_MODEL, OWN, Checkpoint, Remote, identifier
from spillwatch.storage import checkpoints

PROGRESS = "spillwatch.backtest.npz"
SAVE_EVERY = 30.0  # seconds
_log = logging.getLogger(__name__)


class Replay:
    """From the eve of ``first`` to the end of ``data``. It publishes nothing."""

    def __init__(self, workspace: Workspace, data: MarketData, first: date) -> None:
        stored = checkpoints.description(workspace.database, DAILY_MODEL)
        config, self._workspace = specification.in_force(workspace.config, stored), workspace
        self._markets = data.monitored
        whole = to_panel(data.only(self._markets))
        start = int(whole.dates.searchsorted(pd.Timestamp(first)))
        if start == len(whole.dates):
            raise InputError(f"--from {first}: there are no returns from then on to test")
        if start < FEWEST_RETURNS:
            raise InputError(
                f"--from {first}: the model needs {FEWEST_RETURNS} days before its first "
                f"forecast, and has {start}"
            )
        self.days = whole.dates[start - 1 :]
        books = Books(workspace.config, data, workspace.folder)
        self._books = {name: Positions(books, name) for name in config.books}
        held = [
            {name: book.on(day) for name, book in self._books.items()} for day in self.days.date
        ]
        settings = config.model_dump(include={"seed", "contagion", "data", "markets"})
        self._key = identifier(
            version("spillwatch"),
            settings,
            start,
            whole.digest(len(whole.dates)),
            whole.digest_of_ranges(len(whole.dates)),
            held,
        )
        series = len(self._markets) + len(self._books)
        self._forecasts = np.full((len(self.days), series, WIDTH), np.nan)
        self._returns = np.full((len(self.days), len(self._markets)), np.nan)
        # A fit that the clock ended would not be the same on every run and worker.
        self._walk = Walk(data, config.with_keys(DAILY_MODEL, time_budget=np.inf), self.days, held)

    def run(self, progress: Progress) -> None:
        """Go on from where the same replay was interrupted, if it was."""
        config, days = self._workspace.config, len(self.days)
        done, saved = self._resume(), time.monotonic()
        size = ContagionModel(DAILY_MODEL, config).memory(self._walk.data).whole
        spread = cluster.connected(config.cluster, -(-days // SEGMENT), size)
        with (
            spread if self._walk.in_segments else nullcontext() as remote,
            progress("Replaying", days - done) as tick,
        ):
            here = (self._walk.step(row, progress) for row in range(done, days))
            rows = self._there(remote, done) if remote else here
            for row, (forecasts, returns) in enumerate(rows, done):
                self._forecasts[row], self._returns[row] = forecasts, returns
                resumable = not remote or (row + 1) % SEGMENT == 0
                if row + 1 == days or (resumable and time.monotonic() - saved > SAVE_EVERY):
                    self._save(row + 1)
                    saved = time.monotonic()
                tick(1)

    def forget(self) -> None:
        """Drop the saved progress, once nothing more can be lost."""
        (self._workspace.folder / PROGRESS).unlink(missing_ok=True)

    def forecasts(self) -> pd.DataFrame:
        """The markets', in the columns of the table ``forecasts``."""
        levels = len(LEVELS)
        var, es = (self._forecasts[:, : len(self._markets), k : k + levels] for k in (0, levels))
        day, market, level = np.nonzero(np.isfinite(var))
        names = {"date": self.days[day], "market": np.take(self._markets, market)}
        figures = {"var": var[day, market, level], "es": es[day, market, level]}
        return pd.DataFrame(names | {"level": np.take(LEVELS, level)} | figures)

    def tracks(self) -> list[Track]:
        """Each market and book that had a forecast meet its return."""
        found, outcomes = [], [*self._returns[1:].T, *map(self._book_returns, self._books)]
        for column, name in enumerate([*self._markets, *self._books]):
            met = np.isfinite(outcomes[column] + self._forecasts[:-1, column, 0])
            own, returns = self._forecasts[:-1, column][met], outcomes[column][met]
            if met.any():
                is_book = column >= len(self._markets)
                found.append(Track(name, is_book, self.days[1:][met], returns, {OWN: own}))
            else:
                _log.warning("%s is left out: none of its forecasts met a return", name)
        return found

    def _book_returns(self, name: str) -> NDArray[Any]:
        """To each market's next close, if at least one of them closed on the next day."""
        tested = np.isfinite(self._forecasts[:-1, : len(self._markets), 0])
        returns, found = np.where(tested, self._returns[1:], np.nan), np.full(len(tested), np.nan)
        following, columns = next_closes(self._returns[1:]), pd.Index(self._markets)
        for row, books in enumerate(self._walk.held[:-1]):
            held = columns.get_indexer(pd.Index([*books[name]]))
            if len(held) and held.min() >= 0 and following[row, held].min() == row:
                values = np.array([*books[name].values()])
                found[row] = book_return(values, returns[following[row, held], held])
        return found

    def _there(self, remote: Remote, done: int) -> Iterator[Row]:
        """Only a segment that was interrupted locally needs yesterday's state."""
        walk = replace(self._walk, config=self._walk.config.for_worker(), state=None)
        cuts = [done, *range(done - done % SEGMENT + SEGMENT, len(self.days), SEGMENT)]
        calls = [
            (replace(walk, state=self._walk.state) if start == done else walk, start, stop)
            for start, stop in pairwise([*cuts, len(self.days)])
        ]
        self._walk.state = None
        return chain.from_iterable(remote(Walk.segment, calls))

    def _save(self, done: int) -> None:
        state = self._walk.state
        about = {"key": self._key, "done": done, "state": state and state.description}
        arrays = {"forecasts": self._forecasts, "returns": self._returns}
        day, own = (state.date, state.arrays) if state else (self.days[done - 1].date(), {})
        checkpoints.write_file(
            self._workspace.folder / PROGRESS, Checkpoint(day, about, own | arrays)
        )

    def _resume(self) -> int:
        saved = checkpoints.read_file(self._workspace.folder / PROGRESS)
        if not saved or saved.description.get("key") != self._key:
            return 0
        arrays, done = dict(saved.arrays), int(saved.description["done"])
        self._forecasts, self._returns = arrays.pop("forecasts"), arrays.pop("returns")
        if arrays:
            self._walk.state = Checkpoint(saved.date, saved.description["state"], arrays)
        _log.info("Resuming the backtest after %s", saved.date)
        return done
