"""The forecasts and outcomes of one market or book, with the benchmarks beside them."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spillwatch.errors import InputError
from spillwatch.estimators.risk import books
from spillwatch.estimators.risk.benchmarks import BENCHMARKS, FEWEST_RETURNS
from spillwatch.estimators.risk.levels import CUTS, LEVELS
from spillwatch.ingest.market_data import MarketData
from spillwatch.ingest.panel import to_panel
from spillwatch.monitor.books.positions import Positions
from spillwatch.monitor.progress import Progress
from spillwatch.monitor.workspace import Workspace

OWN = "spillwatch"
WIDTH = 2 * len(LEVELS) + len(CUTS)  # of a forecast: the VaRs, the ESs, and the quantiles
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Track:
    """Days on which a forecast met its return."""

    name: str
    is_book: bool
    dates: pd.DatetimeIndex  # of the returns
    returns: NDArray[Any]
    models: dict[str, NDArray[Any]]  # each (days, `WIDTH`)


def with_benchmarks(
    workspace: Workspace, data: MarketData, tracks: Sequence[Track], progress: Progress
) -> list[Track]:
    """Add each benchmark, estimated on the first day and at each new year on all earlier data.

    They see a market's return over several days as one day's, scaled by the root of their number.
    """
    panel, found = to_panel(data.only(data.monitored)), []
    returns = pd.DataFrame(panel.returns, panel.dates, panel.markets)
    roots = pd.DataFrame(np.sqrt(panel.spans[:-1]), panel.dates, panel.markets)
    with progress("Benchmarks", len(tracks)) as tick:
        for track in tracks:
            history, root = pd.Series(dtype=float), np.ones(len(track.dates))
            if track.is_book:
                history = _book_history(workspace, track.name, data, returns)
            elif track.name in returns:
                history = (returns[track.name] / roots[track.name]).dropna()
                root = roots[track.name].reindex(track.dates).to_numpy()
            if compared := _compared(track, history, root):
                found.append(compared)
            else:
                _log.warning("%s is left out: its past is too short for the benchmarks", track.name)
            tick(1)
    return found


def _compared(track: Track, history: pd.Series, root: NDArray[Any]) -> Track | None:
    places = history.index.get_indexer(track.dates)
    if not (kept := places >= FEWEST_RETURNS).any():
        return None
    history = history.iloc[: places.max() + 1]
    first, years = int(places[kept][0]), pd.DatetimeIndex(history.index).year.to_numpy()
    starts = [first, *(first + 1 + np.flatnonzero(np.diff(years[first:]))).tolist()]
    models = {name: rows[kept] for name, rows in track.models.items()}
    for name, benchmark in BENCHMARKS.items():
        models[name] = (
            benchmark(history.to_numpy(), starts)[places[kept] - first] * root[kept, None]
        )
    return Track(track.name, track.is_book, track.dates[kept], track.returns[kept], models)


def _book_history(
    workspace: Workspace, name: str, data: MarketData, returns: pd.DataFrame
) -> pd.Series:
    """The book marked daily. Before its first date it is taken to hold its first positions."""
    if name not in workspace.config.books:
        return pd.Series(dtype=float)
    positions, history = Positions(workspace, name, data), {}
    columns = {market: column for column, market in enumerate(returns)}
    moves, begun = returns.fillna(0).to_numpy(), returns.notna().cummax().to_numpy()
    for row, eve in enumerate(pd.DatetimeIndex(returns.index).date[:-1], 1):
        try:
            values = positions.on(max(eve, positions.first))
        except InputError:
            continue
        held = [columns.get(market, -1) for market in values]
        if held and min(held) >= 0 and begun[row, held].all():
            day = dict(zip(values, moves[row, held], strict=True))
            history[returns.index[row]] = book_return(values, day)
    return pd.Series(history, dtype=float)


def book_return(values: Mapping[Any, float], returns: Mapping[Any, float]) -> float:
    """NaN unless every position has a close, since the forecast was for all their next closes."""
    amounts: NDArray[Any] = np.array([*values.values()])
    moves = np.array([[returns.get(market, np.nan)] for market in values])
    return float(books.in_percent(books.profits(amounts, moves).sum(), amounts))
