"""The past up to a date, as the page shows it."""

from datetime import date
from typing import NamedTuple

import pandas as pd

from spillwatch.records import DAILY_MODEL, SMOOTHED
from spillwatch.storage.database import Database
from spillwatch.storage.results import insert


class Timelines(NamedTuple):
    """Each has a row for a date and a market."""

    figures: pd.DataFrame  # as ``signals``, with ``return``; smoothed where not ``published``
    tested: pd.DataFrame  # each published 99% ``var``, on the date of the ``return`` that it met
    backtest: pd.DataFrame  # the last replay's summary, unless it reaches beyond the date


def published_days(database: Database) -> list[date]:
    """The daily model's, in order."""
    with database.reading() as connection:
        rows = connection.execute(
            "SELECT date FROM cycles WHERE model = ? ORDER BY 1", [DAILY_MODEL]
        )
        return [day for (day,) in rows.fetchall()]


def smoothed_days(database: Database) -> pd.DatetimeIndex:
    """Those of the daily model's posterior."""
    with database.reading() as connection:
        rows = connection.execute("SELECT DISTINCT date FROM history ORDER BY 1")
        return pd.DatetimeIndex(rows.df()["date"])


def read(database: Database, day: date, most_days: int) -> Timelines:
    """The last so many days."""
    with database.reading() as connection:
        first = connection.execute(
            "SELECT min(date) FROM (SELECT date FROM history WHERE date <= $1 "
            "UNION SELECT date FROM signals WHERE date <= $1 ORDER BY date DESC LIMIT $2)",
            [day, most_days],
        ).fetchall()[0][0]
        figures = connection.execute(
            """
            SELECT signals.* EXCLUDE (version), "return", true AS published
            FROM signals LEFT JOIN outcomes USING (date, market) WHERE date BETWEEN $1 AND $2
            UNION ALL
            SELECT history.*, "return", false FROM history LEFT JOIN returns USING (date, market)
            WHERE date BETWEEN $1 AND $2 AND date NOT IN (SELECT date FROM signals)
            """,
            [first, day],
        ).df()
        tested = connection.execute(
            """
            SELECT met.date, met.market, "return", var FROM outcomes met JOIN forecasts made
                ON (made.date, made.market) = (met.forecast_date, met.market)
            WHERE level = 0.99 AND met.date BETWEEN ? AND ? ORDER BY met.date
            """,
            [first, day],
        ).df()
        return Timelines(
            figures, tested, connection.execute("FROM backtest WHERE last <= ?", [day]).df()
        )


def measure(database: Database, model: str, name: str, day: date) -> pd.DataFrame:
    """Its rows, with ``published`` false for the smoothed ones."""
    with database.reading() as connection:
        return connection.execute(
            "SELECT *, measure = $2 AS published FROM measures "
            "WHERE model = $1 AND measure IN ($2, $3) AND date <= $4",
            [model, name, SMOOTHED + name, day],
        ).df()


def last_details(database: Database, model: str, stem: str) -> pd.DataFrame:
    """The measures ``stem:…`` of the last date that has any."""
    with database.reading() as connection:
        return connection.execute(
            "FROM measures WHERE model = ? AND starts_with(measure, ?) "
            "QUALIFY date = max(date) OVER () ORDER BY subject, measure",
            [model, f"{stem}:"],
        ).df()


def keep_backtest(database: Database, summary: pd.DataFrame) -> None:
    """In place of the last replay's."""
    with database.writing() as connection:
        connection.execute("DELETE FROM backtest")
        insert(connection, "backtest", summary)
