"""Values as given. A changed value is a new revision; nothing is overwritten."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import Literal

import duckdb
import numpy as np
import pandas as pd

from spillwatch.records import SIDES, Observations
from spillwatch.storage.database import Database

Store = Literal["observations", "highs", "lows", "rates"]
# The table that lists each store's series, and the column that names one.
_LISTS = dict.fromkeys(("observations", *SIDES), ("markets", "market"))
_LISTS["rates"] = "rate_series", "series"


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
    changes: Observations,
    units: Mapping[str, str],
) -> None:
    """Add values that are new or changed, inside the caller's transaction."""
    append_rows(connection, store, long_form(changes.values), changes.kinds, units)
    append_extremes(connection, changes)


def append_extremes(connection: duckdb.DuckDBPyConnection, changes: Observations) -> None:
    """The part of `append` for highs and lows."""
    for side, values in zip(SIDES, changes.extremes, strict=False):
        append_rows(connection, side, long_form(values), changes.kinds, {})


def append_rows(
    connection: duckdb.DuckDBPyConnection,
    store: Store,
    incoming: pd.DataFrame,
    kinds: Mapping[str, str],
    units: Mapping[str, str],
) -> None:
    """`append` in long form. A column ``earlier`` counts the rows before for the same cell."""
    if incoming.empty:
        return
    listing, name = _LISTS[store]
    names = incoming["name"].unique().tolist()
    series = {"name": names, "kind": [kinds[one] for one in names]}
    connection.register(
        "series", pd.DataFrame(series | {"unit": [units.get(n, "") for n in names]})
    )
    connection.execute(f"INSERT INTO {listing} SELECT * FROM series ON CONFLICT DO NOTHING")
    connection.register("incoming", incoming)
    earlier = "new.earlier" if "earlier" in incoming else "0"
    connection.execute(
        f"""
        INSERT INTO {store}
        SELECT new.date, new.name, new.value, coalesce(old.revision + 1, 0) + {earlier}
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


def read(
    connection: duckdb.DuckDBPyConnection, store: Store, since: date = date.min
) -> Observations:
    """`load` on the caller's connection, from a date on."""
    listing, name = _LISTS[store]
    kinds = dict(connection.execute(f"SELECT {name}, kind FROM {listing} ORDER BY 1").fetchall())
    rows = connection.execute(
        f"""
        SELECT date - DATE '1970-01-01' AS day, position::INTEGER AS position, value, revision
        FROM {store} JOIN (
            SELECT {name}, row_number() OVER (ORDER BY {name}) - 1 AS position FROM {listing}
        ) USING ({name}) WHERE date >= ?
        """,
        [since],
    ).fetchnumpy()
    day, position, value, revision = (np.asarray(column) for column in rows.values())
    row, days = pd.factorize(day, sort=True)
    values = np.full((len(days), len(kinds)), np.nan)
    for number in range(revision.max(initial=0) + 1):
        chosen = revision == number
        values[row[chosen], position[chosen]] = value[chosen]
    dates = pd.DatetimeIndex(days.astype("datetime64[D]"), name="date").as_unit("us")
    return Observations(pd.DataFrame(values, dates, list(kinds), copy=False), kinds)


def with_extremes(
    connection: duckdb.DuckDBPyConnection, closes: Observations, since: date
) -> Observations:
    """Add the stored highs and lows, if there are any."""
    if not connection.execute("FROM highs UNION ALL FROM lows LIMIT 1").fetchall():
        return closes
    return replace(closes, extremes=tuple(read(connection, side, since).values for side in SIDES))
