"""The forecasts and outcomes of one market or book."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spillwatch.estimators.books.tails import in_percent
from spillwatch.estimators.risk import books
from spillwatch.estimators.risk.levels import CUTS, LEVELS

WIDTH = 2 * len(LEVELS) + len(CUTS)  # of a forecast: the VaRs, the ESs, and the quantiles


@dataclass(frozen=True)
class Track:
    """Days on which a forecast met its return."""

    name: str
    is_book: bool
    dates: pd.DatetimeIndex  # of the returns; for a book, of the first among its markets'
    returns: NDArray[Any]
    models: dict[str, NDArray[Any]]  # each (days, `WIDTH`)


def book_return(values: NDArray[Any], returns: NDArray[Any]) -> float:
    """In percent, from each position's log return."""
    return float(in_percent(books.profits(values, returns[:, None]).sum(), values))


def next_closes(returns: NDArray[Any]) -> NDArray[Any]:
    """For each row and market, the first row from there on that has a return; -1 if none has."""
    rows = np.where(np.isfinite(returns), np.arange(len(returns))[:, None], len(returns))
    following = np.minimum.accumulate(rows[::-1], axis=0)[::-1]
    return np.where(following < len(returns), following, -1)
