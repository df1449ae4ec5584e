"""Closes and returns as given. A changed value is a new revision; nothing is overwritten."""

from typing import NamedTuple

import duckdb
import pandas as pd

from spillwatch.errors import InputError
from spillwatch.records import Kind, Observations
from spillwatch.storage.database import Database

# Values this close, relatively, differ only in how a program printed them.
_CHANGES = """
    SELECT new.date::DATE AS date, new.market, new.value, coalesce(old.revision + 1, 0) AS revision
    FROM incoming new LEFT JOIN current_observations old
        ON old.date = new.date::DATE AND old.market = new.market
    WHERE old.value IS NULL OR abs(new.value - old.value) > 1e-13 * abs(old.value)
"""


class Appended(NamedTuple):
    """How many values were of each sort."""

    new: int
    revised: int
    unchanged: int


def append(database: Database, observations: Observations, dry_run: bool = False) -> Appended:
    """Store all that is new or changed, in one transaction; with ``dry_run``, only count it."""
    wide = observations.values.rename_axis(index="date", columns="market")
    incoming = pd.Series(wide.stack(), name="value").dropna().reset_index()
    if incoming.empty:
        return Appended(0, 0, 0)
    kinds = {market: observations.kinds[market] for market in incoming["market"].unique()}
    with database.reading() if dry_run else database.writing() as connection:
        stored = _kinds(connection)
        for market, kind in kinds.items():
            if stored.get(market, kind) != kind:
                raise InputError(
                    f"market {market!r} is stored as {stored[market]}, and cannot take {kind} too"
                )
        connection.register("incoming", incoming)
        new, revised = connection.execute(
            "SELECT count(*) FILTER (revision = 0), count(*) FILTER (revision > 0) "
            f"FROM ({_CHANGES})"
        ).fetchall()[0]
        if not dry_run:
            for market in kinds.keys() - stored.keys():
                connection.execute("INSERT INTO markets VALUES (?, ?)", [market, kinds[market]])
            connection.execute(f"INSERT INTO observations {_CHANGES} ORDER BY 1, 2")
    return Appended(new, revised, len(incoming) - new - revised)


def load(database: Database) -> Observations:
    """The latest revision of everything."""
    with database.reading() as connection:
        rows = connection.execute("SELECT date, market, value FROM current_observations").df()
        kinds = _kinds(connection)
    return Observations(rows.pivot(index="date", columns="market", values="value"), kinds)


def markets(database: Database) -> list[str]:
    """The names of the stored markets."""
    with database.reading() as connection:
        return list(_kinds(connection))


def _kinds(connection: duckdb.DuckDBPyConnection) -> dict[str, Kind]:
    return dict(connection.execute("SELECT market, kind FROM markets").fetchall())
