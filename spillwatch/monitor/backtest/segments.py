"""Forecasts for a run of past days. It reads no workspace, so a cluster's worker can do it."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spillwatch.errors import InputError
from spillwatch.estimators.risk import books
from spillwatch.ingest.market_data import MarketData
from spillwatch.monitor.backtest.tracks import WIDTH
from spillwatch.monitor.books.assessment import columns_of
from spillwatch.monitor.config.schema import Config
from spillwatch.monitor.models.contagion.forecasts import regression
from spillwatch.monitor.models.contagion.last_check import Checked, mending
from spillwatch.monitor.models.contagion.model import ContagionModel
from spillwatch.monitor.models.contagion.selection import checked_panel
from spillwatch.monitor.models.contagion.settings import Contagion
from spillwatch.monitor.models.contagion.tables import monitored
from spillwatch.monitor.models.protocol import explained
from spillwatch.monitor.progress import Progress, silent
from spillwatch.records import DAILY_MODEL, Checkpoint, Panel

SEGMENT = 250  # days. The paper's sampler starts each cold, so that none waits for another.
_log = logging.getLogger(__name__)

Array = NDArray[Any]
Row = tuple[Array, Array]  # a day's forecasts by market and then book; the markets' returns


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
        return self.config[Contagion].spec != "scatter"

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
        if not (found := self._forecast(self.days[row].date(), progress)):
            return forecasts, returns
        panel, figures, draw = found
        places = pd.Index(markets).get_indexer(pd.Index(panel.markets))
        live = monitored(panel, 1)[0]
        forecasts[places[live]] = figures[live]
        if row > 0 and panel.dates[-2] == self.days[row - 1]:
            returns[places] = panel.returns[-1]
        for column, name in enumerate(names, len(markets)):
            if values := self.held[row][name]:
                try:
                    scenarios = draw(columns_of(name, values, panel))
                except InputError as error:
                    if name not in self._faulty:
                        _log.warning("%s; the book is not tested on such days", error)
                    self._faulty.add(name)
                    continue
                risk = books.measure(np.array([*values.values()]), scenarios)
                forecasts[column] = np.concatenate([risk.var, risk.es, risk.quantiles])
        return forecasts, returns

    def _forecast(
        self, day: date, progress: Progress
    ) -> tuple[Panel, Array, Callable[[Array], Array]] | None:
        """The first three fields of a `JointForecast`; None on a day without returns."""
        config, state = self.config, self.state
        if config[Contagion].spec != "panel":
            found = ContagionModel(DAILY_MODEL, config, progress).step(self.data, day, state)
            self.state = found.checkpoint if found else state
            is_new = found and found.checkpoint.date == day
            return found.forecast[:3] if found and found.forecast and is_new else None
        panel = checked_panel(self.data, day)[0]  # the regression alone needs no sampler
        if panel.dates[-1].date() != day:
            return None
        with explained(DAILY_MODEL, panel.frame):
            prediction, arrays, _ = regression(panel, state.arrays if state else {}, False)
            live = monitored(panel, 1)[0]
            figures, sizes, _ = Checked.of(panel, prediction.risk(), prediction.quantiles(), live)
        self.state = Checkpoint(day, {}, arrays)
        return panel, figures, mending(partial(prediction.scenarios, seed=config.seed), sizes)
