"""What each published figure was made from, and what has happened to that since."""

import hashlib
from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import date, datetime
from typing import NamedTuple

import duckdb
import pandas as pd

from spillwatch.records import DAILY_MODEL, OF_BOOK, UNCONFIRMED, Alert, Cell, subject_of
from spillwatch.storage.database import Database

# The doubts that neither a confirmation nor a correction has settled.
OPEN_DOUBTS = """
    mark = 'unconfirmed' AND EXISTS (
        FROM returns WHERE (returns.date, returns.market) = (day, doubts.market)
        AND abs(returns."return" - doubts."return") < 1e-3
    )
"""


class Version(NamedTuple):
    """One publication of a date. Of those before version 0.2.0, only the time is on record."""

    number: int
    time: datetime | None
    user: str | None
    reason: str | None
    software: str | None
    config: str | None  # as JSON
    change: int  # the last load or correction that it saw
    stands: bool


class Doubt(NamedTuple):
    """A large move that no other market shared."""

    market: str
    day: date
    move: float


class Holding(NamedTuple):
    """A book's positions, as they were used."""

    source: str
    positions: str  # as JSON


@dataclass(frozen=True)
class Trust:
    """The reasons to read a published day with care."""

    versions: list[Version]
    doubts: list[Doubt]
    holders: Collection[str]  # the books and groups that hold a market with a doubt, as subjects
    changed: list[Cell]  # each market's first value, or split, that is another by now
    held: list[Cell]  # the closes that wait to be confirmed

    @property
    def markets(self) -> set[str]:
        """Those with a doubt."""
        return {doubt.market for doubt in self.doubts}

    @property
    def books(self) -> set[str]:
        """Those that hold such a market."""
        return {subject for subject in self.holders if OF_BOOK not in subject}

    def marked(self, alert: Alert) -> Alert:
        """Without its mark, if the close was corrected."""
        settled = alert.mark == UNCONFIRMED and alert.market not in self.markets.union(self.holders)
        return replace(alert, mark="ok") if settled else alert


def digest(text: str) -> str:
    """What a document is stored by."""
    return hashlib.sha256(text.encode()).hexdigest()


def documents(texts: Collection[str]) -> pd.DataFrame:
    """As `keep_documents` takes them."""
    return pd.DataFrame({"sha256": [*map(digest, texts)], "text": [*texts]})


def keep_documents(connection: duckdb.DuckDBPyConnection, rows: pd.DataFrame) -> None:
    """Store each text once, by its hash."""
    connection.register("incoming", rows)
    connection.execute(
        "INSERT INTO documents SELECT DISTINCT sha256, text FROM incoming "
        "ANTI JOIN documents USING (sha256)"
    )


def trust(connection: duckdb.DuckDBPyConnection, day: date | None, first: bool) -> Trust:
    """Of the day's latest version, or else of its ``first`` as it looked on that evening."""
    found = _versions(connection, DAILY_MODEL, day)
    query = (
        f'SELECT market, day, "return" FROM doubts WHERE date = ? AND ({first} OR {OPEN_DOUBTS})'
    )
    rows = connection.execute(f"{query} ORDER BY day DESC, market", [day]).fetchall()
    query = (
        "SELECT book, grouped_by, name FROM doubted_holdings "
        "WHERE date = ? AND list_contains(?::TEXT[], market)"
    )
    books = connection.execute(query, [day, [row[0] for row in rows]]).fetchall() if rows else []
    query = "SELECT date, market FROM quality WHERE flag = 'held' ORDER BY date DESC, market"
    return Trust(
        found,
        [Doubt(*row) for row in rows],
        {subject_of(*holder) for holder in books},
        _changed(connection, day, found[-1].change) if found and not first else [],
        connection.execute(query).fetchall(),
    )


def _versions(connection: duckdb.DuckDBPyConnection, model: str, day: date | None) -> list[Version]:
    rows = connection.execute(
        """
        SELECT version, coalesce(time, (
                SELECT min(finished) FROM runs WHERE published AND model = $1 AND date = $2
            )), "user", reason, software, text, coalesce(change, 0), stands
        FROM (
            SELECT *, true AS stands FROM spillwatch.cycles
            UNION ALL SELECT *, false FROM superseded_cycles
        ) LEFT JOIN provenance USING (date, model, version) LEFT JOIN documents ON config = sha256
        WHERE model = $1 AND date = $2 ORDER BY version
        """,
        [model, day],
    )
    return [Version(*row) for row in rows.fetchall()]


