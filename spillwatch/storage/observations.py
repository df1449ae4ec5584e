"""Values as given. A change is a new revision, and a withdrawal one that is NULL."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date

import duckdb
import numpy as np
import pandas as pd

from spillwatch.records import SIDES, Observations, Store
from spillwatch.storage.database import Database

# The table that lists each store's series, and the column that names one.
LISTS: dict[Store, tuple[str, str]] = {
    "observations": ("markets", "market"),
    **dict.fromkeys(SIDES, ("markets", "market")),
    "rates": ("rate_series", "series"),
}
# The closes that no later withdrawal has taken away. It is quicker than finding each latest one.
STANDING = """(
    FROM observations one ANTI JOIN (FROM observations WHERE value IS NULL) gone
    ON (one.date, one.market) = (gone.date, gone.market) AND one.revision <= gone.revision
)"""


def long_form(wide: pd.DataFrame) -> pd.DataFrame:
    """The cells that hold a number, as date, name and value, by date."""
    values = np.ascontiguousarray(wide.to_numpy(float))
    held = ~np.isnan(values)
    columns = np.broadcast_to(np.arange(held.shape[1], dtype=np.int32), held.shape)[held]
    names = pd.Categorical.from_codes(columns, pd.Index(wide.columns, dtype=object))
    dates = wide.index.to_numpy().repeat(held.sum(axis=1))
    return pd.DataFrame({"date": dates, "name": names, "value": values[held]}, copy=False)


def append(
    connection: duckdb.DuckDBPyConnection,
    store: Store,
    incoming: pd.DataFrame,
    kinds: Mapping[str, str],
    units: Mapping[str, str],
) -> None:
    """Add rows as in `Loads`, with a ``load_id`` and a ``change``, in the caller's transaction."""
    if incoming.empty:
        return
    listing, name = LISTS[store]
    names = incoming["name"].unique().tolist()
    series = {"name": names, "kind": [kinds[one] for one in names]}
    connection.register(
        "series", pd.DataFrame(series | {"unit": [units.get(n, "") for n in names]})
    )
    connection.execute(f"INSERT INTO {listing} SELECT * FROM series ON CONFLICT DO NOTHING")
    connection.register("incoming", incoming)
    connection.execute(
        f"""
        INSERT INTO {store}
        SELECT new.date, new.name, new.value, coalesce(old.revision + 1, 0) + earlier,
            load_id, change
        FROM incoming new LEFT JOIN (
            SELECT date, {name} AS name, max(revision) AS revision
            FROM {store} WHERE date >= ? GROUP BY ALL
        ) old ON old.date = new.date::DATE AND old.name = new.name::TEXT
        """,
        [incoming["date"].min().date()],
    )


def load(database: Database, store: Store = "observations") -> Observations:
    """The latest revision of everything."""
    with database.reading() as connection:
        return read(connection, store)


def dates(database: Database, since: date) -> set[date]:
    """Those that have a close, from that one on."""
    with database.reading() as connection:
        query = f"SELECT DISTINCT date FROM {STANDING} WHERE date >= ?"
        return {day for (day,) in connection.execute(query, [since]).fetchall()}


def rescaled(database: Database, day: date) -> dict[str, float]:
    """Each market's first closes of the weeks up to ``day`` over today's, if most have changed."""
    with database.reading() as connection:
        rows = connection.execute(
            """
            SELECT market, median(ratio) FROM (
                SELECT market, arg_min(value, revision) / arg_max(value, revision) AS ratio
                FROM observations JOIN markets USING (market)
                WHERE date BETWEEN $1 - 20 AND $1 AND kind = 'prices' AND value IS NOT NULL
                AND load_id NOT IN (SELECT id FROM loads WHERE state = 'withdrawn')
                GROUP BY market, date
            ) GROUP BY market HAVING median(ratio) <> 1
            """,
            [day],
        )
        return dict(rows.fetchall())


def first_date(database: Database) -> date:
    """The first that has ever had a close."""
    with database.reading() as connection:
        return connection.execute("SELECT min(date) FROM observations").fetchall()[0][0] or date.min


def read(
    connection: duckdb.DuckDBPyConnection, store: Store, since: date = date.min
) -> Observations:
    """`load` on the caller's connection, from a date on."""
    listing, name = LISTS[store]
    kinds = dict(connection.execute(f"SELECT {name}, kind FROM {listing} ORDER BY 1").fetchall())
    rows = connection.sql(  # which is fetched whole, in half the time of a stream
        f"""
        SELECT date - DATE '1970-01-01' AS day, position::INTEGER AS position,
            coalesce(value, 'NaN') AS value, revision
        FROM {store} JOIN (
            SELECT {name}, row_number() OVER (ORDER BY {name}) - 1 AS position FROM {listing}
        ) USING ({name}) WHERE date >= DATE '{since}'
        """
    ).fetchnumpy()
    day, position, value, revision = (np.asarray(column) for column in rows.values())
    row, days = pd.factorize(day, sort=True)
    values = np.full((len(days), len(kinds)), np.nan)
    revised = np.flatnonzero(revision)
    first = revision == 0 if len(revised) else slice(None)
    values[row[first], position[first]] = value[first]
    revised = revised[np.argsort(-revision[revised])]
    _, latest = np.unique(row[revised] * len(kinds) + position[revised], return_index=True)
    values[row[revised[latest]], position[revised[latest]]] = value[revised[latest]]
    if np.isnan(value).any():
        kept = ~np.isnan(values).all(axis=1)
        values, days = values[kept], days[kept]
    dates = pd.DatetimeIndex(days.astype("datetime64[D]"), name="date").as_unit("us")
    return Observations(pd.DataFrame(values, dates, list(kinds), copy=False), kinds)


def with_extremes(
    connection: duckdb.DuckDBPyConnection, closes: Observations, since: date
) -> Observations:
    """Add the stored highs and lows, if there are any."""
    if not connection.execute("FROM highs UNION ALL FROM lows LIMIT 1").fetchall():
        return closes
    return replace(closes, extremes=tuple(read(connection, side, since).values for side in SIDES))
