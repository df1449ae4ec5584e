"""Versions of what is published. A table has the latest; ``superseded_TABLE`` keeps the others."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import NamedTuple

import duckdb

from spillwatch.records import DAILY_MODEL, Alert

_DAILY = (
    *("signals", "forecasts", "quantiles", "outcomes", "hindsight", "doubts"),
    *("books", "contributions", "stress", "book_quantiles"),
    *("horizons", "book_details", "book_changes", "book_groups", "systemic"),
    *("replacements", "doubted_holdings"),
)
TABLES = ("cycles", "measures", "alerts", *_DAILY)
_MARKED = "forecasts", "books", "alerts", "doubts", "horizons", "book_groups"
_AS_MARKED = "REPLACE (CASE mark WHEN 'confirmed' THEN 'unconfirmed' ELSE mark END AS mark)"
# Views that stand in front of the tables, for one connection. Smoothed rows have version 0.
FIRST_VERSIONS = "".join(
    f"""
    CREATE TEMP VIEW {table} AS SELECT * {_AS_MARKED * (table in _MARKED)} FROM (
        FROM spillwatch.{table} UNION ALL BY NAME FROM spillwatch.superseded_{table}
    ) WHERE version <= 1;
    """
    for table in TABLES
)


class Span(NamedTuple):
    """All that one model has published from a date on."""

    model: str
    first: date
    rules: Sequence[str]  # whose alerts go with its figures

    def rows(self) -> Iterator[tuple[str, str, list[object]]]:
        """Each table, with the condition that picks its rows and that condition's values."""
        for table in "cycles", "measures":
            yield table, "date >= ? AND model = ? AND version > 0", [self.first, self.model]
        # That a day went out late stays true, whatever its figures become.
        test = "date >= ? AND list_contains(?, rule) AND (rule, market) <> ('stale_data', '')"
        yield "alerts", test, [self.first, list(self.rules)]
        for table in _DAILY if self.model == DAILY_MODEL else ():
            yield table, "date >= ?", [self.first]


def supersede(connection: duckdb.DuckDBPyConnection, span: Span) -> None:
    """Move its rows aside, inside the caller's transaction."""
    for table, test, values in span.rows():
        connection.execute(
            f"INSERT INTO superseded_{table} BY NAME FROM {table} WHERE {test}", values
        )
        connection.execute(f"DELETE FROM {table} WHERE {test}", values)


def alerts(connection: duckdb.DuckDBPyConnection, span: Span) -> list[Alert]:
    """Its alerts, oldest first."""
    test, values = next(own for table, *own in span.rows() if table == "alerts")
    rows = connection.execute(f"FROM alerts WHERE {test} ORDER BY date, state, id", values)
    return [Alert(*row) for row in rows.fetchall()]
