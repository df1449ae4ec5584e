"""What people have done to the stored values, which no source may undo."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import duckdb
import pandas as pd

from spillwatch.records import Cell, Store
from spillwatch.storage.database import Database
from spillwatch.storage.observations import LISTS

_OWN_ROWS = """(
    SELECT date, market AS name, value, load_id, change FROM observations
    UNION ALL SELECT date, series, value, load_id, change FROM rates
) JOIN loads USING (change)"""

_WITHDRAWN = """
    SELECT gone.date, gone.market AS name, gone.value, max(one.date) AS eve,
        arg_max(one.value, (one.date, revision)) AS before
    FROM (FROM withdrawn_closes ANTI JOIN current_observations USING (date, market, value)) gone
    LEFT JOIN (FROM observations WHERE value IS NOT NULL) one
        ON one.market = gone.market AND one.date < gone.date AND one.change < gone.change
    GROUP BY ALL
"""


class ByHand(NamedTuple):
    """What stands of it."""

    corrected: dict[Store, pd.DataFrame]  # dates by series: the load that corrected each value
    # The closes: date, name and value, with the market's close before it then, and its ``eve``.
    withdrawn: pd.DataFrame


def note(connection: duckdb.DuckDBPyConnection, ids: range) -> None:
    """A person's loads correct the values that they replace, and the withdrawn closes."""
    for store, (_, name) in LISTS.items() if ids else ():
        connection.execute(
            f"""
            INSERT INTO corrected SELECT '{store}', date, {name}, new.load_id
            FROM (FROM {store} WHERE revision > 0 AND load_id >= $1) new
            JOIN {store} old USING (date, {name})
            WHERE old.revision = new.revision - 1 AND (
                old.value IS NOT NULL
                OR (date, {name}) IN (SELECT (date, market) FROM withdrawn_closes)
            )
            """,
            [ids[0]],
        )


def read(database: Database) -> ByHand:
    """The corrections that stand, and the withdrawn closes that are not the stored value again."""
    rows, gone = _rows(database)
    corrected = {store: _wide(own) for store in LISTS if len(own := rows[rows["store"] == store])}
    return ByHand(corrected, gone)


def by_cell(
    database: Database,
) -> tuple[dict[tuple[Store, date, str], int], dict[Cell, list[float]]]:
    """The same, for looking up one close at a time."""
    rows, gone = _rows(database)
    withdrawn: dict[Cell, list[float]] = {}
    for day, name, value, *_ in gone.itertuples(index=False):
        withdrawn.setdefault((day.date(), name), []).append(value)
    cells = rows.itertuples(index=False)
    return {(store, day.date(), name): load for store, day, name, load in cells}, withdrawn


def _rows(database: Database) -> tuple[pd.DataFrame, pd.DataFrame]:
    with database.reading() as connection:
        rows = connection.execute(
            "SELECT store, date, name, max(load_id) AS value FROM corrected "
            "WHERE load_id IN (SELECT id FROM loads WHERE state = 'stored') GROUP BY ALL"
        ).df()
        if len(gone := connection.execute("FROM withdrawn_closes").df()):
            gone = connection.execute(_WITHDRAWN).df()
    return rows, gone


def withdrawn_loads(
    database: Database, sources: Sequence[str]
) -> list[tuple[str, int, pd.DataFrame]]:
    """Those from these files or URLs: each one's source, number and values."""
    test = "state = 'withdrawn' AND list_contains(?::TEXT[], source)"
    with database.reading() as connection:
        if not connection.execute(f"FROM loads WHERE {test}", [list(sources)]).fetchone():
            return []
        query = f"SELECT source, id, date, name, value FROM {_OWN_ROWS} WHERE {test}"
        rows = connection.execute(query, [list(sources)]).df()
    return [(own["source"].iloc[0], own["id"].iloc[0], _wide(own)) for _, own in rows.groupby("id")]


def _wide(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.pivot_table("value", "date", "name", "last")
