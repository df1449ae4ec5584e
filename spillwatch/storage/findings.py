"""What the weekly and monthly models publish: written a period at a time, and read back."""

from collections.abc import Sequence
from datetime import date, datetime
from typing import NamedTuple

import pandas as pd

from spillwatch.records import DAILY_MODEL, SMOOTHED, Alert, Findings, Message
from spillwatch.storage import checkpoints, outbox, runs
from spillwatch.storage.database import Database


class Published(NamedTuple):
    """One model's published period."""

    date: date
    measures: pd.DataFrame
    parameters: pd.DataFrame  # the latest


def commit(
    database: Database,
    findings: Findings,
    news: tuple[Sequence[Alert], Sequence[Message]] | None,
    now: datetime,
    seconds: float,
) -> None:
    """Store a period in one transaction. Without ``news`` it was published before, and stays so."""
    packed, rows = checkpoints.pack(findings.checkpoint), findings.measures
    smoothed = rows["measure"].str.startswith(SMOOTHED)
    with database.writing() as connection:
        published = news is not None and runs.publish(connection, findings)
        if news and published:
            runs.insert(connection, "measures", rows[~smoothed])
            outbox.add(connection, *news, now)
        if findings.cold:
            query = "DELETE FROM measures WHERE model = ? AND starts_with(measure, ?)"
            connection.execute(query, [findings.model, SMOOTHED])
            runs.insert(connection, "measures", rows[smoothed])
        runs.record(connection, findings, packed, published, now, seconds)


def fitted_models(database: Database) -> set[str]:
    """Those that have published anything, the daily one too."""
    with database.reading() as connection:
        return {
            row[0] for row in connection.execute("SELECT DISTINCT model FROM cycles").fetchall()
        }


def latest(database: Database, until: date = date.max) -> dict[str, Published]:
    """Each model's last published period up to that date."""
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
                runs.parameters(connection, model),
            )
            for model, day in connection.execute(query, [DAILY_MODEL, until]).fetchall()
        }
