"""What has been read from Kafka: stored with its closes, in one transaction."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime

import pandas as pd

from spillwatch.records import Bookmark, Cell, Message, Observations
from spillwatch.storage import inputs, observations, outbox
from spillwatch.storage.database import Database


@dataclass(frozen=True)
class Batch:
    """All that follows from a batch of messages."""

    topic: str
    bookmarks: Mapping[int, Bookmark]
    closes: Sequence[tuple[date, str, float]]  # in order; a cell can be there twice
    changes: Observations  # for its highs and lows
    revisions: Mapping[Cell, int]
    derived: inputs.Derived | None
    dead_letters: Sequence[Message]
    read: int
    refused: int


def bookmarks(database: Database, topic: str) -> dict[int, Bookmark]:
    """The last stored message of each partition."""
    with database.reading() as connection:
        query = 'SELECT partition, "offset", digest FROM bookmarks WHERE topic = ?'
        rows = connection.execute(query, [topic]).fetchall()
    return {partition: Bookmark(*rest) for partition, *rest in rows}


def corrections(database: Database) -> tuple[dict[Cell, list[float]], dict[Cell, int]]:
    """The values of each corrected cell, and the highest revision that a sender gave a cell."""
    with database.reading() as connection:
        values = connection.execute(
            "SELECT date, market, list(value) FROM observations "
            "SEMI JOIN (FROM observations WHERE revision = 1) USING (date, market) GROUP BY ALL"
        ).fetchall()
        revisions = connection.execute(
            "SELECT date, market, max(revision) FROM sent_revisions GROUP BY ALL"
        ).fetchall()
    return {row[:2]: row[2] for row in values}, {row[:2]: row[2] for row in revisions}


def commit(database: Database, batch: Batch, now: datetime) -> None:
    """Store all of it or none."""
    closes = pd.DataFrame(batch.closes, columns=["date", "name", "value"])
    closes["date"] = closes["date"].astype("datetime64[us]")
    closes["earlier"] = closes.groupby(["date", "name"]).cumcount()
    with database.writing() as connection:
        kinds = dict.fromkeys(closes["name"].unique(), "prices")
        observations.append_rows(connection, "observations", closes, kinds, {})
        observations.append_extremes(connection, batch.changes)
        if batch.derived:
            inputs.replace_derived(connection, batch.derived)
        if batch.revisions:
            rows = [(*cell, number) for cell, number in batch.revisions.items()]
            connection.register("revised", pd.DataFrame(rows, columns=["date", "market", "number"]))
            connection.execute("INSERT INTO sent_revisions FROM revised")
        for partition, mark in batch.bookmarks.items():
            connection.execute(
                "INSERT OR REPLACE INTO bookmarks VALUES (?, ?, ?, ?)",
                [batch.topic, partition, *mark],
            )
        connection.execute(
            "UPDATE feed_totals SET read = read + ?, refused = refused + ?",
            [batch.read, batch.refused],
        )
        outbox.add(connection, [], batch.dead_letters, now)
