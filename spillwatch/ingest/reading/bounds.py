"""Where a grid's table lies: its column of dates, its header, and the rows of data."""

import logging
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spillwatch.errors import InputError
from spillwatch.ingest.grid import Grid, factorize
from spillwatch.ingest.limits import DEEPEST_HEADER
from spillwatch.ingest.options import Options
from spillwatch.ingest.reading import date_columns, day_numbers, fields, odd_rows, vendors
from spillwatch.ingest.reading.dates import is_date
from spillwatch.ingest.reading.numbers import is_missing, is_number
from spillwatch.ingest.reading.vendors import Vendor

_SAMPLE_ROWS = 200
_LONGEST_TITLE, _LONGEST_FOOTER = 10_000, 500  # rows
_log = logging.getLogger(__name__)


class NoTable(InputError):
    """The grid holds no dates at all."""


@dataclass(frozen=True)
class Bounds:
    """A table's place in its grid."""

    grid: Grid
    vendor: Vendor
    options: Options  # the user's, as they bear on this table
    date_column: int
    top: int  # the first row of data; the header is among those above
    body: NDArray[Any]  # the rows of data
    events: list[int]  # the rows that tell of a dividend or a split instead
    beside_others: bool  # one of several tables side by side, each with its own dates
    skipped: Mapping[str, list[int]]  # the columns of each --skip-column that the grid has
    _distinct: dict[int, tuple[NDArray[Any], list[str]]] = field(default_factory=dict)

    def column(self, index: int) -> NDArray[Any]:
        """A column's cells in the rows of data."""
        cells: NDArray[Any] = self.grid.cells[self.body[0] : self.body[-1] + 1, index]
        return cells if len(cells) == len(self.body) else cells[self.body - self.body[0]]

    def distinct(self, index: int) -> tuple[NDArray[Any], list[str]]:
        """`factorize` of a column."""
        if index not in self._distinct:
            self._distinct[index] = factorize(self.column(index))
        return self._distinct[index]

    @cached_property
    def contents(self) -> dict[int, str]:
        """For each other column that is not skipped: "numbers", "dates", "text" or "nothing"."""
        left_out = {self.date_column, *(c for own in self.skipped.values() for c in own)}
        others = (index for index in range(self.grid.cells.shape[1]) if index not in left_out)
        return {index: self._content(index) for index in others}

    def _content(self, index: int) -> str:
        content, seen, cells = "nothing", 0, self.column(index)
        for cell in cells if cells[0] else cells[cells != ""]:
            if cell and not is_missing(cell):
                if is_number(cell):
                    return "numbers"
                content = "dates" if content != "text" and is_date(cell) else "text"
                if (seen := seen + 1) > _SAMPLE_ROWS:
                    break
        return content


def table_bounds(grid: Grid, options: Options) -> Iterator[Bounds]:
    """The grid's table, or its tables if each market has a column of dates of its own."""
    if options.header_row is not None:
        grid = _from_its_header(grid, options)
    sample = date_columns.sample_rows(grid)
    vendor = vendors.recognise([grid.row(row) for row in sample[:DEEPEST_HEADER]])
    if vendor.missing_header:
        grid = grid.with_header(vendor.missing_header.split(","))
    columns = date_columns.date_columns(grid, vendor, options, None) if grid.cells.size else []
    for column in columns[:1]:
        _align_row_names(grid, column, _top(grid, column, options))
    named = None
    if options.date_column:
        named = find_column(grid, sample, options.date_column, "--date-column")
        columns = date_columns.date_columns(grid, vendor, options, named)
    if not columns:
        raise _no_table(grid)
    top = _top(grid, columns[0] if named is None else named, options)
    skipped = {
        name: found
        for name in options.skip_column
        if (found := columns_called(grid, range(top), name))
    }
    columns = [c for c in columns if c == named or not any(c in own for own in skipped.values())]
    if not columns:
        raise InputError(f"{grid.place(top)}: --skip-column leaves no column of dates")
    if date_columns.are_blocks(grid, columns, top, options):
        yield from _blocks(grid, vendor, options, columns, top, skipped)
        return
    column = _main_column(grid, vendor, options, columns, top) if named is None else named
    yield Bounds(
        grid, vendor, options, column, *_rows(grid, column, options, False), False, skipped
    )


def columns_called(grid: Grid, rows: range, wanted: str) -> list[int]:
    """The columns with this heading in the last of ``rows`` to have it, or with this number."""
    for row in reversed(rows):
        cells = enumerate(grid.row(row))
        if found := [c for c, cell in cells if cell.casefold() == wanted.strip().casefold()]:
            return found
    if wanted.isascii() and wanted.isdigit() and 0 < int(wanted[:9]) <= grid.cells.shape[1]:
        return [int(wanted) - 1]
    return []


def find_column(grid: Grid, rows: range, wanted: str, flag: str) -> int:
    """The first of `columns_called`."""
    for column in columns_called(grid, rows, wanted):
        return column
    raise InputError(f"{grid.origin.source}: {flag} {wanted!r}: no column has that heading")


def _from_its_header(grid: Grid, options: Options) -> Grid:
    """Without any table that lies above the header that the user gave."""
    start = int(np.searchsorted(grid.lines, options.header_row or 0))

    def is_data(row: int) -> bool:
        label, *cells = grid.row(row)
        dated = is_date(label) or day_numbers.NUMBER.fullmatch(label)
        return bool(dated) and any(map(is_number, cells))

    if start < len(grid.lines) and any(map(is_data, range(min(start, _SAMPLE_ROWS)))):
        return grid.rows_from(
            next(r for r in range(start)[::-1] if any(map(is_number, grid.row(r)))) + 1
        )
    return grid


