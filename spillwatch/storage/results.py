"""What the daily model publishes: written a day at a time, and read back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from functools import partial

import pandas as pd

from spillwatch.records import DAILY_MODEL, FINAL, SCATTER, WEIGHT, Alert, Message, Results
from spillwatch.storage import checkpoints, outbox, runs
from spillwatch.storage.database import Database


@dataclass(frozen=True)
class Snapshot:
    """One published day, and the state of the workspace around it."""

    day: date | None  # None when nothing is published
    last_stored: date | None
    waiting: int  # dates with a return after the last published one
    markets: pd.DataFrame  # the day's signals, and its return as it was known; or else NaN
    forecasts: pd.DataFrame
    earlier: pd.DataFrame  # the forecasts of the published day before
    books: pd.DataFrame
    contributions: pd.DataFrame
    stress: pd.DataFrame
    flags: pd.DataFrame  # the day's rows of ``quality``
    firing: list[Alert]
    parameters: pd.DataFrame
    particle_ess: float | None
    scatter: float | None = None
    posterior_weight: float | None = None


@dataclass(frozen=True)
class News:
    """What is stored with a day only if that publishes it."""

    tables: Mapping[str, pd.DataFrame]  # rows to add
    alerts: Sequence[Alert]
    messages: Sequence[Message]


def commit(database: Database, results: Results, news: News, now: datetime, seconds: float) -> bool:
    """Store a day in one transaction, and say if that published it. Published rows stay."""
    packed, final = checkpoints.pack(results.checkpoint), results.measures["measure"].isin(FINAL)
    with database.writing() as connection:
        insert = partial(runs.insert, connection)
        if published := runs.publish(connection, results):
            insert("signals", results.signals)
            insert("forecasts", results.forecasts)
            insert("quantiles", results.quantiles)
            insert("measures", results.measures[final])
            for table, rows in news.tables.items():
                insert(table, rows)
            outbox.add(connection, news.alerts, news.messages, now)
        since = date.min if results.cold else results.history["date"].min().date()
        connection.execute("DELETE FROM history WHERE date >= ?", [since])
        insert("history", results.history)
        connection.execute(
            "DELETE FROM measures WHERE model = ? AND date >= ? AND measure NOT IN ?",
            [results.model, since, FINAL],
        )
        insert("measures", results.measures[~final])
        runs.record(connection, results, packed, published, now, seconds)
    return published


def last_published(database: Database, model: str = DAILY_MODEL) -> date | None:
    """The model's latest published date."""
    with database.reading() as connection:
        return runs.last_published(connection, model)


def published_markets(database: Database) -> tuple[date | None, list[str]]:
    """The latest published date, and its markets."""
    with database.reading() as connection:
        day = runs.last_published(connection, DAILY_MODEL)
        rows = connection.execute("SELECT market FROM signals WHERE date = ? ORDER BY 1", [day])
        return day, [market for (market,) in rows.fetchall()]


def snapshot(database: Database, day: date | None = None) -> Snapshot:
    """The given published day, or the latest."""
    with database.reading() as connection:
        latest = runs.last_published(connection, DAILY_MODEL)
        firing = outbox.firing(connection, day or date.max)
        day = day or latest
        last_stored, waiting = connection.execute(
            "SELECT (SELECT max(date) FROM observations), count(DISTINCT date) "
            "FROM returns WHERE date > ?",
            [latest or date.min],
        ).fetchall()[0]

        def on_day(query: str) -> pd.DataFrame:
            return connection.execute(query, [day]).df()

        query = "SELECT min(particle_ess) FROM cycles WHERE date = ? AND model = ?"
        particle_ess = connection.execute(query, [day, DAILY_MODEL]).fetchall()[0][0]
        query = "SELECT min(value) FROM measures WHERE date = ? AND model = ? AND measure = ?"
        scatter, weight = (
            connection.execute(query, [day, DAILY_MODEL, name]).fetchall()[0][0]
            for name in (SCATTER, WEIGHT)
        )
        return Snapshot(
            day=day,
            last_stored=last_stored,
            waiting=waiting,
            markets=on_day(
                'SELECT signals.*, "return" FROM signals LEFT JOIN outcomes USING (date, market) '
                "WHERE date = ? ORDER BY p_high DESC, market"
            ),
            forecasts=on_day("SELECT * FROM forecasts WHERE date = ? ORDER BY market, level"),
            earlier=on_day(
                "FROM forecasts WHERE date = (SELECT max(date) FROM signals WHERE date < ?)"
            ),
            books=on_day("FROM books WHERE date = ? ORDER BY book, level"),
            contributions=on_day("FROM contributions WHERE date = ? ORDER BY book, market, level"),
            stress=on_day("FROM stress WHERE date = ? ORDER BY book, scenario"),
            flags=on_day("SELECT * FROM quality WHERE date = ? ORDER BY market, flag"),
            firing=firing,
            parameters=runs.parameters(connection, DAILY_MODEL),
            particle_ess=particle_ess,
            scatter=scatter,
            posterior_weight=weight,
        )