def versions(database: Database, model: str, day: date) -> list[Version]:
    """All of that date's, oldest first."""
    with database.reading() as connection:
        return _versions(connection, model, day)


def _changed(connection: duckdb.DuckDBPyConnection, day: date | None, change: int) -> list[Cell]:
    return connection.execute(
        """
        SELECT min(date), market FROM (
            SELECT date, market FROM observations
            SEMI JOIN (FROM observations WHERE change > $2 AND date <= $1) USING (date, market)
            GROUP BY ALL HAVING arg_max_null(value, revision)
                IS DISTINCT FROM arg_max_null(value, revision) FILTER (change <= $2)
            EXCEPT SELECT date, market FROM quality WHERE flag = 'held'
            UNION ALL SELECT date, market FROM corrections
            WHERE action IN ('split', 'release') AND change > $2 AND date <= $1
        ) SEMI JOIN (FROM signals WHERE date = $1) USING (market) GROUP BY market ORDER BY ALL
        """,
        [day, change],
    ).fetchall()


def changed(database: Database, day: date, change: int) -> list[Cell]:
    """As in `Trust`, for figures of that day which saw the loads up to ``change``."""
    with database.reading() as connection:
        return _changed(connection, day, change)


def carried(database: Database, model: str, day: date) -> str:
    """`Results.carried`, as it last stood on that date."""
    query = "SELECT arg_max(carried, (date, version)) FROM provenance WHERE model = ? AND date <= ?"
    with database.reading() as connection:
        return connection.execute(query, [model, day]).fetchall()[0][0] or "{}"


def holdings(database: Database, day: date, version: int | None = None) -> dict[str, Holding]:
    """Each book's positions on record for that day: a version's, or else the last ones.

    Before version 0.2.0 only their values were kept.
    """
    with database.reading() as connection:
        rows = connection.execute(
            """
            SELECT book, source, text, version FROM holdings JOIN documents ON positions = sha256
            WHERE date = $1 AND version = coalesce($2, version) UNION ALL
            SELECT book, 'the published values',
                json_object('amounts', json_group_object(market, value))::TEXT, -1
            FROM (FROM spillwatch.contributions UNION ALL FROM superseded_contributions)
            WHERE date = $1 AND level = 0.99 AND version = 1 AND coalesce($2, 1) = 1 GROUP BY book
            ORDER BY 4
            """,
            [day, version],
        ).fetchall()
    return {book: Holding(source, text) for book, source, text, _ in rows}


def all_holdings(database: Database) -> pd.DataFrame:
    """The last record of each date and book, with the ``text`` of its positions."""
    with database.reading() as connection:
        return connection.execute(
            "SELECT date, book, source, sha256, text FROM holdings JOIN documents "
            "ON positions = sha256 "
            "QUALIFY row_number() OVER (PARTITION BY date, book ORDER BY version DESC) = 1"
        ).df()


def reserve_holdings(database: Database, rows: pd.DataFrame) -> None:
    """Keep such rows for the days that are not published yet. They have version 0."""
    if rows.empty:
        return
    with database.writing() as connection:
        keep_documents(connection, rows)
        connection.execute(
            """
            DELETE FROM holdings WHERE version = 0
                AND (date, book) IN (SELECT (date::DATE, book) FROM incoming);
            INSERT INTO holdings SELECT date, book, 0, source, sha256 FROM incoming
            WHERE date::DATE NOT IN (SELECT date FROM signals)
            """
        )


def closes(database: Database, day: date, change: int) -> pd.DataFrame:
    """The closes up to that day as they stood at ``change``, counted by market and load.

    Each row has the ``last`` date that the load gave, its ``value``, and the row of ``loads``.
    """
    with database.reading() as connection:
        return connection.execute(
            """
            SELECT market, load_id, count(*) AS closes, min(date) AS first, max(date) AS last,
                arg_max(value, date) AS value, time, "user", source, sha256, state
            FROM (
                FROM observations WHERE date <= ? AND change <= ?
                QUALIFY row_number() OVER (PARTITION BY date, market ORDER BY revision DESC) = 1
            ) LEFT JOIN loads ON id = load_id WHERE value IS NOT NULL
            GROUP BY ALL ORDER BY last DESC, market
            """,
            [day, change],
        ).df()
