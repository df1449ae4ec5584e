"""What a source may not change: values that a person has corrected or withdrawn."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spillwatch.ingest.reading.numbers import SAME
from spillwatch.ingest.table import Table
from spillwatch.records import RATE_KINDS

Mask = NDArray[np.bool_]
_RESCALED, _AGREE = 5e-4, 5e-4  # as logs: a change of scale; how alike two closes must show it


def like(table: Table, values: pd.DataFrame) -> NDArray[Any]:
    """Stored ``values`` in the table's layout; NaN where there are none."""
    return values.reindex(index=table.values.index, columns=table.values.columns).to_numpy(float)


def same(table: Table, values: pd.DataFrame) -> Mask:
    """Where it has just those values."""
    held = like(table, values)
    return np.asarray(np.abs(table.values.to_numpy(float) - held) <= SAME * np.abs(held))


def withdrawn(table: Table, closes: pd.DataFrame) -> Mask:
    """Where it has one of these again, as it was or rescaled with the close before it.

    ``closes`` has a date, a name, a value, and the date and the value of that earlier close.
    """
    found, given = np.zeros(table.values.shape, bool), table.values.to_numpy(float)
    if closes.empty or table.kind in RATE_KINDS:
        return found
    rows, eves = (
        table.values.index.get_indexer(pd.Index(closes[name])) for name in ("date", "eve")
    )
    columns = table.values.columns.get_indexer(pd.Index(closes["name"]))
    value, before = closes[["value", "before"]].to_numpy(float).T
    again = np.abs(given[rows, columns] - value) <= SAME * np.abs(value)
    if table.kind == "prices":
        with np.errstate(invalid="ignore", divide="ignore"):
            change, shift = np.log([given[rows, columns] / value, given[eves, columns] / before])
        again |= (eves >= 0) & (np.abs(shift) > _RESCALED) & (np.abs(change - shift) < _AGREE)
    again &= (rows >= 0) & (columns >= 0)
    found[rows[again], columns[again]] = True
    return found


def without(table: Table, cells: Mask) -> Table:
    """With those values missing, and their highs and lows."""
    return replace(table, values=table.values.mask(cells)) if cells.any() else table


def repeats_all(tables: Sequence[Table], values: pd.DataFrame) -> bool:
    """Whether they give every one of those values again."""
    return sum(same(table, values).sum() for table in tables) >= values.count().sum()


def keeping(table: Table, stored: pd.DataFrame, corrected: pd.DataFrame) -> tuple[Table, Mask]:
    """With no change to the ``corrected`` values; and where it would have made one.

    If it rescales the closes around one, as after a split, that one is rescaled with them.
    """
    given, held = table.values.to_numpy(float), like(table, stored)
    fixed = np.isfinite(like(table, corrected) + held)
    if not (differs := fixed & np.isfinite(given) & ~same(table, stored)).any():
        return table, differs
    values = np.where(differs, np.nan, given)
    for column in np.flatnonzero(differs.any(axis=0)) if table.kind in ("prices", "fx") else ():
        changes, rows = np.log(given[:, column] / held[:, column]), differs[:, column].nonzero()[0]
        shift = _shifts(changes, rows, np.flatnonzero(~fixed[:, column] & np.isfinite(changes)))
        agrees = np.abs(changes[rows] - shift) < _AGREE
        own = np.where(agrees, given[rows, column], held[rows, column] * np.exp(shift))
        values[rows, column] = np.where(shift != 0, own, np.nan)
        differs[rows, column] = ~(agrees & (shift != 0))
    frame = pd.DataFrame(values, table.values.index, table.values.columns)
    return replace(table, values=frame), differs


def _shifts(changes: NDArray[Any], rows: NDArray[Any], free: NDArray[Any]) -> NDArray[Any]:
    """For each row, the change that the two ``free`` rows before or after it share, or else 0."""
    padded, at = np.pad(changes[free], 2, constant_values=np.nan), np.searchsorted(free, rows) + 2
    sides = np.array([[padded[at - 1], padded[at - 2]], [padded[at], padded[at + 1]]])
    shared = np.where(np.abs(sides[:, 0] - sides[:, 1]) < _AGREE, sides[:, 0], np.nan)
    nearest = np.nan_to_num(np.abs(shared - changes[rows]), nan=np.inf).argmin(axis=0)
    found = shared[nearest, np.arange(len(rows))]
    return np.where(np.abs(found) > _RESCALED, found, 0.0)


def keeping_extremes(table: Table, corrected: Mapping[int, pd.DataFrame]) -> Table:
    """Without the highs and lows that are ``corrected``, by their place in `Table.extremes`."""
    extremes = (
        np.where(np.isfinite(like(table, corrected[at])), np.nan, side) if at in corrected else side
        for at, side in enumerate(table.extremes)
    )
    return replace(table, extremes=tuple(extremes))
