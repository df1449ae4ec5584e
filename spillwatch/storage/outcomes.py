"""Each day's returns as they were known that evening, set against the forecasts made for them."""

from dataclasses import dataclass
from datetime import date

import duckdb
import pandas as pd

from spillwatch.storage.database import Database


@dataclass(frozen=True)
class Past:
    """What the rules need from the days before."""

    day: date | None  # the last published one
    forecasts: pd.DataFrame  # made on that day
    closed: set[str]  # the markets that had a close when it was published
    breaches: dict[str, int]  # of the 99% VaR
    particle_ess: list[float | None]  # the latest day first


def past(database: Database, forecasts: int) -> Past:
    """Breaches are counted over each market's latest so many ``forecasts``."""
    with database.reading() as connection:
        cycles = connection.execute(
            "SELECT date, min(particle_ess) FROM cycles GROUP BY date ORDER BY date DESC LIMIT ?",
            [forecasts],
        ).fetchall()
        day = cycles[0][0] if cycles else None
        closed = connection.execute("SELECT market FROM outcomes WHERE date = ?", [day]).fetchall()
        counts = breaches(connection, forecasts).query("level == 0.99")
        return Past(
            day,
            connection.execute("FROM forecasts WHERE date = ?", [day]).df(),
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
