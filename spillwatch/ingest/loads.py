"""What each file of a call adds to the stored values, and which of those it gives again."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spillwatch.ingest.reading.numbers import SAME
from spillwatch.ingest.table import Table
from spillwatch.records import RATE_KINDS, SIDES, Loads, Observations, Store

_Given = Sequence[tuple[int, pd.DataFrame]]  # each frame with its file's position


class File(NamedTuple):
    """One that has been read."""

    source: str
    sha256: str
    tables: Sequence[Table]


def loads_of(files: Sequence[File], markets: Observations, rates: Observations) -> Loads:
    """Each file is set against what is stored once the files before it are."""
    given: dict[Store, list[tuple[int, pd.DataFrame]]] = {}
    for load, file in enumerate(files):
        for table in file.tables:
            store: Store = "rates" if table.kind in RATE_KINDS else "observations"
            for name, values in (store, table.values), *zip(SIDES, table.sides(), strict=False):
                given.setdefault(name, []).append((load, values))
    stored = {"observations": markets.values, "rates": rates.values}
    stored |= zip(SIDES, markets.extremes, strict=False)
    rows, repeats = {}, []
    for store, frames in given.items():
        rows[store], runs = _news(stored.get(store, markets.values.iloc[:0]), frames)
        repeats += [one.assign(store=store) for one in runs]
    tables = [table for file in files for table in file.tables]
    kinds, rate_kinds = (
        {name: t.kind for t in tables if (t.kind in RATE_KINDS) == own for name in t.values.columns}
        for own in (False, True)
    )
    units = {market: table.unit for table in tables[::-1] for market in table.values.columns}
    return Loads([file[:2] for file in files], rows, repeats, kinds, rate_kinds, units)


def _news(stored: pd.DataFrame, given: _Given) -> tuple[pd.DataFrame, list[pd.DataFrame]]:
    every = [stored.index.to_numpy(), *(frame.index.to_numpy() for _, frame in given)]
    dates = pd.DatetimeIndex(np.unique(np.concatenate(every)))
    names = pd.Index([*{name: 0 for _, frame in given for name in frame.columns}], dtype=object)
    held = stored.reindex(index=dates, columns=names).to_numpy(float, copy=True)
    counts, parts, runs = np.zeros(held.shape, np.int32), [], []
    for load, frame in given:
        rows, columns = dates.get_indexer(frame.index), names.get_indexer(frame.columns)
        span = slice(rows[0], rows[-1] + 1)
        old = held[span][:, columns]
        new = np.full(old.shape, np.nan)
        new[rows - rows[0]] = frame.to_numpy(float)
        same = np.abs(new - old) <= SAME * np.abs(old)
        row, column = np.nonzero(changed := ~np.isnan(new) & ~same)
        cells = row + rows[0], columns[column]
        parts.append((*cells, new[changed], np.full(len(row), load, np.int32), counts[cells]))
        held[cells], counts[cells] = parts[-1][2], parts[-1][4] + 1
        if same.any():
            found = _runs(same, np.isnan(new) & ~np.isnan(old), dates[span], names[columns])
            runs.append(pd.DataFrame(found, columns=["name", "first", "last"]).assign(load=load))
    row, column, value, loads, earlier = map(np.concatenate, zip(*parts, strict=True))
    keys = {"date": dates.to_numpy()[row], "name": pd.Categorical.from_codes(column, names)}
    return pd.DataFrame(
        keys | {"value": value, "load": loads, "earlier": earlier}, copy=False
    ), runs


def _runs(
    same: NDArray[np.bool_], skipped: NDArray[np.bool_], dates: pd.Index, names: pd.Index
) -> Iterator[tuple[str, Any, Any]]:
    """A run ends where a stored value is ``skipped``."""
    for name, again, gaps in zip(names, same.T, skipped.T, strict=True):
        rows = np.flatnonzero(again)
        for run in np.split(rows, np.flatnonzero(np.diff(gaps.cumsum()[rows])) + 1):
            if len(run):
                yield name, dates[run[0]], dates[run[-1]]
