"""Where a grid's table lies: its column of dates, its header, and the rows of data."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spillwatch.errors import InputError
from spillwatch.ingest.grid import Grid
from spillwatch.ingest.options import Options
from spillwatch.ingest.reading import fields
from spillwatch.ingest.reading.dates import is_date
from spillwatch.ingest.reading.numbers import is_missing, is_number
from spillwatch.ingest.reading.times import spelled_out

_SAMPLE_ROWS, _SAMPLE_CELLS, _FEWEST_ROWS = 200, 30_000, 20
_LONGEST_FOOTER = 500  # rows


class NoTable(InputError):
    """The grid holds no dates at all."""


@dataclass(frozen=True)
class Bounds:
    """A table's place in its grid."""

    grid: Grid
    date_column: int
    top: int  # the first row of data; the header is among those above
    body: NDArray[Any]  # the rows of data
    beside_others: bool  # one of several tables side by side, each with its own dates

    def column(self, index: int) -> NDArray[Any]:
        """A column's cells in the rows of data."""
        cells: NDArray[Any] = self.grid.cells[self.body[0] : self.body[-1] + 1, index]
        return cells if len(cells) == len(self.body) else cells[self.body - self.body[0]]

    @cached_property
    def contents(self) -> dict[int, str]:
        """For each other column: "numbers", "dates", "text" or "nothing"."""
        others = (index for index in range(self.grid.cells.shape[1]) if index != self.date_column)
        return {index: self._content(index) for index in others}

    def _content(self, index: int) -> str:
        content, seen = "nothing", 0
        for cell in self.grid.cells[self.body[0] : self.body[-1] + 1, index]:
            if cell and not is_missing(cell):
                if is_number(cell):
                    return "numbers"
                content = "dates" if content != "text" and is_date(cell) else "text"
                if (seen := seen + 1) > _SAMPLE_ROWS:
                    break
        return content


def table_bounds(grid: Grid, options: Options) -> Iterator[Bounds]:
    """The grid's table, or its tables if each market has a column of dates of its own."""
    columns = _date_columns(grid, options)
    if len(columns) == 1:
        yield _bounds(grid, columns[0], options, False)
        return
    first = _bounds(grid, columns[0], options, False)
    above = [grid.row(row) for row in range(first.top)]
    headings = [above[-1][column] if above else "" for column in columns]
    spans = list(pairwise([*columns, grid.cells.shape[1]]))
    alike = len({re.sub(r"[\W\d_]", "", heading) for heading in headings}) == 1
    if alike and all(stop > start + 1 for start, stop in spans):
        for start, stop in spans:
            yield _bounds(grid.columns(start, stop), 0, options, True)
        return
    named = [c for c, name in zip(columns, headings, strict=True) if fields.is_date_heading(name)]
    days = [[cell[:10] for cell in first.column(column)[:_SAMPLE_ROWS]] for column in columns]
    if len(named) != 1 and any(other != days[0] for other in days):
        raise InputError(
            f"{grid.place(first.top)}: columns {columns[0] + 1} and {columns[1] + 1} both hold "
            "dates; name the one that dates the values with --date-column"
        )
    yield _bounds(grid, (named or columns)[0], options, False)


def find_column(grid: Grid, rows: range, wanted: str, flag: str) -> int:
    """The column with this heading in one of ``rows``, or else with this number."""
    for row in reversed(rows):
        for column, cell in enumerate(grid.row(row)):
            if cell.casefold() == wanted.strip().casefold():
                return column
    if wanted.isascii() and wanted.isdigit() and 0 < int(wanted[:9]) <= grid.cells.shape[1]:
        return int(wanted) - 1
    raise InputError(f"{grid.origin.source}: {flag} {wanted!r}: no column has that heading")


