"""Rows inside a table that hold no close. Each kind is skipped with a word, and a clash refused."""

import logging
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spillwatch.ingest.grid import Grid, factorize
from spillwatch.ingest.limits import DEEPEST_HEADER
from spillwatch.ingest.reading import fields
from spillwatch.ingest.reading.dates import is_date
from spillwatch.ingest.reading.numbers import SAME, is_missing, is_number, loosely
from spillwatch.ingest.reading.times import is_time
from spillwatch.records import listed

_EVENT = re.compile(
    r"dividend|\bdiv\b|split|distribution|capital gain|ausschüttung|分割|配当|"
    r"^(?:market |bank |public )?(?:closed|holiday|suspended|休場|休市)$",
    re.IGNORECASE,
)
_FEW_UNDATED, _SHARE_UNDATED = 3, 0.05  # with more, the column of dates itself is at fault
_SEARCHED_WHOLE = 100_000  # rows; in a longer table an event shows by its empty last cell
_log = logging.getLogger(__name__)


def say_skipped(grid: Grid, rows: Sequence[int], why: str) -> None:
    """One warning for all the rows of a kind."""
    if len(rows):
        word = grid.origin.row_word + "s" * (len(rows) > 1)
        lines = listed(grid.lines[np.asarray(rows)].tolist())
        _log.warning("%s, %s %s: skipped, %s", grid.origin.source, word, lines, why)


def numbers_in(grid: Grid, row: int, date_column: int) -> list[int]:
    """The columns in which the row has a number."""
    cells = enumerate(grid.row(row))
    return [column for column, cell in cells if column != date_column and is_number(cell)]


class _Rows:
    def __init__(self, grid: Grid, date_column: int, top: int) -> None:
        self.grid, self.date_column, self.top = grid, date_column, top
        self.above = {tuple(grid.row(row)) for row in range(max(top - DEEPEST_HEADER, 0), top)}
        self.valued = self.numeric(top)

    def label(self, row: int) -> str:
        return str(self.grid.cells[row, self.date_column])

    def numeric(self, row: int) -> list[int]:
        return numbers_in(self.grid, row, self.date_column)

    def is_repeated_header(self, row: int) -> bool:
        return tuple(self.grid.row(row)) in self.above

    def begin_a_table(self, rows: list[int], beside_others: bool) -> bool:
        """Whether these rows without a date hold a header, and not just the same one again."""
        first = rows[:DEEPEST_HEADER]
        if all(self.is_repeated_header(row) or self.numeric(row) for row in first):
            # Its title may stand over another block, and show here only as a gap.
            return (
                beside_others and self.is_repeated_header(rows[0]) and self.grid.after_gap(rows[0])
            )
        for row in first:
            cells = self.grid.row(row)
            label = cells.pop(self.date_column)
            names = sum(not is_missing(cell) for cell in cells)
            heads = names and (self.is_repeated_header(row) or not self.numeric(row))
            apart = fields.has_date_word(label) or self.grid.after_gap(rows[0])
            if heads and (names > 1 or apart):
                return True
        return False

    def events(self, body: NDArray[Any]) -> list[int]:
        """Rows with words such as "0.24 Dividend" where the first numbers should be."""
        if len(body) > _SEARCHED_WHOLE:
            body = body[(self.grid.cells[:, self.grid.widths[self.top] - 1] == "")[body]]
        # A day's amount may have a cell of its own, where that cannot be another market's close.
        most = 1 if len(self.valued) > 3 else 0
        found = set()
        first = min(self.valued, default=0)
        for column in range(first, self.grid.cells.shape[1])[:3]:
            for row, cell in zip(body, self.grid.cells[:, column][body].tolist(), strict=True):
                if _EVENT.search(cell) and self._has_no_close(int(row), most):
                    found.add(int(row))
        return sorted(found)

    def _has_no_close(self, row: int, most: int) -> bool:
        """A lone number beside such a word is the dividend if it is far under the closes."""
        if len(columns := self.numeric(row)) <= most:
            return True
        cells = self.grid.cells[max(row - 1, self.top) : row + 2, columns[0]]
        own, near = loosely(cells[[int(row > self.top)]], "point")[0], loosely(cells, "point")
        is_dividend = "divid" in " ".join(self.grid.row(row)).lower()
        return (
            is_dividend and len(columns) == 1 and bool((near > 4 * own).sum() == len(near) - 1 > 0)
        )


