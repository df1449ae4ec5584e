"""The benchmarks' forecasts, beside each track's own.

They work on one day's returns. For a return over several days they are told its days, and their
forecast is widened accordingly.
"""

import logging
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spillwatch.estimators.risk import peers
from spillwatch.estimators.risk.benchmarks import BENCHMARKS, FEWEST_RETURNS
from spillwatch.estimators.risk.panel.features import build
from spillwatch.monitor.backtest.tracks import Track, book_return, next_closes
from spillwatch.monitor.progress import Progress
from spillwatch.records import Panel

Array = NDArray[Any]
Holdings = Callable[[str, pd.Timestamp], Mapping[str, float]]  # a book's positions on an eve
_COVARIANCE_DAYS = 250
_log = logging.getLogger(__name__)


class _History(NamedTuple):
    """One series, on the panel's ``rows``."""

    rows: Array
    returns: Array  # brought to one day
    lead: Array
    ranges: Array
    widening: Array  # of the return that is tested on that row, over one day's


def with_benchmarks(
    panel: Panel, holdings: Holdings, tracks: Sequence[Track], progress: Progress
) -> list[Track]:
    """Add each benchmark, estimated on all earlier data. A track with too few is left out."""
    first = min(panel.dates.searchsorted(track.dates[0]) for track in tracks) if tracks else 0
    series, found = _Series(panel, max(int(first), FEWEST_RETURNS)), []
    with progress("Benchmarks", len(tracks)) as tick:
        for track in tracks:
            history = (
                series.book(track.name, holdings) if track.is_book else series.market(track.name)
            )
            if history and (compared := _compared(track, history, panel)):
                found.append(compared)
            else:
                _log.warning("%s is left out: its past is too short for the benchmarks", track.name)
            tick(1)
    return found


def _compared(track: Track, history: _History, panel: Panel) -> Track | None:
    dates = panel.dates[history.rows]
    places = dates.get_indexer(track.dates)
    if not (kept := places >= FEWEST_RETURNS).any():
        return None
    first, stop, places = int(places[kept][0]), places.max() + 1, places[kept]
    returns, lead, ranges = (one[:stop] for one in history[1:4])
    years = [first, *(first + 1 + np.flatnonzero(np.diff(dates.year[first:stop]))).tolist()]
    rivals = {name: benchmark(returns, years) for name, benchmark in BENCHMARKS.items()}
    rivals |= peers.refitted(returns, lead, None if panel.ranges is None else ranges, first)
    models = {name: rows[kept] for name, rows in track.models.items()}
    models |= {
        name: rows[places - first] * history.widening[places, None] for name, rows in rivals.items()
    }
    return Track(track.name, track.is_book, track.dates[kept], track.returns[kept], models)


class _Series:
    def __init__(self, panel: Panel, first: int) -> None:
        self._panel, self._spans = panel, panel.spans[:-1]
        self._columns = {market: column for column, market in enumerate(panel.markets)}
        self._leads = peers.leads(build(panel.returns, self._spans), first)
        self._ranges = (
            np.full(panel.returns.shape, np.nan) if panel.ranges is None else panel.ranges
        )
        self._daily = np.where(self._spans == 1, np.nan_to_num(panel.returns), 0)

    def market(self, name: str) -> _History | None:
        if name not in self._columns:
            return None
        column = self._columns[name]
        rows = np.flatnonzero(np.isfinite(self._panel.returns[:, column]))
        returns, lead, ranges, spans = (
            one[rows, column]
            for one in (self._panel.returns, self._leads, self._ranges, self._spans)
        )
        return _History(
            rows, returns / np.sqrt(spans), lead / np.sqrt(spans), ranges, np.sqrt(spans)
        )

    def book(self, name: str, holdings: Holdings) -> _History | None:
        """It is marked each day at its markets' last closes, and tested at their next ones."""
        returns, found = self._panel.returns, []
        following, begun = next_closes(returns), np.isfinite(returns).cumsum(axis=0) > 0
        for row, eve in enumerate(self._panel.dates[:-1], 1):
            positions = holdings(name, eve)
            held = np.array([self._columns.get(market, -1) for market in positions], int)
            closed = np.isfinite(returns[row, held])
            if not (closed.any() and held.min() >= 0 and begun[row, held].all()):
                continue
            values, ends = np.array([*positions.values()]), np.maximum(following[row, held], row)
            starts, weights = ends - self._spans[ends, held], values / np.abs(values).sum()
            marked = self._widening(
                row, held, weights * closed, starts, np.full(len(held), row), weights
            )
            found.append(
                (
                    row,
                    book_return(values, np.nan_to_num(returns[row, held])) / marked,
                    weights * closed @ self._leads[row, held] / marked,
                    np.abs(weights) @ self._ranges[row, held],
                    self._widening(row, held, weights, starts, ends, weights),
                )
            )
        return _History(*map(np.array, zip(*found, strict=True))) if found else None

    def _widening(
        self, row: int, held: Array, legs: Array, starts: Array, ends: Array, weights: Array
    ) -> float:
        """The deviation of ``legs``, each held over its own days, over one day's of ``weights``."""
        if np.array_equal(legs, weights) and (starts == row - 1).all() and (ends == row).all():
            return 1.0
        days = np.arange(starts.min() + 1, ends.max() + 1)[:, None]
        past = self._daily[max(row - _COVARIANCE_DAYS, 0) : row, held]
        past = past[(past != 0).all(axis=1)]
        square = np.sum((past @ (legs * ((starts < days) & (days <= ends))).T) ** 2)
        usual = np.sum((past @ weights) ** 2)
        return (
            float(np.sqrt(square / usual)) if len(past) > len(days) and square * usual > 0 else 1.0
        )
