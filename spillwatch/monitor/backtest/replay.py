"""The daily cycle's forecasts over past days, each from the data up to its own day."""

import logging
import time
from collections.abc import Mapping
from datetime import date
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spillwatch.errors import InputError
from spillwatch.estimators.risk import books
from spillwatch.estimators.risk.levels import LEVELS
from spillwatch.ingest.market_data import MarketData
from spillwatch.ingest.panel import to_panel
from spillwatch.monitor import contagion
from spillwatch.monitor.backtest.tracks import OWN, WIDTH, Track
from spillwatch.monitor.books.assessment import columns_of
from spillwatch.monitor.books.positions import Positions
from spillwatch.monitor.outlook import Outlook, PanelOutlook
from spillwatch.monitor.progress import Progress
from spillwatch.monitor.workspace import Workspace
from spillwatch.records import Checkpoint, Panel, identifier
from spillwatch.storage import checkpoints

PROGRESS = "spillwatch.backtest.npz"
SAVE_EVERY = 30.0  # seconds
_log = logging.getLogger(__name__)


class Replay:
    """From the eve of ``first`` to the end of ``data``. It publishes nothing."""

    def __init__(self, workspace: Workspace, data: MarketData, first: date) -> None:
        config, self._workspace, self._data = workspace.config, workspace, data
        self._markets = data.monitored
        whole = to_panel(data.only(self._markets))
        start = int(whole.dates.searchsorted(pd.Timestamp(first)))
        if start == len(whole.dates):
            raise InputError(f"--from {first}: there are no returns from then on to test")
        if start < contagion.FEWEST_RETURNS:
            raise InputError(
                f"--from {first}: the model needs {contagion.FEWEST_RETURNS} days before its first "
                f"forecast, and has {start}"
            )
        self.days = whole.dates[start - 1 :]
        self._books = {name: Positions(workspace, name, data) for name in config.books}
        self._held = [
            {name: book.on(day) for name, book in self._books.items()} for day in self.days.date
        ]
        settings = config.model_dump(include={"seed", "contagion", "data", "markets"})
        self._key = identifier(
            version("spillwatch"), settings, start, whole.digest(len(whole.dates)), self._held
        )
        series = len(self._markets) + len(self._books)
        self._forecasts = np.full((len(self.days), series, WIDTH), np.nan)
        self._returns = np.full((len(self.days), series), np.nan)  # that each forecast met
        self._state: Checkpoint | None = None
        self._faulty: set[str] = set()

    def run(self, progress: Progress) -> None:
        """Go on from where the same replay was interrupted, if it was."""
        path, saved = self._workspace.folder / PROGRESS, time.monotonic()
        done = self._resume(checkpoints.read_file(path))
        with progress("Replaying", len(self.days) - done) as tick:
            for row in range(done, len(self.days)):
                self._step(row, progress)
                if self._state and (
                    time.monotonic() - saved > SAVE_EVERY or row + 1 == len(self.days)
                ):
                    about = {"key": self._key, "done": row + 1, "state": self._state.description}
                    arrays = {"forecasts": self._forecasts, "returns": self._returns}
                    state = Checkpoint(self._state.date, about, self._state.arrays | arrays)
                    checkpoints.write_file(path, state)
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
        found = []
        for column, name in enumerate([*self._markets, *self._books]):
            met = np.isfinite(self._returns[:-1, column] + self._forecasts[:-1, column, 0])
            own, returns = self._forecasts[:-1, column][met], self._returns[:-1, column][met]
            if met.any():
                is_book = column >= len(self._markets)
                found.append(Track(name, is_book, self.days[1:][met], returns, {OWN: own}))
            else:
                _log.warning("%s is left out: none of its forecasts met a return", name)
        return found

    def _resume(self, saved: Checkpoint | None) -> int:
        if not saved or saved.description.get("key") != self._key:
            return 0
        arrays, done = dict(saved.arrays), int(saved.description["done"])
        self._forecasts, self._returns = arrays.pop("forecasts"), arrays.pop("returns")
        self._state = Checkpoint(saved.date, saved.description["state"], arrays)
        _log.info("Resuming the backtest after %s", saved.date)
        return done

    def _step(self, row: int, progress: Progress) -> None:
        if not (found := self._outlook(self.days[row], progress)):
            return
        panel, outlook = found
        places = pd.Index(self._markets).get_indexer(pd.Index(panel.markets))
        live = contagion.monitored(panel, 1)[0]
        self._forecasts[row, places[live]] = np.vstack([*outlook.risk, outlook.quantiles]).T[live]
        follows = row > 0 and panel.dates[-2] == self.days[row - 1]
        if follows:
            self._returns[row - 1, places] = panel.returns[-1]
        closed = dict(zip(panel.markets, panel.returns[-1], strict=True))
        for column, name in enumerate(self._books, len(self._markets)):
            if follows and (values := self._held[row - 1][name]):
                self._returns[row - 1, column] = book_return(values, closed)
            if values := self._held[row][name]:
                try:
                    scenarios = outlook.scenarios(columns_of(name, values, panel))
                except InputError as error:
                    if name not in self._faulty:
                        _log.warning("%s; the book is not tested on such days", error)
                    self._faulty.add(name)
                    continue
                risk = books.measure(np.array([*values.values()]), scenarios)
                self._forecasts[row, column] = np.concatenate([risk.var, risk.es, risk.quantiles])

    def _outlook(self, day: pd.Timestamp, progress: Progress) -> tuple[Panel, Outlook] | None:
        config, data, state = self._workspace.config, self._data, self._state
        if config.contagion.spec == "panel":  # whose forecasts owe nothing to the sampler
            panel = contagion.checked_panel(data, day)[0]
            if panel.dates[-1] != day:
                return None
            with contagion.guarded(panel):
                outlook = PanelOutlook(panel, state.arrays if state else {}, config.seed)
            self._state = Checkpoint(day.date(), {}, outlook.arrays)
            return panel, outlook
        if state:
            closing = contagion.step(state, data, day, config, progress)
        else:
            closing = contagion.fit(data, day, config, progress)
        self._state = closing.checkpoint if closing else state
        return (closing.panel, closing.outlook) if closing else None


def book_return(values: Mapping[Any, float], returns: Mapping[Any, float]) -> float:
    """NaN unless every position has a close, since the forecast was for all their next closes."""
    amounts: NDArray[Any] = np.array([*values.values()])
    moves = np.array([[returns.get(market, np.nan)] for market in values])
    return float(books.in_percent(books.profits(amounts, moves).sum(), amounts))
