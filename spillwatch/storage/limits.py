"""The limits that each day was judged by, as JSON, and the record of their changes."""

from collections.abc import Sequence
from datetime import UTC, date
from typing import NamedTuple

import duckdb
import pandas as pd

from spillwatch.records import Alert, Author
from spillwatch.storage import loads, provenance
from spillwatch.storage.database import Database

ACTION = "limit"  # in the table ``corrections``
_LATEST = date.max  # the row of the limits that were last seen in the config
_ROWS = "SELECT date, text, reserved FROM limits JOIN documents USING (sha256)"


class Record(NamedTuple):
    """A day's."""

    date: date
    text: str
    reserved: bool  # by a backup, for a day that was waiting then


def until(database: Database, day: date = _LATEST) -> Record | None:
    """That day's, or else the last before it. By default the last that were seen."""
    with database.reading() as connection:
        row = connection.execute(f"{_ROWS} WHERE date <= ? ORDER BY date DESC LIMIT 1", [day])
        return next((Record(*one) for one in row.fetchall()), None)


def of_days(database: Database) -> list[Record]:
    """Each day's."""
    with database.reading() as connection:
        rows = connection.execute(f"{_ROWS} WHERE date < ?", [_LATEST]).fetchall()
    return [Record(*row) for row in rows]


def keep(connection: duckdb.DuckDBPyConnection, records: Sequence[Record]) -> None:
    """In place of any others of their days, inside the caller's transaction."""
    provenance.keep_documents(connection, provenance.documents({one.text for one in records}))
    rows = [(str(day), provenance.digest(text), reserved) for day, text, reserved in records]
    connection.register("incoming", pd.DataFrame(rows, columns=["date", "sha256", "reserved"]))
    connection.execute(
        "DELETE FROM limits WHERE date IN (SELECT date::DATE FROM incoming); "
        "INSERT INTO limits FROM incoming"
    )


def keep_for_later(database: Database, records: Sequence[Record]) -> None:
    """Those of the days that are not published yet."""
    with database.writing() as connection:
        published = connection.execute("SELECT DISTINCT date FROM signals").fetchall()
        if later := {one.date: one for one in records}.keys() - {day for (day,) in published}:
            keep(connection, [one for one in records if one.date in later])


def carry_over(database: Database, last: Record | None, changes: pd.DataFrame) -> None:
    """From a database that is being replaced: rows of ``corrections``, and the limits last seen."""
    with database.writing() as connection:
        if last and len(changes):
            keep(connection, [last._replace(date=_LATEST)])
        for row in changes.to_dict("records"):
            change = loads.Correction(
                ACTION, None, row["date"].date(), None, row["detail"], row["reason"]
            )
            loads.note(connection, change, Author(row["time"].replace(tzinfo=UTC), row["user"]))


def note(database: Database, text: str, change: loads.Correction, author: Author) -> None:
    """Record a change of limits. ``text`` has the new ones."""
    with database.writing() as connection:
        keep(connection, [Record(_LATEST, text, False)])
        loads.note(connection, change, author)


def breaches(database: Database, day: date, version: int, rules: Sequence[str]) -> list[Alert]:
    """The firing rows of these rules in a version of the day that was put aside."""
    query = (
        "FROM superseded_alerts WHERE date = ? AND version = ? AND list_contains(?, rule) "
        "AND state = 'firing' ORDER BY id"
    )
    with database.reading() as connection:
        return [Alert(*row) for row in connection.execute(query, [day, version, rules]).fetchall()]
