"""A person's word holds against any source, until a person takes it back. Each case is logged."""

import logging
from collections.abc import Sequence

import numpy as np
import pandas as pd

from spillwatch.ingest import corrected
from spillwatch.ingest.corrected import Mask
from spillwatch.ingest.loads import File
from spillwatch.ingest.table import Table
from spillwatch.records import RATE_KINDS, SIDES
from spillwatch.storage import by_hand
from spillwatch.storage.database import Database
from spillwatch.storage.inputs import Inputs

_log = logging.getLogger(__name__)


def for_sources(database: Database, held: Inputs, files: Sequence[File]) -> list[File]:
    """The files, less whatever would undo a correction or a withdrawal."""
    done, found = by_hand.read(database), []
    loads = by_hand.withdrawn_loads(database, [file.source for file in files])
    for file in files:
        tables = list(file.tables)
        for source, number, values in loads:
            # A file in which any of those values has changed is a new delivery, and is taken.
            if source == file.source and corrected.repeats_all(file.tables, values):
                cause = f"it is in load {number}, which was withdrawn"
                tables = [_without(one, corrected.same(one, values), held, cause) for one in tables]
        found.append(file._replace(tables=[_kept(table, held, done) for table in tables]))
    return found


def warn_of_undoing(database: Database, held: Inputs, tables: Sequence[Table]) -> None:
    """A person's own file goes in whole."""
    done = by_hand.read(database)
    for table in tables:
        cells = corrected.withdrawn(table, done.withdrawn)
        _tell(table, cells, "this close was withdrawn, and now comes back")
        if (loads := _corrections(table, done)) is not None:
            cells = corrected.keeping(table, _stored(table, held), loads)[1]
            _tell(table, cells, "this value was corrected by hand, and now changes again")


def _kept(table: Table, held: Inputs, done: by_hand.ByHand) -> Table:
    cells = corrected.withdrawn(table, done.withdrawn)
    table = _without(table, cells, held, "this close was withdrawn")
    if (loads := _corrections(table, done)) is not None:
        table, cells = corrected.keeping(table, _stored(table, held), loads)
        for number in np.unique((numbers := corrected.like(table, loads))[cells]):
            news = (
                f"left out, as load {number:.0f} corrected it by hand; to take the source's value, "
                "withdraw that load or ingest the file by hand"
            )
            _tell(table, cells & (numbers == number), news)
    sides = {at: done.corrected[side] for at, side in enumerate(SIDES) if side in done.corrected}
    return corrected.keeping_extremes(table, sides)


def _without(table: Table, cells: Mask, held: Inputs, cause: str) -> Table:
    cells = cells & ~corrected.same(table, _stored(table, held))
    _tell(table, cells, f"left out, as {cause}")
    return corrected.without(table, cells)


def _stored(table: Table, held: Inputs) -> pd.DataFrame:
    return (held.rates if table.kind in RATE_KINDS else held.markets).values


def _corrections(table: Table, done: by_hand.ByHand) -> pd.DataFrame | None:
    return done.corrected.get("rates" if table.kind in RATE_KINDS else "observations")


def _tell(table: Table, cells: Mask, news: str) -> None:
    if count := cells.sum():
        more = f" (and {count - 1:,} more)" if count > 1 else ""
        _log.warning("%s%s: %s", table.place(*np.argwhere(cells)[0].tolist()), more, news)
