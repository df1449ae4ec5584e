"""Publishing days again: the work is done in a copy, and taken over in one transaction."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import pandas as pd

from spillwatch.records import DAILY_MODEL, Alert, Author, Message
from spillwatch.storage import checkpoints, loads, outbox, versions
from spillwatch.storage.database import Database
from spillwatch.storage.loads import Correction
from spillwatch.storage.versions import Span


@dataclass(frozen=True)
class Restatement:
    """What takes the place of some spans."""

    spans: Sequence[Span]
    copy: Path | None  # the database that has their new rows, if they get any
    alerts: Sequence[Alert]
    messages: Sequence[Message]
    correction: Correction


def published_dates(database: Database) -> dict[str, dict[date, bool]]:
    """Each date that a model has ever published, in order, and whether it still stands."""
    found: dict[str, dict[date, bool]] = {}
    with database.reading() as connection:
        for model, day, stands in connection.execute(
            "SELECT model, date, max(stands) FROM (SELECT model, date, true AS stands FROM cycles "
            "UNION ALL SELECT model, date, false FROM superseded_cycles) GROUP BY ALL ORDER BY ALL"
        ).fetchall():
            found.setdefault(model, {})[day] = stands
    return found


def next_version(database: Database, model: str, day: date) -> int:
    """1, unless the date was published once and then put aside."""
    query = "SELECT coalesce(max(version), 0) FROM superseded_cycles WHERE model = ? AND date = ?"
    with database.reading() as connection:
        last: int = connection.execute(query, [model, day]).fetchall()[0][0]
    return last + 1


def alerts(database: Database, span: Span) -> tuple[list[Alert], list[Alert]]:
    """The alerts of its rules that stood before the span, and those in it."""
    with database.reading() as connection:
        before = outbox.firing(connection, date.fromordinal(span.first.toordinal() - 1))
        return [one for one in before if one.rule in span.rules], versions.alerts(connection, span)


def clear(copy: Database, spans: Sequence[Span]) -> None:
    """Make room in the copy."""
    with copy.writing() as connection:
        for span in spans:
            versions.supersede(connection, span)


def risks(database: Database, first: date) -> pd.DataFrame:
    """Each 99% VaR from that date on, by kind, name and date. A book's is in money."""
    with database.reading() as connection:
        return connection.execute(
            "SELECT 'market' AS kind, market AS name, date, var FROM forecasts "
            "WHERE level = 0.99 AND date >= $1 UNION ALL "
            "SELECT 'book', book, date, var_money FROM books WHERE level = 0.99 AND date >= $1",
            [first],
        ).df()


def basis(database: Database, spans: Sequence[Span]) -> list[object]:
    """All that the spans' latest versions were made from, and why, but for the data."""
    with database.reading() as connection:
        return [
            connection.execute(
                "SELECT date, reason, software, config, book, positions FROM cycles "
                "LEFT JOIN provenance USING (date, model, version) "
                "LEFT JOIN (SELECT *, ? AS model FROM holdings) USING (date, model, version) "
                "WHERE model = ? AND date >= ? ORDER BY date, book",
                [DAILY_MODEL, span.model, span.first],
            ).fetchall()
            for span in spans
        ]


def is_last_change(database: Database, correction: Correction) -> bool:
    """Whether the same restatement was made already, with no load or correction since."""
    with database.reading() as connection:
        query = "FROM corrections WHERE action = ? AND date = ? AND change = ?"
        about = [correction.action, correction.day, loads.last_change(connection)]
        return bool(connection.execute(query, about).fetchall())


def count(database: Database) -> int:
    """Of all loads and corrections. Each restatement has its own."""
    with database.reading() as connection:
        return loads.last_change(connection)


def commit(database: Database, restatement: Restatement, author: Author) -> None:
    """Store all of it or none."""
    spans, path = restatement.spans, restatement.copy
    with database.writing() as connection:
        for span in spans:
            versions.supersede(connection, span)
        if path:
            quoted = str(path).replace("'", "''")
            connection.execute(f"ATTACH '{quoted}' AS restated (TYPE duckdb, READ_ONLY)")
        for span in spans if path else ():
            own = "model = ?", [span.model]
            replaced: list[tuple[str, str, Sequence[object]]] = [
                ("parameters", *own),
                ("checkpoints", *own),
                ("runs", *own),
            ]
            replaced += [("provenance", *own), ("measures", f"version = 0 AND {own[0]}", own[1])]
            for table in ("history", "holdings", "limits") * (span.model == DAILY_MODEL):
                replaced.append((table, "true", []))
            for table, test, values in replaced:
                connection.execute(f"DELETE FROM {table} WHERE {test}", values)
            for table, test, values in *replaced, *(r for r in span.rows() if r[0] != "alerts"):
                connection.execute(
                    f"INSERT INTO {table} FROM restated.{table} WHERE {test}", values
                )
            checkpoints.copy_arrays(connection, span.model, "restated")
        if path:
            connection.execute(
                "INSERT INTO documents FROM restated.documents EXCEPT FROM documents"
            )
        outbox.add_past(connection, restatement.alerts, restatement.messages, author.time)
        loads.note(connection, restatement.correction, author)
    database.let_go()