def data_rows(
    grid: Grid, date_column: int, rows: range, language: str | None, beside_others: bool
) -> tuple[NDArray[Any], list[int]]:
    """Those of ``rows`` that should hold closes, and those that tell of a dividend or a split.

    A mistyped date stays, to be refused.
    """
    table = _Rows(grid, date_column, rows.start)
    codes, labels = factorize(grid.cells[rows.start : rows.stop, date_column])
    kept = np.array([is_date(label, language) for label in labels], bool)[codes]
    others = np.flatnonzero(~kept)
    notes, undated = [], []
    for places in np.split(others, np.flatnonzero(np.diff(others) > 1) + 1):
        run = (places + rows.start).tolist()
        if run and run[0] > rows.start and table.begin_a_table(run, beside_others):
            _say_second_table(grid, run[0])
            kept = kept[: places[0]]
            break
        for row in run:
            label = table.label(row)
            if table.is_repeated_header(row):  # files joined end to end
                continue
            if not table.numeric(row):
                # A shorter history leaves gaps, or error values, below its last date.
                notes += [] if beside_others and is_missing(label) else [row]
            elif is_missing(label) or is_time(label) or fields.is_summary(label):
                undated.append(row)
            else:
                kept[row - rows.start] = True
    if len(undated) > max(_FEW_UNDATED, _SHARE_UNDATED * len(kept)):
        kept[np.array(undated) - rows.start], undated = True, []
    events = table.events(np.flatnonzero(kept) + rows.start)
    kept[np.array(events, int) - rows.start] = False
    say_skipped(grid, notes, "as a note among the data")
    for row in undated[:1]:
        what = f"{table.label(row)[:40]!r} is no date" if table.label(row) else "there is no date"
        say_skipped(grid, undated, f"as {what}")
    say_skipped(grid, events, "as word of a dividend, a split or a holiday, and no close")
    return np.flatnonzero(kept) + rows.start, events


def _say_second_table(grid: Grid, row: int) -> None:
    title = " ".join(filter(None, grid.row(row)))[:80]
    _log.warning(
        "%s: a second table begins, %r, and nothing from there on is read. To read it, give its "
        "header with --header-row",
        grid.place(row),
        title,
    )


def merge_repeats(
    cells: NDArray[Any], values: NDArray[Any], clash: Callable[[int, int], Exception]
) -> NDArray[np.bool_]:
    """Which rows to keep, one for each of ``cells``; it gains what only its repeats hold.

    ``values`` is (layers, rows, columns). Only the first layer, the closes, must agree: ``clash``
    makes the refusal from a row and the earlier one.
    """
    kept = np.ones(len(cells), bool)
    if pd.Index(cells).is_unique:
        return kept
    rows = np.flatnonzero(pd.Index(cells).duplicated(keep=False))
    rows = rows[np.argsort(np.isnan(values[0, rows]).all(axis=1), kind="stable")]
    firsts = [pd.DataFrame(one[rows]).groupby(cells[rows]).transform("first") for one in values]
    own, first = values[0, rows], firsts[0].to_numpy()
    with np.errstate(invalid="ignore"):
        differs = (np.abs(own - first) > SAME * np.abs(first)).any(axis=1)
    for row in rows[differs][:1].tolist():
        raise clash(row, int(rows[np.argmax(cells[rows] == cells[row])]))
    values[:, rows] = firsts
    kept[rows[pd.Index(cells[rows]).duplicated()]] = False
    return kept
