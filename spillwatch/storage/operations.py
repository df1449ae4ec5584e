"""How the monitor itself is doing: its runs, its outbox and its feed."""

from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import NamedTuple

import duckdb
import pandas as pd

from spillwatch.records import DAILY_MODEL, Silence
from spillwatch.storage import outbox, outcomes, schema
from spillwatch.storage.database import Database


class Run(NamedTuple):
    """A committed fit or update."""

    date: date
    finished: float  # seconds since 1970
    seconds: float


class Queue(NamedTuple):
    """One channel's part of the outbox."""

    pending: int = 0
    delivered: int = 0
    failures: int = 0
    oldest: float | None = None  # when the first pending message was queued
    error: str | None = None  # its last failure


@dataclass(frozen=True)
class Operations:
    """All of it, as one state."""

    last_cycle: Run | None  # that published a day
    last_fit: Run | None
    queues: dict[str, Queue]
    silences: list[Silence]
    breaches: pd.DataFrame  # see `outcomes.breaches`
    read: int  # messages from Kafka, ever
    refused: int


def read(database: Database, backtest_days: int) -> Operations:
    """The present state."""
    with database.reading() as connection:
        queues = connection.execute(
            """
            SELECT channel, count(*) FILTER (state = 'pending'),
                count(*) FILTER (state = 'delivered'), sum(failures),
                epoch(min(queued) FILTER (state = 'pending')),
                arg_min(error, position) FILTER (state = 'pending')
            FROM outbox GROUP BY channel ORDER BY channel
            """
        ).fetchall()
        return Operations(
            _last(connection, "published"),
            _last(connection, "cold"),
            {channel: Queue(*rest) for channel, *rest in queues},
            outbox.silences(connection),
            outcomes.breaches(connection, backtest_days),
            *connection.execute("FROM feed_totals").fetchall()[0],
        )


def glance(database: Database) -> tuple[bool, date | None, datetime | None]:
    """Without migrating it: whether its schema is today's, its last date, and its last run."""
    with database.unchanging() as connection:
        if schema.version(connection) < len(schema.MIGRATIONS):
            return False, None, None
        query = "SELECT (SELECT max(date) FROM cycles), max(finished) FROM runs"
        published, finished = connection.execute(query).fetchall()[0]
    return True, published, finished and finished.replace(tzinfo=UTC)


def last_fit(database: Database, model: str = DAILY_MODEL) -> Run | None:
    """The latest cold fit."""
    with database.reading() as connection:
        return _last(connection, "cold", model)


def _last(connection: duckdb.DuckDBPyConnection, kind: str, model: str = DAILY_MODEL) -> Run | None:
    row = connection.execute(
        f"SELECT date, epoch(finished), seconds FROM runs WHERE {kind} AND model = ? "
        "ORDER BY finished DESC, date DESC LIMIT 1",
        [model],
    ).fetchone()
    return Run(*row) if row else None
