"""The record of every change to a workspace: its loads, and its corrections."""

from datetime import date
from typing import NamedTuple

import duckdb
import numpy as np
import pandas as pd

from spillwatch.records import Author, Loads, storable
from spillwatch.storage import observations
from spillwatch.storage.outbox import micros


class Correction(NamedTuple):
    """A row of ``corrections``, less who made it and when."""

    action: str
    market: str | None = None
    day: date | None = None
    load_id: int | None = None
    detail: str = ""
    reason: str = ""


def last_change(connection: duckdb.DuckDBPyConnection) -> int:
    """Loads and corrections are counted together."""
    query = "SELECT (SELECT count(*) FROM loads) + (SELECT count(*) FROM corrections)"
    count: int = connection.execute(query).fetchall()[0][0]
    return count


def add(connection: duckdb.DuckDBPyConnection, loads: Loads, author: Author) -> range:
    """Store the values, and return the ids. The same file again, changing nothing, gets none."""
    counts = np.zeros((2, len(loads.sources)), int)  # of closes and rates; of highs and lows
    for store, rows in loads.rows.items():
        counts[int(store in ("highs", "lows"))] += np.bincount(rows["load"], None, counts.shape[1])
    given = pd.DataFrame(loads.sources, columns=["source", "sha256"]).assign(rows=counts[0])
    known = connection.execute("SELECT sha256 FROM loads WHERE state = 'stored'").df()["sha256"]
    repeating = given.index.isin({load for one in loads.repeats for load in one["load"]})
    is_new = counts.any(axis=0) | (repeating & ~given["sha256"].isin(known).to_numpy())
    if not is_new.any():
        return range(0)
    last = connection.execute("SELECT count(*) FROM loads").fetchall()[0][0]
    ids, changes = (
        (start + is_new.cumsum()).astype(np.int32) for start in (last, last_change(connection))
    )
    given = given.assign(id=ids, change=changes, source=given["source"].map(storable))
    connection.register("incoming", given[is_new])
    connection.execute(
        "INSERT INTO loads SELECT id, make_timestamp(?), ?, source, sha256, rows, 'stored', change "
        "FROM incoming",
        [micros(author.time), author.user],
    )
    for store, rows in loads.rows.items():
        kinds, units = (loads.rate_kinds, {}) if store == "rates" else (loads.kinds, loads.units)
        own = rows.assign(load_id=ids[rows["load"]], change=changes[rows["load"]])
        observations.append(connection, store, own, kinds, units)
    if loads.repeats:
        runs = pd.concat(loads.repeats)
        connection.register(
            "incoming", runs.assign(load_id=ids[runs["load"]])[is_new[runs["load"]]]
        )
        connection.execute(
            "INSERT INTO repeats SELECT load_id, store, name, first, last FROM incoming"
        )
    return range(last + 1, last + 1 + int(is_new.sum()))


def note(connection: duckdb.DuckDBPyConnection, correction: Correction, author: Author) -> int:
    """Record a correction, and return its ``change``."""
    change = last_change(connection) + 1
    connection.execute(
        "INSERT INTO corrections SELECT count(*) + 1, make_timestamp(?), ?, ?, ?, ?, ?, ?, ?, ? "
        "FROM corrections",
        [micros(author.time), author.user, *correction[:-1], storable(correction.reason), change],
    )
    return change
