"""The published days about which no alert of high exposure has been raised."""

from datetime import date

import pandas as pd

from spillwatch.storage.database import Database


def untold(database: Database, first: date) -> pd.DataFrame:
    """Their date, market, ``published_p_high`` and ``published_effect``, from ``first`` on."""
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
