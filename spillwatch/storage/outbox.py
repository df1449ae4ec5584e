"""Alerts as they are stored, and the messages that wait to be delivered."""

import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from datetime import UTC, date, datetime

import duckdb

from spillwatch.records import Alert, Message, Page, Silence, is_silenced
from spillwatch.storage.database import Database

_MOST_PENDING = 1000  # messages read at a time


@dataclass(frozen=True)
class Standing:
    """What routing needs to know."""

    firing: list[Alert]
    told: set[tuple[str, str, str]]  # channel, rule and market of each unresolved alert sent
    silences: list[Silence]


def standing(database: Database) -> Standing:
    """The state after the last stored alert."""
    with database.reading() as connection:
        told = connection.execute("SELECT channel, rule, market FROM told").fetchall()
        return Standing(firing(connection, date.max), set(told), silences(connection))


def firing(connection: duckdb.DuckDBPyConnection, day: date) -> list[Alert]:
    """The alerts that were unresolved at the close of ``day``."""
    rows = connection.execute(
        "SELECT * FROM alerts WHERE date <= ? QUALIFY state = 'firing' AND "
        "row_number() OVER (PARTITION BY rule, market ORDER BY date DESC, state DESC) = 1 "
        "ORDER BY severity, rule, value DESC, market",
        [day],
    ).fetchall()
    return [Alert(*row) for row in rows]


def silences(connection: duckdb.DuckDBPyConnection) -> list[Silence]:
    """All that are stored, past ones too."""
    return [Silence(*row) for row in connection.execute("FROM silences ORDER BY id").fetchall()]


def add_silence(
    database: Database, market: str | None, rule: str | None, until: date, reason: str
) -> int:
    """Store a silence, and return its number."""
    with database.writing() as connection:
        number: int = connection.execute(
            "INSERT INTO silences SELECT coalesce(max(id), 0) + 1, ?, ?, ?, ? FROM silences "
            "RETURNING id",
            [market, rule, until, reason],
        ).fetchall()[0][0]
    return number


def remove_silence(database: Database, number: int) -> bool:
    """Say if there was one."""
    with database.writing() as connection:
        query = "DELETE FROM silences WHERE id = ? RETURNING id"
        return bool(connection.execute(query, [number]).fetchall())


def add(
    connection: duckdb.DuckDBPyConnection,
    alerts: Sequence[Alert],
    messages: Sequence[Message],
    now: datetime,
) -> None:
    """Store alerts and queue messages, inside the caller's transaction."""
    if alerts:
        columns = [list(column) for column in zip(*map(astuple, alerts), strict=True)]
        connection.execute(
            f"INSERT INTO alerts SELECT {', '.join(['unnest(?)'] * len(columns))} "
            "ON CONFLICT DO NOTHING",
            columns,
        )
        connection.execute(
            "DELETE FROM told USING alerts WHERE list_contains(?, alerts.id) "
            "AND state = 'resolved' AND (told.rule, told.market) = (alerts.rule, alerts.market)",
            [columns[0]],
        )
    for message in messages:
        connection.execute(
            "INSERT INTO outbox (position, id, channel, date, items, queued) "
            "SELECT (SELECT coalesce(max(position), 0) + 1 FROM outbox), $1, $2, $3, $4, "
            "make_timestamp($5) WHERE NOT EXISTS (FROM outbox WHERE id = $1 AND channel = $2)",
            [message.id, message.channel, message.date, json.dumps(message.items), micros(now)],
        )
        if sent := [item["id"] for item in message.items if item.get("state") == "firing"]:
            connection.execute(
                "INSERT OR REPLACE INTO told SELECT ?, rule, market, id FROM alerts "
                "WHERE list_contains(?, id)",
                [message.channel, sent],
            )
            query = "INSERT INTO sent SELECT ?, unnest(?), true"
            connection.execute(query, [message.channel, sent])


def add_past(
    connection: duckdb.DuckDBPyConnection,
    alerts: Sequence[Alert],
    messages: Sequence[Message],
    now: datetime,
) -> None:
    """`add`, for alerts that may not be the latest. Each channel's open pages are found anew."""
    add(connection, alerts, messages, now)
    connection.execute(
        """
        DELETE FROM told;
        INSERT INTO told SELECT channel, rule, market, arg_max(id, date)
        FROM sent JOIN alerts begun USING (id) WHERE certain AND NOT EXISTS (
            FROM alerts ended WHERE state = 'resolved' AND ended.date >= begun.date
            AND (ended.rule, ended.market) = (begun.rule, begun.market)
        ) GROUP BY ALL
        """
    )


