"""The public tables, whole or a page at a time."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import duckdb
import pandas as pd

from spillwatch.errors import InputError
from spillwatch.storage import schema, versions
from spillwatch.storage.database import Database

# The columns that order each table, and tell its rows apart.
KEYS = {
    "returns": ("date", "market"),
    "signals": ("date", "market"),
    "history": ("date", "market"),
    "forecasts": ("date", "market", "level"),
    "parameters": ("model", "market", "parameter"),
    "alerts": ("date", "rule", "market", "state"),
    "hindsight": ("date", "market", "day"),
    "cycles": ("date", "model"),
    "measures": ("model", "date", "subject", "measure"),
    "books": ("date", "book", "level"),
    "contributions": ("date", "book", "market", "level"),
    "stress": ("date", "book", "scenario"),
    "horizons": ("date", "book", "market", "days", "level"),
    "book_details": ("date", "book"),
    "book_changes": ("date", "book", "level", "cause"),
    "book_groups": ("date", "book", "grouped_by", "name"),
    "systemic": ("date", "market"),
    "replacements": ("date", "market", "book", "grouped_by", "name", "days"),
    "outcomes": ("date", "market"),
    "observations": ("date", "market", "revision"),
    "highs": ("date", "market", "revision"),
    "lows": ("date", "market", "revision"),
    "rates": ("date", "series", "revision"),
    "quality": ("date", "market", "flag"),
    "doubts": ("date", "market", "day"),
    "loads": ("id",),
    "corrections": ("id",),
    "provenance": ("date", "model", "version"),
    "silences": ("id",),
    "outbox": ("position",),
}
_STORES = ("observations", "highs", "lows", "rates")


def read_table(database: Database, name: str) -> pd.DataFrame:
    """A whole table, in a fixed order."""
    if name not in KEYS:
        raise InputError(f"there is no table {name!r}; choose from {', '.join(KEYS)}")
    query = f"FROM {_rows(database, name)} ORDER BY {', '.join(KEYS[name])}"
    with database.reading() as connection:
        return connection.execute(query).df()


def _rows(database: Database, name: str) -> str:
    if not database.first_versions:
        return _shown(name)
    if name not in versions.TABLES:
        published = ", ".join(table for table in KEYS if table in versions.TABLES)
        raise InputError(f"{name} has no first version; these tables have one: {published}")
    return f"(FROM {name} WHERE version = 1)"  # without the smoothed rows


def _shown(name: str) -> str:
    """Which load brought a value depends on how the data were batched, and no export may."""
    return f"(SELECT * EXCLUDE (load_id, change) FROM {name})" if name in _STORES else name


def read_page(
    database: Database,
    name: str,
    equal: Mapping[str, object],
    dates: tuple[date | None, date | None],
    after: Sequence[object] | None,
    limit: int,
) -> list[dict[str, Any]]:
    """The rows that follow the key ``after``, so that new rows shift no page."""
    key = ", ".join(KEYS[name])
    tests = {f'"{column}" = ?': [value] for column, value in equal.items()}
    for test, day in zip(("date >= ?", "date <= ?"), dates, strict=True):
        tests |= {test: [day]} if day else {}
    if after:
        tests[f"row({key}) > row({', '.join('?' * len(after))})"] = list(after)
    rows = _rows(database, name)
    with database.reading() as connection:
        found = connection.execute(
            f"FROM {rows} WHERE {' AND '.join(tests) or 'true'} ORDER BY {key} LIMIT ?",
            [*(value for values in tests.values() for value in values), limit],
        )
        names = [column[0] for column in found.description]
        return [dict(zip(names, row, strict=True)) for row in found.fetchall()]


def columns() -> dict[str, dict[str, tuple[str, bool]]]:
    """Each table's columns, with their SQL types and whether they can be NULL."""
    with duckdb.connect() as connection:
        schema.migrate(connection)
        return {
            name: {
                column: (kind, nullable == "YES")
                for column, kind, nullable, *_ in connection.execute(f"DESCRIBE {name}").fetchall()
                if name not in _STORES or column not in ("load_id", "change")
            }
            for name in KEYS
        }


def write_parquet(table: pd.DataFrame, path: str) -> None:
    """Save a table from `read_table` as Parquet, its dates as dates."""
    dates = [f"{name}::DATE AS {name}" for name in date_columns(table)]
    text = table.astype(dict.fromkeys(table.columns[table.dtypes == "object"], "string"))
    with duckdb.connect() as connection:
        projection = f"* REPLACE ({', '.join(dates)})" if dates else "*"
        connection.from_df(text).project(projection).write_parquet(path)


def date_columns(table: pd.DataFrame) -> list[str]:
    """Those that hold days, which pandas does not tell from moments."""
    own = "positions_date", "stressed_from", "stressed_until"
    return [name for name in ("date", "day", "forecast_date", "until", *own) if name in table]
