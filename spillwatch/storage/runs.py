"""What is stored of every model's fits and updates, inside the caller's transaction."""

from datetime import date, datetime

import duckdb
import pandas as pd

from spillwatch.records import Findings, Results
from spillwatch.storage import checkpoints, outbox

Connection = duckdb.DuckDBPyConnection


def insert(connection: Connection, table: str, rows: pd.DataFrame) -> None:
    """Add rows, matching the columns by name."""
    connection.register("incoming", rows)
    connection.execute(f"INSERT INTO {table} BY NAME SELECT * FROM incoming")


def publish(connection: Connection, run: Results | Findings) -> bool:
    """Mark the run's date as published, and say if it was not before."""
    added = connection.execute(
        "INSERT INTO cycles VALUES (?, ?, ?, ?, ?) ON CONFLICT DO NOTHING RETURNING date",
        [run.checkpoint.date, run.model, run.cold, run.log_density, run.particle_ess],
    )
    return bool(added.fetchall())


def record(
    connection: Connection,
    run: Results | Findings,
    packed: checkpoints.Packed,
    published: bool,
    now: datetime,
    seconds: float,
) -> None:
    """Note the run, and put its parameters and its checkpoint in place of the last."""
    connection.execute(
        "INSERT INTO runs VALUES (?, ?, ?, ?, make_timestamp(?), ?)",
        [run.checkpoint.date, run.model, run.cold, published, outbox.micros(now), seconds],
    )
    connection.execute("DELETE FROM parameters WHERE model = ?", [run.model])
    insert(connection, "parameters", run.parameters)
    checkpoints.replace(connection, run.model, packed)


def last_published(connection: Connection, model: str) -> date | None:
    """The model's latest published date."""
    query = "SELECT max(date) FROM cycles WHERE model = ?"
    latest: date | None = connection.execute(query, [model]).fetchall()[0][0]
    return latest


def parameters(connection: Connection, model: str) -> pd.DataFrame:
    """The model's rows of that table."""
    return connection.execute("FROM parameters WHERE model = ?", [model]).df()
