"""All that goes into the models: read as one state, and changed in one transaction."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import duckdb
import numpy as np
import pandas as pd

from spillwatch.records import Author, Calendar, Cell, Loads, Observations
from spillwatch.storage import by_hand, loads, names, observations
from spillwatch.storage.database import Database


@dataclass(frozen=True)
class Inputs:
    """What is stored."""

    markets: Observations
    rates: Observations
    units: dict[str, str]  # that each market's returns or yields were first given in
    calendars: dict[str, Calendar]  # by exchange
    stamp: str | None  # of the rules that ``returns`` and ``quality`` were derived by
    change: int  # the last load or correction
    confirmed: dict[Cell, float]
    splits: dict[Cell, float]  # new shares for an old one
    former: dict[str, str]  # see `names.former`
    first_closes: pd.DataFrame | None  # of the markets that have a split, as they were first stored


@dataclass(frozen=True)
class Derived:
    """The tables that follow from the inputs."""

    stamp: str
    since: date  # earlier returns stay as they are
    returns: pd.DataFrame  # dates by markets
    quality: pd.DataFrame
    calendars: Sequence[Calendar]  # those not stored yet


@dataclass(frozen=True)
class Additions:
    """New and changed values, and the files that they came in."""

    loads: Loads
    author: Author
    receipts: Mapping[str, str] | None  # None for a person's files, and not a source's


def load(database: Database, since: date = date.min) -> Inputs:
    """The latest revision of everything, from a date on."""
    with database.reading() as connection:
        return read(connection, since)


def read(connection: duckdb.DuckDBPyConnection, since: date = date.min) -> Inputs:
    """`load` on the caller's connection."""

    def by_cell(table: str) -> dict[Cell, float]:
        return {row[:2]: row[2] for row in connection.execute(f"FROM {table}").fetchall()}

    units = connection.execute("SELECT market, unit FROM markets WHERE unit <> ''").fetchall()
    calendars = connection.execute(
        "SELECT exchange, edition, first, last, "
        "[day - DATE '1970-01-01' FOR day IN sessions] FROM calendars"
    ).fetchall()
    closes = observations.read(connection, "observations", since)
    return Inputs(
        observations.with_extremes(connection, closes, since),
        observations.read(connection, "rates", since),
        dict(units),
        {
            name: Calendar(name, edition, first, last, np.array(days, "datetime64[D]"))
            for name, edition, first, last, days in calendars
        },
        _stamp(connection),
        loads.last_change(connection),
        by_cell("confirmed"),
        splits := by_cell("splits"),
        names.read(connection),
        _first_closes(connection) if splits else None,
    )


def _first_closes(connection: duckdb.DuckDBPyConnection) -> pd.DataFrame:
    query = "SELECT date, market, value FROM observations SEMI JOIN splits USING (market)"
    rows = connection.execute(f"{query} WHERE revision = 0").df()
    return rows.pivot(index="date", columns="market", values="value")


def stamp(database: Database) -> str | None:
    """See `Inputs`."""
    with database.reading() as connection:
        return _stamp(connection)


def receipts(database: Database) -> dict[str, str]:
    """The digest of each source's file as it was last stored."""
    with database.reading() as connection:
        return dict(connection.execute("SELECT file, digest FROM receipts").fetchall())


def commit(database: Database, additions: Additions | None, derived: Derived | None) -> range:
    """Store all of it or none. Returns the ids of the new loads."""
    ids = range(0)
    with database.writing() as connection:
        if additions:
            ids = loads.add(connection, additions.loads, additions.author)
            if additions.receipts is None:
                by_hand.note(connection, ids)
            for receipt in (additions.receipts or {}).items():
                connection.execute("INSERT OR REPLACE INTO receipts VALUES (?, ?)", receipt)
        if derived:
            replace_derived(connection, derived)
    return ids


def _stamp(connection: duckdb.DuckDBPyConnection) -> str | None:
    found: str | None = connection.execute("SELECT max(stamp) FROM derivation").fetchall()[0][0]
    return found


def replace_derived(connection: duckdb.DuckDBPyConnection, derived: Derived) -> None:
    """Write the derived tables, inside the caller's transaction."""

    def insert(table: str, rows: pd.DataFrame) -> None:
        if len(rows):
            connection.register("incoming", rows)
            connection.execute(f"INSERT INTO {table} SELECT * FROM incoming")

    # Later closes can show that an earlier one was no stray.
    query = "SELECT date, market FROM quality WHERE flag = 'held'"
    held = derived.quality[derived.quality["flag"] == "held"]
    turned = set(connection.execute(query).fetchall()).symmetric_difference(
        zip(held["date"].dt.date, held["market"], strict=True)
    )
    since = min([derived.since, *(day for day, _ in turned)])
    connection.execute("DELETE FROM returns WHERE date >= ?", [since])
    connection.execute("SET preserve_insertion_order = false")  # so that all cores compress
    insert("returns", observations.long_form(derived.returns.loc[pd.Timestamp(since) :]))
    connection.execute("RESET preserve_insertion_order")  # after an error, the engine is stopped
    connection.execute("DELETE FROM quality; DELETE FROM derivation")
    insert("quality", derived.quality)
    connection.execute("INSERT INTO derivation VALUES (?)", [derived.stamp])
    for one in derived.calendars:
        connection.register(
            "sessions", pd.DataFrame({"day": one.sessions.astype("datetime64[us]")})
        )
        connection.execute("DELETE FROM calendars WHERE exchange = ?", [one.exchange])
        connection.execute(
            "INSERT INTO calendars SELECT ?, ?, ?, ?, coalesce(list(day::DATE ORDER BY day), []) "
            "FROM sessions",
            [one.exchange, one.edition, one.first, one.last],
        )
