"""What has been read from Kafka: stored with its closes, in one transaction."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from spillwatch.records import Author, Bookmark, Cell, Loads, Message
from spillwatch.storage import inputs, loads, outbox
from spillwatch.storage.database import Database


@dataclass(frozen=True)
class Batch:
    """All that follows from a batch of messages."""

    topic: str
    bookmarks: Mapping[int, Bookmark]
    loads: Loads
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
    """The values of each corrected cell, and the highest revision that a sender gave a cell.

    What a withdrawn load gave is left out, so that its right closes can be sent again.
    """
    with database.reading() as connection:
        values = connection.execute(
            "SELECT date, market, list(value) FROM observations "
            "SEMI JOIN (FROM observations WHERE revision = 1) USING (date, market) "
            "WHERE value IS NOT NULL "
            "AND load_id NOT IN (SELECT id FROM loads WHERE state = 'withdrawn') GROUP BY ALL"
        ).fetchall()
        revisions = connection.execute(
            "SELECT date, market, max(revision) FROM sent_revisions GROUP BY ALL"
        ).fetchall()
    return {row[:2]: row[2] for row in values}, {row[:2]: row[2] for row in revisions}


def commit(database: Database, batch: Batch, author: Author) -> None:
    """Store all of it or none."""
    with database.writing() as connection:
        loads.add(connection, batch.loads, author)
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
        outbox.add(connection, [], batch.dead_letters, author.time)
