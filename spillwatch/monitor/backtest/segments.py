"""Forecasts for a run of past days. It reads no workspace, so a cluster's worker can do it."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spillwatch.errors import InputError
from spillwatch.estimators.risk import books
from spillwatch.ingest.market_data import MarketData
from spillwatch.monitor import contagion
from spillwatch.monitor.backtest.tracks import WIDTH
from spillwatch.monitor.books.assessment import columns_of
from spillwatch.monitor.config import Config
from spillwatch.monitor.outlook import Outlook, PanelOutlook
from spillwatch.monitor.progress import Progress, silent
from spillwatch.monitor.summaries import monitored
from spillwatch.records import Checkpoint, Panel

SEGMENT = 250  # days. The paper's sampler starts each cold, so that none waits for another.
_log = logging.getLogger(__name__)

Row = tuple[
    NDArray[Any], NDArray[Any]
]  # a day's forecasts by market and then book; the markets' returns


@dataclass
class Walk:
    """Through ``days``, a row at a time. ``held`` has each day's positions by book."""

    data: MarketData
    config: Config
    days: pd.DatetimeIndex
    held: Sequence[Mapping[str, Mapping[str, float]]]
    state: Checkpoint | None = None
    _faulty: set[str] = field(default_factory=set)

    @property
    def in_segments(self) -> bool:
        """The default's days make one run, as its pool's weight rests on all the earlier ones."""
        return self.config.contagion.spec != "scatter"

    def segment(self, start: int, stop: int) -> list[Row]:
        """A cluster's task."""
        return [self.step(row, silent) for row in range(start, stop)]

    def step(self, row: int, progress: Progress) -> Row:
        """The forecasts made on that day, and the returns that the day before's met."""
        markets, names = self.data.monitored, self.held[row]
        returns = np.full(len(markets), np.nan)
        forecasts = np.full((len(markets) + len(names), WIDTH), np.nan)
        if self.in_segments and row % SEGMENT == 0:
            self.state = None
        if not (found := self._outlook(self.days[row], progress)):
            return forecasts, returns
        panel, outlook = found
        places = pd.Index(markets).get_indexer(pd.Index(panel.markets))
        live = monitored(panel, 1)[0]
        forecasts[places[live]] = np.vstack([*outlook.risk, outlook.quantiles]).T[live]
        if row > 0 and panel.dates[-2] == self.days[row - 1]:
            returns[places] = panel.returns[-1]
        for column, name in enumerate(names, len(markets)):
            if values := self.held[row][name]:
                try:
                    scenarios = outlook.scenarios(columns_of(name, values, panel))
                except InputError as error:
                    if name not in self._faulty:
                        _log.warning("%s; the book is not tested on such days", error)
                    self._faulty.add(name)
                    continue
                risk = books.measure(np.array([*values.values()]), scenarios)
                forecasts[column] = np.concatenate([risk.var, risk.es, risk.quantiles])
        return forecasts, returns

    def _outlook(self, day: pd.Timestamp, progress: Progress) -> tuple[Panel, Outlook] | None:
        config, data, state = self.config, self.data, self.state
        if config.contagion.spec == "panel":
            panel = contagion.checked_panel(data, day)[0]
            if panel.dates[-1] != day:
                return None
            with contagion.guarded(panel):
                outlook = PanelOutlook(panel, state.arrays if state else {}, config.seed)
            self.state = Checkpoint(day.date(), {}, outlook.arrays)
            return panel, outlook
        if state:
            closing = contagion.step(state, data, day, config, progress)
        else:
            closing = contagion.fit(data, day, config, progress)
        self.state = closing.checkpoint if closing else state
        return (closing.panel, closing.outlook) if closing and day in closing.panel.dates else None
