"""Withdrawing, confirming and adjusting stored closes, each in one transaction.

A cell's value is that of the last load which gave one and still counts, whether that load stored
the value or only repeated it. A withdrawal adds a revision with that value, or with NULL.
"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import duckdb

from spillwatch.errors import InputError
from spillwatch.records import OF_BOOK, Author, Cell, Store
from spillwatch.storage import inputs, loads, provenance
from spillwatch.storage.database import Database
from spillwatch.storage.inputs import Derived, Inputs
from spillwatch.storage.loads import Correction
from spillwatch.storage.observations import LISTS

_SAME = "abs(claims.value - gone.value) <= 1e-9 * abs(gone.value)"


class Withdrawn(NamedTuple):
    """What became of the closes or rates."""

    restored: int = 0  # to an earlier value
    removed: int = 0
    kept: int = 0  # since other loads gave the same
    keepers: tuple[int, ...] = ()
    first: date | None = None  # of those that changed


@dataclass(frozen=True)
class Editor:
    """``derive`` gives the derived tables for the new inputs, which differ from a date on."""

    database: Database
    author: Author
    derive: Callable[[Inputs, date], Derived]
    dry_run: bool

    def withdraw_load(self, number: int, reason: str) -> Withdrawn:
        """Take back all that it stored."""
        with self.database.writing(self.dry_run) as connection:
            found = connection.execute("SELECT state FROM loads WHERE id = ?", [number]).fetchone()
            if found != ("stored",):
                cause = "is withdrawn already" if found else "does not exist"
                raise InputError(f"load {number} {cause}; `spillwatch export loads` lists them")
            connection.execute("UPDATE loads SET state = 'withdrawn' WHERE id = ?", [number])
            done = Correction("withdraw", load_id=number, reason=reason)
            change = loads.note(connection, done, self.author)
            for store in LISTS:
                _settle(connection, store, "load_id = ?", [number], change)
            connection.execute(
                "DELETE FROM sent_revisions WHERE (date, market) IN "
                "(SELECT (date, market) FROM observations WHERE change = ?)",
                [change],
            )
            return self._conclude(connection, change)

    def withdraw_close(self, cell: Cell, value: float, reason: str) -> Withdrawn:
        """Take back that value, and the high and low that came with it."""
        (day, market), own = cell, "date = ? AND name = ?"
        with self.database.writing(self.dry_run) as connection:
            done = Correction("withdraw", market, day, detail=f"{value:.12g}", reason=reason)
            change = loads.note(connection, done, self.author)
            row = [*cell, value, change, change]
            connection.execute("INSERT INTO withdrawn_closes VALUES (?, ?, ?, ?, ?)", row)
            _settle(connection, "observations", own, list(cell), change)
            connection.execute(
                "UPDATE withdrawn_closes SET since = (SELECT CASE WHEN value IS NULL THEN -1 "
                "ELSE coalesce(loads.change, 0) END FROM observations LEFT JOIN loads "
                "ON id = load_id WHERE observations.change = $1) WHERE change = $1",
                [change],
            )
            connection.execute(
                "DELETE FROM corrected WHERE store <> 'rates' AND date = $1 AND name = $2 "
                "AND load_id > (SELECT load_id FROM observations WHERE change = $3)",
                [*cell, change],
            )
            _settle(connection, "highs", own, list(cell), change)
            _settle(connection, "lows", own, list(cell), change)
            return self._conclude(connection, change)

    def confirm(self, cell: Cell, value: float, held: bool, reason: str) -> None:
        """Vouch for that value. If it was ``held``, it now counts."""
        day, market = cell
        with self.database.writing(self.dry_run) as connection:
            action = "release" if held else "confirm"
            done = Correction(action, market, day, detail=f"{value:.12g}", reason=reason)
            loads.note(connection, done, self.author)
            connection.execute("DELETE FROM confirmed WHERE date = ? AND market = ?", cell)
            connection.execute("INSERT INTO confirmed VALUES (?, ?, ?)", [*cell, value])
            _lift_marks(connection, cell)
            if held:
                inputs.replace_derived(connection, self.derive(inputs.read(connection), day))

    def declare_split(self, cell: Cell, ratio: float, reason: str) -> Inputs:
        """A ratio of 1 takes a declaration back. Returns what is then stored."""
        day, market = cell
        with self.database.writing(self.dry_run) as connection:
            done = Correction("split", market, day, detail=f"{ratio:.12g}", reason=reason)
            loads.note(connection, done, self.author)
            connection.execute("DELETE FROM splits WHERE date = ? AND market = ?", cell)
            connection.execute("INSERT INTO splits SELECT ?, ?, $3 WHERE $3 <> 1", [*cell, ratio])
            inputs.replace_derived(connection, self.derive(held := inputs.read(connection), day))
        return held

    def _conclude(self, connection: duckdb.DuckDBPyConnection, change: int) -> Withdrawn:
        restored, removed, kept, keepers, first = connection.execute(
            """
            SELECT count(*) FILTER (value <> was), count(*) FILTER (value IS NULL),
                count(*) FILTER (value = was), list(DISTINCT load_id) FILTER (value = was),
                min(date) FILTER (value IS DISTINCT FROM was)
            FROM (
                SELECT *,
                    lag(value) OVER (PARTITION BY store, market, date ORDER BY revision) AS was
                FROM (SELECT *, 0 AS store FROM observations UNION ALL SELECT *, 1 FROM rates)
            ) WHERE change = ?
            """,
            [change],
        ).fetchall()[0]
        connection.execute(
            """
            DELETE FROM markets WHERE market NOT IN (SELECT market FROM current_observations);
            DELETE FROM rate_series WHERE series NOT IN (
                SELECT series FROM rates GROUP BY series, date
                HAVING arg_max_null(value, revision) IS NOT NULL
            )
            """
        )
        inputs.replace_derived(connection, self.derive(inputs.read(connection), first or date.max))
        return Withdrawn(restored, removed, kept, tuple(sorted(keepers or ())), first)


def _settle(
    connection: duckdb.DuckDBPyConnection,
    store: Store,
    test: str,
    values: list[object],
    change: int,
) -> None:
    """Give a new revision to each cell whose latest one passes the ``test``."""
    connection.execute(
        f"""
        INSERT INTO {store}
        WITH stored AS (SELECT date, {LISTS[store][1]} AS name, value, revision, load_id, change
            FROM {store}),
        cells AS (
            SELECT date, name, revision FROM (
                SELECT date, name, max(revision) AS revision, arg_max(load_id, revision) AS load_id
                FROM stored GROUP BY ALL
            ) WHERE {test}
        ),
        past AS (FROM stored SEMI JOIN cells USING (date, name)),
        claims AS (
            FROM past WHERE change NOT IN (SELECT change FROM corrections) UNION ALL
            SELECT date, name, arg_max_null(value, revision), -1, loads.id, loads.change
            FROM past JOIN repeats USING (name) JOIN loads ON loads.id = repeats.load_id
            WHERE store = '{store}' AND date BETWEEN first AND last AND past.change < loads.change
            GROUP BY date, name, loads.id, loads.change
        ),
        best AS (
            FROM claims WHERE value IS NOT NULL
            AND load_id NOT IN (SELECT id FROM loads WHERE state = 'withdrawn') AND NOT EXISTS (
                FROM withdrawn_closes gone
                WHERE '{store}' <> 'rates' AND (gone.date, market) = (claims.date, name)
                AND claims.change < gone.change
                AND (claims.change > since OR '{store}' = 'observations' AND {_SAME})
            )
            QUALIFY row_number() OVER (
                PARTITION BY date, name ORDER BY change DESC, revision DESC
            ) = 1
        )
        SELECT date, name, value, cells.revision + 1, coalesce(load_id, 0), ?
        FROM cells LEFT JOIN best USING (date, name)
        """,
        [*values, change],
    )


def _lift_marks(connection: duckdb.DuckDBPyConnection, cell: Cell) -> None:
    """A figure stays unconfirmed while it rests on another doubt, or on a close since replaced."""
    connection.execute(
        f"UPDATE doubts SET mark = 'confirmed' WHERE day = ? AND market = ? "
        f"AND {provenance.OPEN_DOUBTS}",
        cell,
    )
    group = f"book || '{OF_BOOK}' || grouped_by || ' ' || name"
    open_doubts = "(FROM doubts WHERE mark = 'unconfirmed')"
    doubted = f"""
        SELECT (date, market) FROM {open_doubts} UNION ALL
        SELECT (date, if(grouped_by = '', book, {group}))
        FROM doubted_holdings SEMI JOIN {open_doubts} USING (date, market)
    """
    for table, subject in {
        **{"forecasts": "market", "alerts": "market", "horizons": "market || book"},
        **{"books": "book", "book_groups": group},
    }.items():
        connection.execute(
            f"UPDATE {table} SET mark = 'confirmed' "
            f"WHERE mark = 'unconfirmed' AND (date, {subject}) NOT IN ({doubted})"
        )