def receivers(database: Database, ids: Sequence[str]) -> dict[tuple[str, str], bool]:
    """Each channel and id of these alerts that was sent, and whether that is known for certain."""
    query = "SELECT channel, id, max(certain) FROM sent WHERE id IN (SELECT unnest(?::TEXT[])) "
    with database.reading() as connection:
        rows = connection.execute(f"{query} GROUP BY ALL", [list(ids)]).fetchall()
    return {row[:2]: row[2] for row in rows}


def raise_now(
    database: Database, alerts: Sequence[Alert], messages: Sequence[Message], now: datetime
) -> None:
    """`add`, for alerts that belong to no published day."""
    with database.writing() as connection:
        add(connection, alerts, messages, now)


def pending(database: Database, channel: str, but: Collection[str] = ()) -> list[Message]:
    """A channel's undelivered messages, oldest first, ``but`` for those with these ids."""
    with database.reading() as connection:
        rows = connection.execute(
            "SELECT id, date, items, reached FROM outbox WHERE channel = ? AND state = 'pending' "
            "AND id NOT IN (SELECT unnest(?::TEXT[])) ORDER BY position LIMIT ?",
            [channel, list(but), _MOST_PENDING],
        ).fetchall()
    return [
        Message(key, channel, day, json.loads(items), frozenset((reached or "").split()))
        for key, day, items, reached in rows
    ]


def is_overtaken(database: Database, message: Message) -> bool:
    """Whether its channel has been delivered a later one."""
    query = (
        "SELECT max(position) FILTER (state = 'delivered') > max(position) FILTER (id = ?) "
        "FROM outbox WHERE channel = ?"
    )
    with database.reading() as connection:
        return bool(connection.execute(query, [message.id, message.channel]).fetchall()[0][0])


def open_pages(database: Database, channel: str) -> list[Alert]:
    """The last row that a channel was sent of each alert that is unresolved.

    One that is silenced now is given as resolved.
    """
    with database.reading() as connection:
        query = "SELECT alerts.* FROM told JOIN alerts USING (id) WHERE channel = ? ORDER BY id"
        pages = [Alert(*row) for row in connection.execute(query, [channel]).fetchall()]
        published = connection.execute("SELECT max(date) FROM cycles").fetchall()[0][0]
        held = silences(connection)
    return [
        replace(page, state="resolved") if is_silenced(page, held, published) else page
        for page in pages
    ]


def started(database: Database, channel: str) -> list[Page]:
    """What that Alertmanager was told to start, and not yet to end."""
    with database.reading() as connection:
        query = "SELECT * EXCLUDE (channel) FROM pages WHERE channel = ?"
        pages = [Page(*row) for row in connection.execute(query, [channel]).fetchall()]
    return sorted(page._replace(started=page.started.replace(tzinfo=UTC)) for page in pages)


def mark_delivered(
    database: Database,
    channel: str,
    ids: Sequence[str],
    now: datetime,
    pages: Sequence[Page] | None = None,
) -> None:
    """The row stays as a record, without its content. ``pages`` are those now `started`."""
    with database.writing() as connection:
        connection.execute(
            "UPDATE outbox SET state = 'delivered', items = NULL, reached = NULL, "
            "delivered = make_timestamp(?) WHERE channel = ? AND list_contains(?::TEXT[], id)",
            [micros(now), channel, list(ids)],
        )
        if pages is not None:
            connection.execute("DELETE FROM pages WHERE channel = ?", [channel])
        for page in pages or ():
            query = "INSERT INTO pages VALUES (?, ?, ?, ?, ?, ?, ?, make_timestamp(?))"
            connection.execute(query, [channel, *page[:-1], micros(page.started)])


def mark_failed(
    database: Database, message: Message, cause: str, reached: Mapping[str, Collection[str]]
) -> None:
    """Count a failed try, and keep what it ``reached`` of each message, by id."""
    with database.writing() as connection:
        for key, parts in reached.items():
            query = "UPDATE outbox SET reached = ? WHERE channel = ? AND id = ?"
            connection.execute(query, [" ".join(sorted(parts)) or None, message.channel, key])
        connection.execute(
            "UPDATE outbox SET failures = failures + 1, error = ? WHERE channel = ? AND id = ?",
            [cause, message.channel, message.id],
        )


def discard(database: Database, channel: str) -> int:
    """Give up a channel's undelivered messages, and count them."""
    with database.writing() as connection:
        for table in "told", "sent":
            connection.execute(
                f"DELETE FROM {table} one USING outbox WHERE one.channel = $1 "
                "AND outbox.channel = $1 AND state = 'pending' AND contains(items, one.id)",
                [channel],
            )
        query = "UPDATE outbox SET state = 'discarded' WHERE channel = ? AND state = 'pending'"
        count: int = connection.execute(query, [channel]).fetchall()[0][0]
    return count


def micros(moment: datetime) -> int:
    """For ``make_timestamp``. Stored times are UTC, without a zone."""
    return round(moment.timestamp() * 1e6)
