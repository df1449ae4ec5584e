"""The record of what the monitor has published, in the form that a replay's has."""

from datetime import date

import numpy as np
import pandas as pd

from spillwatch.monitor.backtest.tracks import WIDTH, Track, book_return
from spillwatch.records import OWN
from spillwatch.storage import outcomes
from spillwatch.storage.database import Database


def tracks(database: Database, first: date, last: date) -> list[Track]:
    """For the returns from ``first`` to ``last``, as they were known on their evenings."""
    markets, books = outcomes.record(database, first, last)
    books["return"] = [
        book_return(np.array(row["values"]), np.array(row["returns"]))
        for row in books.to_dict("records")
    ]
    return [
        Track(
            str(name),
            table is books,
            pd.DatetimeIndex(own["date"]),
            own["return"].to_numpy(),
            {OWN: _rows(own)},
        )
        for table in (markets, books)
        for name, own in table.groupby("name")
    ]


def _rows(own: pd.DataFrame) -> np.ndarray:
    """A forecast that was stored without its quantiles has NaN there."""
    rows = np.full((len(own), WIDTH), np.nan)
    for row, figures in zip(rows, own["figures"], strict=True):
        row[: len(figures)] = figures
    return rows
