"""A file or a sheet as a rectangle of text, before any of it has a meaning."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spillwatch.errors import InputError
from spillwatch.ingest.limits import LONGEST_CELL, MOST_CELLS, MOST_COLUMNS

_BLANK = " \t\n\u00a0\u202f\u3000\u200b\u200e\u200f\ufeff"
_CHUNK = 50_000  # cells held as Python strings at a time
_TEXT = np.dtypes.StringDType()


@dataclass(frozen=True)
class Origin:
    """Where a grid came from."""

    source: str  # for messages
    stem: str  # names the market if nothing in the grid does
    form: str = ""  # such as "utf-8 text, separated by ';'"
    separator: str = ""  # empty for a sheet or Parquet
    unfinished: bool = False  # the text stops without a line end
    optional: bool = False  # a sheet or note among others: it need not hold data

    @property
    def row_word(self) -> str:
        """What its user calls a row."""
        return "line" if self.separator else "row"

    def place(self, line: int | str) -> str:
        """A row, for a message."""
        return f"{self.source}, {self.row_word} {line}"


class Block(NamedTuple):
    """Some rows of a `Grid`. Their cells may still be bytes of ASCII."""

    cells: NDArray[Any]
    lines: NDArray[Any]
    widths: NDArray[Any]


@dataclass(frozen=True)
class Grid:
    """The rows that hold anything, their cells trimmed."""

    origin: Origin
    cells: NDArray[Any]  # (rows, columns); short rows are padded with empty cells
    lines: NDArray[Any]  # each row's number in the file
    widths: NDArray[Any]  # each row's number of cells before padding

    @classmethod
    def of(cls, origin: Origin, parts: Iterable[Block]) -> Self:
        """Join blocks of rows, within the limits."""
        blocks, width, height = [], 1, 0
        for block in parts:
            blocks.append(block)
            width, height = max(width, block.cells.shape[1]), height + len(block.cells)
            if height * width > MOST_CELLS:
                raise InputError(
                    f"{origin.place(block.lines[-1])}: over the limit of {MOST_CELLS:,} cells"
                )
        cells, start = np.zeros((height, width), _TEXT, order="F"), 0
        numbers, widths = np.zeros((2, height), np.int32)
        while blocks:
            own, own_lines, own_widths = blocks.pop(0)
            place = slice(start, start := start + len(own))
            cells[place, : own.shape[1]], numbers[place], widths[place] = own, own_lines, own_widths
        return cls(origin, cells, numbers, widths)

    def place(self, row: int) -> str:
        """A row, for a message."""
        return self.origin.place(self.lines[row])

    def row(self, index: int) -> list[str]:
        """A row's cells."""
        cells: list[str] = self.cells[index].tolist()
        return cells

    def columns(self, start: int, stop: int) -> Self:
        """Some neighbouring columns as a grid of their own."""
        cells = self.cells[:, start:stop]
        kept = (cells != "").any(axis=1)
        widths = np.full(kept.sum(), stop - start)
        return replace(self, cells=cells[kept], lines=self.lines[kept], widths=widths)

    def rows_from(self, start: int) -> Self:
        """Without the rows above."""
        cells, lines, widths = (one[start:] for one in (self.cells, self.lines, self.widths))
        return replace(self, cells=cells, lines=lines, widths=widths)

    def with_header(self, headings: list[str]) -> Self:
        """With a row on top that the file lacks; its number is 0."""
        row = np.array([headings + [""] * (self.cells.shape[1] - len(headings))], _TEXT)
        lines, widths = np.append(0, self.lines), np.append(len(headings), self.widths)
        return replace(self, cells=np.vstack([row, self.cells]), lines=lines, widths=widths)

    def after_gap(self, row: int) -> bool:
        """Whether more empty lines lie above the row than between the rows above it."""
        steps = np.diff(self.lines[max(row - 2, 0) : row + 1])
        return len(steps) == 2 and bool(steps[1] > steps[0])


def blocks_of(origin: Origin, rows: Iterable[tuple[int, list[str]]]) -> Iterator[Block]:
    """Numbered rows, trimmed, and without the empty ones."""
    lines, batch, width = list[int](), list[list[str]](), 1
    for line, row in rows:
        if len(row) > width and (width := len(row)) > MOST_COLUMNS:
            raise too_wide(origin, line)
        if len(batch) * width > _CHUNK:
            yield _block(origin, lines, batch)
            lines, batch = [], []
        if row:
            lines.append(line)
            batch.append(row)
    if batch:
        yield _block(origin, lines, batch)


def _block(origin: Origin, lines: list[int], rows: list[list[str]]) -> Block:
    widths = np.fromiter(map(len, rows), np.int32, len(rows))
    width = int(widths.max())
    padded = rows if widths.min() == width else (row + [""] * (width - len(row)) for row in rows)
    cells = list(map(str.strip, chain.from_iterable(padded)))
    if not "".join(cells).isascii():
        cells = [cell.strip(_BLANK) for cell in cells]
    longest = np.fromiter(map(len, cells), np.int32, len(cells)).reshape(-1, width).max(axis=1)
    for row in np.flatnonzero(longest > LONGEST_CELL)[:1]:
        raise too_long(origin, lines[row])
    block, kept = np.array(cells, _TEXT).reshape(-1, width), longest > 0
    if not kept.all():
        block = block[kept, : widths[kept].max(initial=1)]
    return Block(block, np.array(lines, np.int32)[kept], widths[kept])


def factorize(cells: NDArray[Any]) -> tuple[NDArray[np.int32], list[str]]:
    """Each cell's place among the distinct ones, and those in the order in which they come."""
    places: dict[str, int] = {}
    codes = np.empty(len(cells), np.int32)
    for start in range(0, len(cells), _CHUNK):
        chunk = cells[start : start + _CHUNK]
        begins = np.append(True, chunk[1:] != chunk[:-1])  # a long table has its dates in runs
        own, distinct = pd.factorize((chunk if begins.all() else chunk[begins]).astype(object))
        known = [places.setdefault(cell, len(places)) for cell in distinct]
        codes[start : start + _CHUNK] = np.array(known, np.int32)[own][begins.cumsum() - 1]
    return codes, list(places)


def too_wide(origin: Origin, line: int) -> InputError:
    """The refusal of a row with too many cells."""
    return InputError(f"{origin.place(line)}: over the limit of {MOST_COLUMNS:,} columns")


def too_long(origin: Origin, line: int) -> InputError:
    """The refusal of a cell with too much text."""
    return InputError(
        f"{origin.place(line)}: a cell is over the limit of {LONGEST_CELL:,} characters; "
        "is a quotation mark left open?"
    )
