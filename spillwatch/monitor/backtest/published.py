"""The record of what the monitor has published, in the form that a replay's has."""

from datetime import date

import numpy as np
import pandas as pd

from spillwatch.monitor.backtest.tracks import WIDTH, Track, book_return
from spillwatch.records import DAILY_MODEL, OWN
from spillwatch.storage import outcomes
from spillwatch.storage.database import Database
from spillwatch.storage.tables import read_table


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


def versions_used(database: Database, first: date, last: date, as_published: bool) -> str:
    """A line for the top of the report."""
    cycles = read_table(database, "cycles").query(f"model == '{DAILY_MODEL}' and version > 1")
    count = sum(first <= day <= last for day in pd.DatetimeIndex(cycles["date"]).date)
    which = "each day as first published" if as_published else "the latest version of each day"
    restated = f"{count} of them {'is' if count == 1 else 'are'} restated" if count else ""
    return f"Scoring {which}; {restated or 'none has another version'}."


def _rows(own: pd.DataFrame) -> np.ndarray:
    """A forecast that was stored without its quantiles has NaN there."""
    rows = np.full((len(own), WIDTH), np.nan)
    for row, figures in zip(rows, own["figures"], strict=True):
        row[: len(figures)] = figures
    return rows
