"""What was published, set against what came later: each forecast's return, and hindsight."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime

import duckdb
import pandas as pd

from spillwatch.records import DAILY_MODEL, Alert, Cell, Message
from spillwatch.storage import outbox, results
from spillwatch.storage.database import Database


@dataclass(frozen=True)
class Past:
    """What the rules need from the days before."""

    day: date | None  # the last published one
    first: date | None
    doubts: list[Cell]  # the closes that were unconfirmed on that day
    forecasts: pd.DataFrame  # made on that day
    before: pd.DataFrame  # made on the published day before that
    closed: set[str]  # the markets that had a close when it was published
    breaches: dict[str, int]  # of the 99% VaR
    particle_ess: list[float | None]  # the latest day first


def past(database: Database, forecasts: int) -> Past:
    """Breaches are counted over each market's latest so many ``forecasts``."""
    with database.reading() as connection:
        cycles = connection.execute(
            "SELECT date, particle_ess FROM cycles WHERE model = ? ORDER BY date DESC LIMIT ?",
            [DAILY_MODEL, forecasts],
        ).fetchall()
        day, before, *_ = *(one for one, _ in cycles), None, None
        query = "SELECT market FROM outcomes WHERE date = ? AND NOT late"
        closed = connection.execute(query, [day]).fetchall()
        counts = breaches(connection, forecasts).query("level == 0.99")
        return Past(
            day,
            connection.execute("SELECT min(date) FROM signals").fetchall()[0][0],
            connection.execute("SELECT day, market FROM doubts WHERE date = ?", [day]).fetchall(),
            connection.execute("FROM forecasts WHERE date = ?", [day]).df(),
            connection.execute("FROM forecasts WHERE date = ?", [before]).df(),
            {market for (market,) in closed},
            dict(zip(counts["market"], counts["breaches"].tolist(), strict=True)),
            [ess for _, ess in cycles],
        )


def breaches(connection: duckdb.DuckDBPyConnection, forecasts: int) -> pd.DataFrame:
    """Market, level, breaches and tested, over each market's latest tested forecasts."""
    return connection.execute(
        """
        SELECT market, level, count(*) FILTER (-"return" > var) AS breaches, count(*) AS tested
        FROM (
            SELECT forecast_date AS date, market, "return" FROM outcomes
            WHERE forecast_date IS NOT NULL
            QUALIFY row_number() OVER (PARTITION BY market ORDER BY outcomes.date DESC) <= ?
        ) JOIN forecasts USING (date, market)
        GROUP BY ALL ORDER BY ALL
        """,
        [forecasts],
    ).df()


def record(database: Database, first: date, last: date) -> tuple[pd.DataFrame, pd.DataFrame]:
    """For markets and for books: each tested forecast, with the date and the returns that it met.

    ``figures`` lists the VaRs, the ESs and the quantiles. A book's forecast meets each market's
    next close, however late, if at least one of them closed on the next day. One that moves with
    exchange rates is left out.
    """
    forecasts = """(
        SELECT date AS forecast_date, {name},
            list(var ORDER BY level) || list(es ORDER BY level) || coalesce(first(points), [])
            AS figures
        FROM {table} LEFT JOIN {quantiles} USING (date, {name}) GROUP BY ALL
    )"""
    of_markets = forecasts.format(name="market", table="forecasts", quantiles="quantiles")
    of_books = forecasts.format(name="book", table="books", quantiles="book_quantiles")
    with database.reading() as connection:
        markets = connection.execute(
            f"""
            SELECT date, market AS name, "return", figures
            FROM outcomes JOIN {of_markets} USING (forecast_date, market)
            WHERE date BETWEEN ? AND ? ORDER BY date
            """,
            [first, last],
        ).df()
        books = connection.execute(
            f"""
            SELECT date, book AS name, "values", "returns", figures FROM (
                SELECT held.date AS forecast_date, book, min(met.date) AS date,
                    list(value ORDER BY held.market) AS "values",
                    list("return" ORDER BY held.market) AS "returns"
                FROM (
                    FROM contributions
                    ANTI JOIN (FROM book_details WHERE currency_share <> 0) USING (date, book)
                    WHERE level = 0.99
                ) held ASOF LEFT JOIN outcomes met
                    ON met.market = held.market AND held.date < met.date
                GROUP BY held.date, book
                HAVING count(met.forecast_date) = count(*) AND min(met.forecast_date) = held.date
            ) JOIN {of_books} USING (forecast_date, book)
            WHERE date BETWEEN ? AND ? ORDER BY date
            """,
            [first, last],
        ).df()
    return markets, books


def late(database: Database) -> pd.DataFrame:
    """The closes that came after their day was published without them, and have no outcome yet.

    A row for each level of the forecast of the published day before. ``closed`` says whether that
    was made with the market's close of its own day, and ``before`` has the VaR a day earlier.
    """
    with database.reading() as connection:
        cells = f"""
            SELECT DISTINCT date, market, version FROM signals
            ANTI JOIN outcomes USING (date, market) SEMI JOIN returns USING (date, market)
            JOIN observations USING (date, market)
            LEFT JOIN (FROM provenance WHERE model = '{DAILY_MODEL}') made USING (date, version)
            WHERE observations.change > coalesce(made.change, 0)
        """
        if (found := connection.execute(cells).df()).empty:
            return found
        return connection.execute(
            f"""
            SELECT cells.*, made.date AS forecast_date, made.level, made.var, made.es,
                earlier.var AS before, coalesce(NOT met.late, false) AS closed
            FROM ({cells}) cells JOIN (
                SELECT date, lag(date) OVER days AS last, lag(date, 2) OVER days AS second_last
                FROM cycles WHERE model = '{DAILY_MODEL}' WINDOW days AS (ORDER BY date)
            ) USING (date)
            JOIN forecasts made ON (made.date, made.market) = (last, cells.market)
            LEFT JOIN forecasts earlier
                ON (earlier.date, earlier.market, earlier.level)
                = (second_last, cells.market, made.level)
            LEFT JOIN outcomes met ON (met.date, met.market) = (last, cells.market)
            ORDER BY cells.date, cells.market
            """
        ).df()


def add_late(
    database: Database,
    rows: pd.DataFrame,
    alerts: Sequence[Alert],
    messages: Sequence[Message],
    now: datetime,
) -> None:
    """Store their outcomes, with the alerts that they raise."""
    with database.writing() as connection:
        results.insert(connection, "outcomes", rows.assign(late=True))
        outbox.add_past(connection, alerts, messages, now)


def untold(database: Database, first: date) -> pd.DataFrame:
    """The published signals from ``first`` on that have raised no alert of high exposure."""
    with database.reading() as connection:
        return connection.execute(
            """
            SELECT date, market, p_high AS published_p_high, effect AS published_effect
            FROM signals ANTI JOIN (
                SELECT day AS date, market FROM hindsight WHERE day >= $1
                UNION ALL SELECT date, market FROM alerts
                WHERE date >= $1 AND rule = 'high_exposure' AND state = 'firing'
            ) USING (date, market)
            WHERE date >= $1 ORDER BY date, market
            """,
            [first],
        ).df()
