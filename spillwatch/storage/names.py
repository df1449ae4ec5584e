"""Markets' names: the former ones, and changing one wherever it stands."""

import re
from collections.abc import Sequence

import duckdb

from spillwatch.records import Author
from spillwatch.storage import loads
from spillwatch.storage.database import Database

_BOOK_RULES = "rule IN ('book_limit', 'book_data')"  # their ``market`` is a book
_WITH_TERMS = "model IN ('efficiency', 'spillover')"  # their measures name markets


def read(connection: duckdb.DuckDBPyConnection) -> dict[str, str]:
    """`former` on the caller's connection."""
    query = "SELECT name, market FROM former_names ORDER BY change"
    return dict(connection.execute(query).fetchall())


def former(database: Database) -> dict[str, str]:
    """Each name that a market has given up, the oldest first, with its name today."""
    with database.reading() as connection:
        return read(connection)


def rename(
    database: Database,
    old: str,
    new: str,
    markets: Sequence[str],
    author: Author,
    dry_run: bool,
) -> None:
    """In one transaction. The texts of alerts stay as they were sent."""
    with database.writing(dry_run) as connection:
        for table, has_rule in connection.execute(
            "SELECT table_name, bool_or(column_name = 'rule') FROM duckdb_columns() "
            "SEMI JOIN duckdb_tables() USING (table_oid) WHERE database_name = 'spillwatch' "
            "GROUP BY ALL HAVING bool_or(column_name = 'market')"
        ).fetchall():
            spared = f"AND NOT coalesce({_BOOK_RULES}, false)" if has_rule else ""
            connection.execute(
                f"UPDATE {table} SET market = ? WHERE market = ? {spared}", [new, old]
            )
        for table in "repeats", "corrected":
            query = f"UPDATE {table} SET name = ? WHERE name = ? AND store <> 'rates'"
            connection.execute(query, [new, old])
        query = "UPDATE parameters SET market = 'the group of ' || ? "
        connection.execute(f"{query} WHERE market = 'the group of ' || ?", [new, old])
        for table in "measures", "superseded_measures":
            connection.execute(f"UPDATE {table} SET subject = ? WHERE subject = ?", [new, old])
            _rename_in_terms(connection, table, "measure", old, new, markets)
        _rename_in_terms(connection, "parameters", "parameter", old, new, markets)
        done = loads.Correction("rename", new, detail=f"from {old}")
        connection.execute(
            "INSERT INTO former_names VALUES (?, ?, ?)",
            [old, new, loads.note(connection, done, author)],
        )


def _rename_in_terms(
    connection: duckdb.DuckDBPyConnection,
    table: str,
    column: str,
    old: str,
    new: str,
    markets: Sequence[str],
) -> None:
    """In such as ``response_1:DE>FR`` and ``hansen:covariance:DE&FR``."""
    name = "|".join(map(re.escape, sorted(markets, key=len, reverse=True)))
    term = re.compile(rf"(?<=[:>&])(?:{name})(?=[>&]|\Z)")
    query = f"SELECT DISTINCT {column} FROM {table} WHERE {_WITH_TERMS}"
    found = [text for (text,) in connection.execute(query).fetchall()]
    renamed = [term.sub(lambda one: new if one[0] == old else one[0], text) for text in found]
    connection.execute(
        f"UPDATE {table} SET {column} = renamed FROM (SELECT unnest(?::TEXT[]) AS found, "
        f"unnest(?::TEXT[]) AS renamed) WHERE {_WITH_TERMS} AND {column} = found "
        "AND found <> renamed",
        [found, renamed],
    )
