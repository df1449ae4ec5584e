"""What the models publish: written a date at a time, and read back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import NamedTuple

import pandas as pd
from duckdb import DuckDBPyConnection

from spillwatch.records import DAILY_MODEL, SCATTER, SMOOTHED, WEIGHT, Alert, Message, Results
from spillwatch.storage import checkpoints, limits, observations, outbox, provenance
from spillwatch.storage.database import Database

MORE = ("horizons", "book_details", "book_changes", "book_groups", "systemic", "replacements")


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
    trust: provenance.Trust
    scatter: float | None = None
    posterior_weight: float | None = None
    more: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # the day's rows of `MORE`


class Published(NamedTuple):
    """One model's published period."""

    date: date
    measures: pd.DataFrame
    parameters: pd.DataFrame  # the latest


def commit(
    database: Database,
    batch: Sequence[Results],
    alerts: Sequence[Alert],
    messages: Sequence[Message],
    now: datetime,
    seconds: float,
) -> list[bool]:
    """Store all in one transaction, and say of each whether that published it.

    What was published stays. The alerts and messages are stored only with something new.
    """
    published = []
    with database.writing() as connection:
        for one in batch:
            about = [one.checkpoint.date, one.model, one.cold]
            query = "INSERT OR IGNORE INTO cycles VALUES (?, ?, ?, ?, ?, ?) RETURNING 1"
            row = [*about, one.log_density, one.particle_ess, one.version]
            published.append(bool(one.published and connection.execute(query, row).fetchall()))
            for table, rows in one.published.items() if published[-1] else ():
                if table == "documents":
                    provenance.keep_documents(connection, rows)
                elif table == "limits":
                    record = limits.Record(one.checkpoint.date, rows["text"].item(), False)
                    limits.keep(connection, [record])
                else:
                    insert(connection, table, rows.assign(version=one.version))
            _replace_smoothed(connection, one)
            query = "INSERT INTO runs VALUES (?, ?, ?, ?, make_timestamp(?), ?)"
            connection.execute(query, [*about, published[-1], outbox.micros(now), seconds])
            connection.execute("DELETE FROM parameters WHERE model = ?", [one.model])
            insert(connection, "parameters", one.parameters)
            checkpoints.replace(connection, one.model, one.checkpoint)
        if any(published):
            outbox.add(connection, alerts, messages, now)
    return published


def _replace_smoothed(connection: DuckDBPyConnection, results: Results) -> None:
    for table, rows in results.smoothed.items():
        since = date.min if results.cold else rows["date"].min().date()
        if table == "measures":  # which also holds published rows, and other models'
            query = "DELETE FROM measures WHERE model = ? AND date >= ? AND version = 0"
            connection.execute(query, [results.model, since])
            insert(connection, table, rows.assign(version=0))
        else:
            connection.execute(f"DELETE FROM {table} WHERE date >= ?", [since])
            insert(connection, table, rows)


def insert(connection: DuckDBPyConnection, table: str, rows: pd.DataFrame) -> None:
    """Add rows, matching the columns by name."""
    connection.register("incoming", rows)
    connection.execute(f"INSERT INTO {table} BY NAME SELECT * FROM incoming")


def _last_published(connection: DuckDBPyConnection, model: str = DAILY_MODEL) -> date | None:
    query = "SELECT max(date) FROM cycles WHERE model = ?"
    latest: date | None = connection.execute(query, [model]).fetchall()[0][0]
    return latest


def last_published(database: Database, model: str = DAILY_MODEL) -> date | None:
    """The model's latest published date."""
    with database.reading() as connection:
        return _last_published(connection, model)


def published_markets(database: Database) -> tuple[date | None, list[str]]:
    """The latest published date, and its markets."""
    with database.reading() as connection:
        day = _last_published(connection)
        rows = connection.execute("SELECT market FROM signals WHERE date = ? ORDER BY 1", [day])
        return day, [market for (market,) in rows.fetchall()]


def snapshot(database: Database, day: date | None = None) -> Snapshot:
    """The given published day, or the latest."""
    with database.reading() as connection:
        latest = _last_published(connection)
        firing = outbox.firing(connection, day or date.max)
        day = day or latest
        last_stored, waiting = connection.execute(
            f"SELECT (SELECT max(date) FROM {observations.STANDING}), count(DISTINCT date) "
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
        trust = provenance.trust(connection, day, database.first_versions)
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
            firing=[trust.marked(alert) for alert in firing],
            parameters=connection.execute("FROM parameters WHERE model = ?", [DAILY_MODEL]).df(),
            particle_ess=particle_ess,
            trust=trust,
            scatter=scatter,
            posterior_weight=weight,
            more={table: on_day(f"FROM {table} WHERE date = ? ORDER BY ALL") for table in MORE},
        )


def fitted_models(database: Database) -> set[str]:
    """Those that have published anything, the daily one too."""
    with database.reading() as connection:
        return {
            row[0] for row in connection.execute("SELECT DISTINCT model FROM cycles").fetchall()
        }


def last_periods(database: Database, until: date = date.max) -> dict[str, Published]:
    """Each weekly or monthly model's last published period up to that date."""
    with database.reading() as connection:
        query = (
            "SELECT model, max(date) FROM cycles WHERE model != ? AND date <= ? "
            "GROUP BY model ORDER BY model"
        )
        return {
            model: Published(
                day,
                connection.execute(
                    "FROM measures WHERE model = ? AND date = ? AND NOT starts_with(measure, ?) "
                    "ORDER BY subject, measure",
                    [model, day, SMOOTHED],
                ).df(),
                connection.execute("FROM parameters WHERE model = ?", [model]).df(),
            )
            for model, day in connection.execute(query, [DAILY_MODEL, until]).fetchall()
        }
