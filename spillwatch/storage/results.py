"""What the models publish: written a day at a time, and read back."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from datetime import date

import duckdb
import pandas as pd

from spillwatch.errors import InputError
from spillwatch.records import Alert, Results
from spillwatch.storage import checkpoints
from spillwatch.storage.database import Database

_ORDER = {
    "returns": "date, market",
    "signals": "date, market",
    "history": "date, market",
    "forecasts": "date, market, level",
    "parameters": "model, market, parameter",
    "alerts": "date, rule, market",
    "cycles": "date, model",
    "observations": "date, market, revision",
    "rates": "date, series, revision",
    "quality": "date, market, flag",
}


@dataclass(frozen=True)
class Snapshot:
    """One published day, and the state of the workspace around it."""

    day: date | None  # None when nothing is published
    last_stored: date | None
    waiting: int  # dates with a return after the last published one
    markets: pd.DataFrame  # the day's signals, and its return (NaN without a close)
    forecasts: pd.DataFrame
    flags: pd.DataFrame  # the day's rows of ``quality``
    firing: list[Alert]
    parameters: pd.DataFrame
    particle_ess: float | None


def commit(database: Database, results: Results, alerts: Sequence[Alert]) -> bool:
    """Store a day in one transaction, and say if that published it. Published rows stay."""
    day, packed = results.checkpoint.date, checkpoints.pack(results.checkpoint)
    with database.writing() as connection:

        def insert(table: str, rows: pd.DataFrame) -> None:
            connection.register("incoming", rows)
            connection.execute(f"INSERT INTO {table} BY NAME SELECT * FROM incoming")

        published = connection.execute(
            "INSERT INTO cycles VALUES (?, ?, ?, ?, ?) ON CONFLICT DO NOTHING RETURNING date",
            [day, results.model, results.cold, results.log_density, results.particle_ess],
        ).fetchall()
        if published:
            insert("signals", results.signals)
            insert("forecasts", results.forecasts)
            for alert in alerts:
                connection.execute("INSERT INTO alerts VALUES (?,?,?,?,?,?,?,?)", astuple(alert))
        since = date.min if results.cold else results.history["date"].min().date()
        connection.execute("DELETE FROM history WHERE date >= ?", [since])
        insert("history", results.history)
        connection.execute("DELETE FROM parameters WHERE model = ?", [results.model])
        insert("parameters", results.parameters)
        checkpoints.replace(connection, results.model, packed)
    return bool(published)


def read_table(database: Database, name: str) -> pd.DataFrame:
    """A whole table, in a fixed order."""
    if name not in _ORDER:
        raise InputError(f"there is no table {name!r}; choose from {', '.join(_ORDER)}")
    with database.reading() as connection:
        return connection.execute(f"SELECT * FROM {name} ORDER BY {_ORDER[name]}").df()


def write_parquet(table: pd.DataFrame, path: str) -> None:
    """Save a table from `read_table` as Parquet, its dates as dates."""
    columns = "* REPLACE (date::DATE AS date)" if "date" in table else "*"
    text = table.astype(dict.fromkeys(table.columns[table.dtypes == "object"], "string"))
    with duckdb.connect() as connection:
        connection.from_df(text).project(columns).write_parquet(path)


def last_published(database: Database) -> date | None:
    """The latest published date."""
    with database.reading() as connection:
        return _last_published(connection)


def standing_alerts(database: Database) -> tuple[date | None, list[Alert]]:
    """The latest published date, and the alerts that were unresolved at its close."""
    with database.reading() as connection:
        return _last_published(connection), _firing(connection, date.max)


def snapshot(database: Database, day: date | None = None) -> Snapshot:
    """The given published day, or the latest."""
    with database.reading() as connection:
        latest = _last_published(connection)
        day = day or latest
        last_stored, waiting = connection.execute(
            "SELECT (SELECT max(date) FROM observations), count(DISTINCT date) "
            "FROM returns WHERE date > ?",
            [latest or date.min],
        ).fetchall()[0]

        def on_day(query: str) -> pd.DataFrame:
            return connection.execute(query, [day]).df()

        ess = connection.execute("SELECT min(particle_ess) FROM cycles WHERE date = ?", [day])
        particle_ess = ess.fetchall()[0][0]
        return Snapshot(
            day=day,
            last_stored=last_stored,
            waiting=waiting,
            markets=on_day(
                "SELECT * FROM signals LEFT JOIN returns USING (date, market) "
                "WHERE date = ? ORDER BY p_high DESC, market"
            ),
            forecasts=on_day("SELECT * FROM forecasts WHERE date = ? ORDER BY market, level"),
            flags=on_day("SELECT * FROM quality WHERE date = ? ORDER BY market, flag"),
            firing=_firing(connection, day or date.min),
            parameters=connection.execute("SELECT * FROM parameters").df(),
            particle_ess=particle_ess,
        )


def _last_published(connection: duckdb.DuckDBPyConnection) -> date | None:
    latest: date | None = connection.execute("SELECT max(date) FROM cycles").fetchall()[0][0]
    return latest


def _firing(connection: duckdb.DuckDBPyConnection, day: date) -> list[Alert]:
    rows = connection.execute(
        "SELECT * FROM alerts WHERE date <= ? "
        "QUALIFY date = max(date) OVER (PARTITION BY rule, market) AND state = 'firing' "
        "ORDER BY value DESC, market",
        [day],
    ).fetchall()
    return [Alert(*row) for row in rows]