def _align_row_names(grid: Grid, date_column: int, top: int) -> None:
    """R writes no heading over its row names, so each heading stands a column too early."""
    width, body = grid.widths[top], slice(top, top + _SAMPLE_ROWS)
    if not top or grid.widths[top - 1] != width - 1 or (grid.widths[body] != width).any():
        return
    headings = grid.row(top - 1)[: width - 1]
    names, last = (grid.cells[body, column].tolist() for column in (0, width - 1))
    if len(set(names)) < len(names) or not any(last) or not all(headings):
        return
    if date_column < width - 1 and fields.is_time_heading(headings[date_column]):
        return
    # A title has no heading for each column, and a decimal comma leaves only digits behind it.
    split_number = grid.origin.separator == "," and all(map(str.isdigit, filter(None, last)))
    doubtful = split_number or (width == 2 and " " in headings[0])
    dated = date_column > 0 and fields.is_time_heading(headings[date_column - 1])
    if dated or (date_column == 0 and not doubtful):
        grid.cells[top - 1, :width], grid.widths[top - 1] = ["", *headings], width
        _log.warning(
            "%s: the header is a cell short, as R writes it, so %r is taken to head column 2",
            grid.place(top - 1),
            headings[0],
        )


def _blocks(
    grid: Grid,
    vendor: Vendor,
    options: Options,
    columns: list[int],
    top: int,
    skipped: Mapping[str, list[int]],
) -> Iterator[Bounds]:
    asked = {name: columns_called(grid, range(top), name) for name in options.column}
    for name in [name for name, found in asked.items() if not found][:1]:
        find_column(grid, range(top), name, "--column")
    for start, stop in pairwise([*columns, grid.cells.shape[1]]):
        block, own = grid.columns(start, stop), []
        for name, found in asked.items():
            by_number = found == [int(name[:9]) - 1] if name.isascii() and name.isdigit() else False
            if by_number and not options.date_column:  # it counts within each block
                own.append(name)
            elif any(start <= column < stop for column in found):
                own.append(str(found[0] - start + 1) if by_number else name)
        left_out = {
            name: [column - start for column in found if start <= column < stop]
            for name, found in skipped.items()
        }
        if own or not asked:
            local = options.model_copy(update={"column": own})
            bounds = Bounds(block, vendor, local, 0, *_rows(block, 0, local, True), True, left_out)
            if not any(left_out.values()) or "numbers" in bounds.contents.values():
                yield bounds


def _main_column(grid: Grid, vendor: Vendor, options: Options, columns: list[int], top: int) -> int:
    headings = grid.row(top - 1) if top else [""] * grid.cells.shape[1]
    named = [c for c in columns if fields.is_date_heading(vendor.plain(headings[c]))]
    for other in columns[1:] if len(named) != 1 else ():
        if date_columns.days_differ(grid, columns[0], other, top, options):
            one, another = (f"{headings[c]!r} (column {c + 1})" for c in (columns[0], other))
            raise InputError(
                f"{grid.place(top)}: {one} and {another} both hold dates; name the one that dates "
                "the values with --date-column"
            )
    return (named or columns)[0]


def _no_table(grid: Grid) -> NoTable:
    return NoTable(
        f"{grid.origin.source}: found no rows with a date and values. Expected a header such as "
        "date,DE,FR and then a row a day, such as 2020-03-12,9161.13,4044.26. For months in a "
        "rare language pass --language, and for day numbers such as 43902 --date-column"
    )


def _top(grid: Grid, date_column: int, options: Options) -> int:
    """The first row of data."""
    labels = grid.cells[:, date_column]

    def dated(row: int) -> bool:
        return is_date(labels[row], options.language)

    def misdated(row: int) -> bool:
        """Numbers with no date are not passed over as a title."""
        if fields.is_date_heading(labels[row]) or fields.is_metadata(labels[row]):
            return False
        columns = odd_rows.numbers_in(grid, row, date_column)
        if not columns or grid.lines[row] == options.header_row:
            return False
        under_names = row > 0 and all(grid.cells[row - 1, column] for column in columns)
        return under_names or bool(re.search(r"\d", labels[row]))

    rows = range(min(len(labels), _LONGEST_TITLE))
    top = next((r for r in rows if dated(r) and odd_rows.numbers_in(grid, r, date_column)), None)
    top = next(filter(dated, rows), None) if top is None else top
    if top is None:
        raise _no_table(grid)
    while top > 0 and (dated(top - 1) or misdated(top - 1)):
        top -= 1
    return top


def _rows(
    grid: Grid, date_column: int, options: Options, beside_others: bool
) -> tuple[int, NDArray[Any], list[int]]:
    labels, top = grid.cells[:, date_column], _top(grid, date_column, options)

    def is_note(row: int) -> bool:
        if is_date(labels[row], options.language):
            # Alone on its line after a gap, it says when the file was made.
            return not any(grid.row(row)[date_column + 1 :]) and grid.after_gap(row)
        apart = grid.after_gap(row) and not re.search(r"\d", labels[row])
        numeric = odd_rows.numbers_in(grid, row, date_column)
        return not numeric or apart or fields.is_summary(labels[row])

    end = len(labels)
    while end > max(top + 1, len(labels) - _LONGEST_FOOTER) and is_note(end - 1):
        end -= 1
    rows = range(top, end)
    body, events = odd_rows.data_rows(grid, date_column, rows, options.language, beside_others)
    if not len(body):
        raise _no_table(grid)
    summaries = [
        row for row in range(end, len(labels)) if odd_rows.numbers_in(grid, row, date_column)
    ]
    odd_rows.say_skipped(grid, summaries, "as figures below the table, with no date")
    return top, body, events
