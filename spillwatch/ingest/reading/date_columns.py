"""Which of a grid's columns hold dates, and whether each of them heads a table of its own."""

import re
from collections import Counter
from contextlib import suppress
from itertools import pairwise, takewhile

import numpy as np

from spillwatch.errors import InputError
from spillwatch.ingest.grid import Grid, factorize
from spillwatch.ingest.options import Options
from spillwatch.ingest.reading import day_numbers, fields
from spillwatch.ingest.reading.dates import is_date, parse_dates
from spillwatch.ingest.reading.numbers import is_number
from spillwatch.ingest.reading.times import is_time
from spillwatch.ingest.reading.vendors import Vendor

_SAMPLE_ROWS, _SAMPLE_CELLS, _FEWEST_ROWS = 200, 15_000, 40


def sample_rows(grid: Grid) -> range:
    """The first rows, from which the layout is judged."""
    height, width = grid.cells.shape
    return range(min(height, _SAMPLE_ROWS, max(_SAMPLE_CELLS // width, _FEWEST_ROWS)))


def date_columns(grid: Grid, vendor: Vendor, options: Options, named: int | None) -> list[int]:
    """The columns that hold dates in most rows of a sample, and the one that the user ``named``.

    Dates that are written as numbers are spelled out in the grid.
    """
    sample = sample_rows(grid)
    if named is not None:
        _spell_out(grid, named, options)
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

    columns = [column for column in sorted(votes) if is_mostly_dates(column)]
    most = max((votes[column] for column in columns), default=0)
    columns = [column for column in columns if 2 * votes[column] > most or _is_short(grid, column)]
    if named is not None:
        return sorted({named, *columns})
    if not (columns and beside_numbers) and (numbered := _numbered(grid, vendor)):
        for column in numbered:
            _spell_out(grid, column, options)
        return numbered
    return columns


def _is_short(grid: Grid, column: int) -> bool:
    """Whether it is a shorter history beside longer ones: a heading, and then only dates."""
    cells = [cell for cell in grid.cells[:_SAMPLE_ROWS, column].tolist() if cell]
    headed = [row for row, cell in enumerate(cells[:-1]) if fields.is_date_heading(cell)]
    return bool(headed) and all(map(is_date, cells[headed[0] + 1 :]))


def _numbered(grid: Grid, vendor: Vendor) -> list[int]:
    """The first column of numbers that are dates, by its heading or their pace, and its like."""
    found: dict[int, str] = {}
    for column in range(grid.cells.shape[1]):
        cells = grid.cells[: len(sample_rows(grid)), column].tolist()
        numbers = [row for row, cell in enumerate(cells) if day_numbers.NUMBER.fullmatch(cell)]
        if not numbers:
            continue
        heading = _heading_above(grid, numbers[0], column)
        run = list(takewhile(day_numbers.NUMBER.fullmatch, cells[numbers[0] :]))
        if found:
            alike = (heading and heading in found.values()) or fields.is_date_heading(heading)
            found |= {column: heading} if alike else {}
        elif fields.is_time_heading(vendor.plain(heading)) or day_numbers.speak_for_themselves(run):
            found[column] = heading
    return list(found)


def _heading_above(grid: Grid, top: int, column: int) -> str:
    """Past any rows that have no date; R leaves out the heading of its row names."""
    for row in reversed(range(max(top - 3, 0), top)):
        short = column and grid.widths[row] == grid.widths[top] - 1
        if (cell := str(grid.cells[row, column - bool(short)])) and not is_time(cell):
            return cell
    return ""


def _spell_out(grid: Grid, column: int, options: Options) -> None:
    codes, cells = factorize(grid.cells[:, column])
    spelled = day_numbers.spelled_out(
        cells, bool(options.date_order), lambda index: grid.place(int(np.argmax(codes == index)))
    )
    if spelled != cells:
        grid.cells[:, column] = np.array(spelled, grid.cells.dtype)[codes]


def are_blocks(grid: Grid, columns: list[int], top: int, options: Options) -> bool:
    """Whether each of the columns dates the values between it and the next."""
    headings = grid.row(top - 1) if top else [""] * grid.cells.shape[1]
    spans = [range(start + 1, stop) for start, stop in pairwise([*columns, len(headings)])]
    if len(columns) < 2 or not all(spans):
        return False
    if len({re.sub(r"[\W\d_]", "", headings[column]) for column in columns}) == 1:
        return True
    filled = (grid.cells[top : top + _SAMPLE_ROWS] != "").any(axis=0)
    kinds = {tuple(fields.field_of(headings[c]) for c in span if filled[c]) for span in spans}
    return len(kinds) == 1 and any(are_rivals(grid, columns[0], c, top, options) for c in columns)


def are_rivals(grid: Grid, column: int, other: int, top: int, options: Options) -> bool:
    """Whether the other column, too, has a new date in most rows, but not always the same one."""
    own = [cell for cell in grid.cells[top : top + _SAMPLE_ROWS, other].tolist() if is_date(cell)]
    repeats = sum(one == another for one, another in pairwise(own))
    return repeats <= 0.2 * len(own) and days_differ(grid, column, other, top, options)


def days_differ(grid: Grid, column: int, other: int, top: int, options: Options) -> bool:
    """Whether some row has two different days in the two columns, however they are spelled."""
    pairs = grid.cells[top:, column], grid.cells[top:, other]
    rows = np.flatnonzero((pairs[0] != pairs[1]) & (pairs[1] != ""))[: 50 * _SAMPLE_ROWS]
    one, another = (cells[rows].tolist() for cells in pairs)
    dated = [(a, b) for a, b in zip(one, another, strict=True) if is_date(b) and a[:10] != b[:10]]
    if not dated:
        return False
    with suppress(InputError):
        days = [parse_dates(cells, options, str).days for cells in zip(*dated, strict=True)]
        return days[0] != days[1]
    return True