def _date_columns(grid: Grid, options: Options) -> list[int]:
    """The columns that hold dates in most rows of a sample."""
    height, width = grid.cells.shape
    sample = range(min(height, _SAMPLE_ROWS, max(_SAMPLE_CELLS // width, _FEWEST_ROWS)))
    if options.date_column:
        column = find_column(grid, sample, options.date_column, "--date-column")
        _spell_out(grid, column, 0)
        return [column]
    beside_numbers: Counter[int] = Counter()
    anywhere: Counter[int] = Counter()
    for row in map(grid.row, sample):
        dated = [column for column, cell in enumerate(row) if is_date(cell, options.language)]
        anywhere.update(dated)
        if dated and any(is_number(cell) and not is_date(cell) for cell in row):
            beside_numbers.update(dated)
    votes = beside_numbers or anywhere

    def is_mostly_dates(column: int) -> bool:  # now and then a volume looks like 20200312
        cells = grid.cells[: len(sample), column].tolist()
        return sum(is_number(cell) and not is_date(cell) for cell in cells) <= votes[column]

    if columns := [column for column in sorted(votes) if is_mostly_dates(column)]:
        most = max(votes[column] for column in columns)
        return [column for column in columns if 2 * votes[column] > most]
    for index in sample[:-1]:
        for column, cell in enumerate(grid.row(index)):
            if fields.is_date_heading(cell) and is_date(spelled_out(grid.cells[index + 1, column])):
                _spell_out(grid, column, index + 1)
                return [column]
    raise _no_table(grid)


def _spell_out(grid: Grid, column: int, top: int) -> None:
    grid.cells[top:, column] = [spelled_out(cell) for cell in grid.cells[top:, column].tolist()]


def _no_table(grid: Grid) -> NoTable:
    return NoTable(
        f"{grid.origin.source}: found no rows with a date and values. Expected a header such as "
        "date,DE,FR and then a row a day, such as 2020-03-12,9161.13,4044.26. For months in a "
        "rare language pass --language, and for day numbers such as 43902 --date-column"
    )


def _bounds(grid: Grid, date_column: int, options: Options, beside_others: bool) -> Bounds:
    labels, height = grid.cells[:, date_column], len(grid.cells)

    def dated(row: int) -> bool:
        return is_date(labels[row], options.language)

    def numeric(row: int) -> list[int]:
        cells = enumerate(grid.row(row))
        return [column for column, cell in cells if column != date_column and is_number(cell)]

    def misdated(row: int) -> bool:
        """Numbers with no date are not passed over as a title: they get a refusal."""
        if fields.is_date_heading(labels[row]) or not (columns := numeric(row)):
            return False
        if grid.lines[row] == options.header_row:
            return False
        under_names = row > 0 and all(grid.cells[row - 1, column] for column in columns)
        return under_names or bool(re.search(r"\d", labels[row]))

    rows = range(min(height, 50 * _SAMPLE_ROWS))
    top = next((row for row in rows if dated(row) and numeric(row)), None)
    top = next(filter(dated, rows), None) if top is None else top
    if top is None:
        raise _no_table(grid)
    while top > 0 and (dated(top - 1) or misdated(top - 1)):
        top -= 1

    def is_note(row: int) -> bool:
        if dated(row):  # alone on its line after a gap, it says when the file was made
            return not any(grid.row(row)[date_column + 1 :]) and _after_gap(grid, row)
        apart = _after_gap(grid, row) and not re.search(r"\d", labels[row])
        return not numeric(row) or apart or fields.is_summary(labels[row])

    end = height
    while end > max(top + 1, height - _LONGEST_FOOTER) and is_note(end - 1):
        end -= 1
    body = np.arange(top, end)
    for above in range(max(top - 3, 0), top):  # files joined end to end repeat their header
        again = body[labels[body] == labels[above]]
        body = np.setdiff1d(body, [row for row in again if grid.row(row) == grid.row(above)], True)
    if beside_others:  # a shorter history leaves gaps, or error values, below its last date
        blank = [row for row in body[labels[body] == ""] if not numeric(row)]
        body = np.setdiff1d(body, blank)
    if not len(body):
        raise _no_table(grid)
    return Bounds(grid, date_column, top, body, beside_others)


def _after_gap(grid: Grid, row: int) -> bool:
    """Whether more empty lines lie above the row than between the rows above it."""
    steps = np.diff(grid.lines[max(row - 2, 0) : row + 1])
    return len(steps) == 2 and bool(steps[1] > steps[0])
