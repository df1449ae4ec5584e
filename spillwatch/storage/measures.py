"""What the weekly and monthly models have published."""

from datetime import date
from typing import NamedTuple

import pandas as pd

from spillwatch.records import DAILY_MODEL, SMOOTHED
from spillwatch.storage.database import Database


class Published(NamedTuple):
    """One model's published period."""

    date: date
    measures: pd.DataFrame
    parameters: pd.DataFrame  # the latest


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
                connection.execute("FROM parameters WHERE model = ?", [model]).df(),
            )
            for model, day in connection.execute(query, [DAILY_MODEL, until]).fetchall()
        }
