"""A file or a sheet as a rectangle of text, before any of it has a meaning."""

from array import array
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from spillwatch.errors import InputError
from spillwatch.ingest.limits import LONGEST_CELL, MOST_CELLS, MOST_COLUMNS

_BLANK = " \t\n\u00a0\u202f\u3000\u200b\u200e\u200f\ufeff"
_CHUNK = 200_000  # cells held as Python strings at a time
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

    def place(self, line: int) -> str:
        """A row, for a message."""
        return f"{self.source}, {self.row_word} {line}"


@dataclass(frozen=True)
class Grid:
    """The rows that hold anything, their cells trimmed."""

    origin: Origin
    cells: NDArray[Any]  # (rows, columns); short rows are padded with empty cells
    lines: NDArray[Any]  # each row's number in the file
    widths: NDArray[Any]  # each row's number of cells before padding

    @classmethod
    def of(cls, origin: Origin, rows: Iterable[tuple[int, list[str]]]) -> Self:
        """Collect numbered rows, within the limits."""
        lines, widths, width = array("i"), array("i"), 1
        chunks: list[NDArray[Any]] = []
        waiting: list[list[str]] = []

        def flush() -> None:
            padded = [row + [""] * (width - len(row)) for row in waiting]
            chunks.append(np.array(padded, _TEXT).reshape(-1, width))
            waiting.clear()

        for line, raw in rows:
            if len(raw) > MOST_COLUMNS:
                raise too_wide(origin, line)
            row = list(map(str.strip, raw))
            if not "".join(row).isascii():
                row = [cell.strip(_BLANK) for cell in row]
            longest = max(map(len, row), default=0)
            if longest > LONGEST_CELL:
                raise too_long(origin, line)
            if not longest:
                continue
            if len(waiting) * max(width, len(row)) > _CHUNK:
                flush()
            width = max(width, len(row))
            if len(lines) * width > MOST_CELLS:
                raise InputError(f"{origin.place(line)}: over the limit of {MOST_CELLS:,} cells")
            lines.append(line)
            widths.append(len(row))
            waiting.append(row)
        flush()
        cells, start = np.zeros((len(lines), width), _TEXT, order="F"), 0
        while chunks:
            chunk = chunks.pop(0)
            cells[start : start + len(chunk), : chunk.shape[1]] = chunk
            start += len(chunk)
        return cls(origin, cells, np.array(lines), np.array(widths))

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


def too_wide(origin: Origin, line: int) -> InputError:
    """The refusal of a row with too many cells."""
    return InputError(f"{origin.place(line)}: over the limit of {MOST_COLUMNS:,} columns")


def too_long(origin: Origin, line: int) -> InputError:
    """The refusal of a cell with too much text."""
    return InputError(
        f"{origin.place(line)}: a cell is over the limit of {LONGEST_CELL:,} characters; "
        "is a quotation mark left open?"
    )
