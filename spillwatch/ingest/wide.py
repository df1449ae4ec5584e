"""Wide CSV files: a column of dates, and a column for each market."""

import csv
import io
import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from spillwatch.errors import InputError
from spillwatch.ingest.checks import checked, spelled_as
from spillwatch.ingest.dates import DateOrder, is_date, parse_dates
from spillwatch.ingest.numbers import MISSING, DecimalMark, is_number, parse_numbers
from spillwatch.ingest.text import read_text
from spillwatch.records import Kind, Observations

_SEPARATORS = ",;\t|"
_SAMPLE_ROWS = 100
_QUOTE_FIELDS = {"open", "high", "low", "close", "adj close", "volume"}
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Options:
    """What the user says about the files. Whatever is None is worked out from the content."""

    kind: Kind = "prices"
    market: str | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    skip_columns: Sequence[str] = ()


class _Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def read_files(paths: Sequence[Path], options: Options, known: Iterable[str] = ()) -> Observations:
    """All the files as one table. Where they overlap they must agree.

    ``known`` names the markets that are stored already.
    """
    known = list(known)
    values = spelled_as(known, read_file(paths[0], options).values)
    for path in paths[1:]:
        old, new = values.align(spelled_as([*known, *values], read_file(path, options).values))
        for row, column in np.argwhere(((old - new).abs() > 0).to_numpy())[:1]:
            raise InputError(
                f"{path}, market {new.columns[column]!r}, {new.index[row].date()}: "
                f"{new.to_numpy()[row, column]} disagrees with "
                f"{old.to_numpy()[row, column]} in an earlier file"
            )
        values = old.fillna(new)
    return Observations(values, dict.fromkeys(values.columns, options.kind))


def read_file(path: Path, options: Options) -> Observations:
    """One file, validated."""
    text = read_text(path, options.encoding)
    separator, date_column = _find_layout(path, text)
    header, rows = _find_table(path, list(_split(path, text, separator)), date_column)
    columns = _market_columns(path, header, rows, date_column, options.skip_columns)
    names = [unicodedata.normalize("NFC", header.cells[column]) for column in columns]
    if options.market is not None:
        if len(names) != 1 or not options.market.strip():
            raise InputError(f"{path}: --market takes a name, and a file with one column of values")
        names = [options.market.strip()]

    dates = parse_dates(
        [row.cell(date_column) for row in rows],
        options.date_order,
        lambda index: f"{path}, line {rows[index].line}",
    )
    cells = [row.cells[column] for row in rows for column in columns]
    marks: list[DecimalMark] = [options.decimal] if options.decimal else ["point", "comma"]
    if len(marks) > 1 and separator == "," and not any("," in cell for cell in cells):
        marks = ["point"]
    numbers = parse_numbers(
        cells,
        marks,
        lambda index: (
            f"{path}, line {rows[index // len(names)].line}, market {names[index % len(names)]!r}, "
            f"{dates[index // len(names)]}"
        ),
    )
    values = pd.DataFrame(
        numbers.reshape(len(rows), -1), index=pd.DatetimeIndex(dates).as_unit("us"), columns=names
    )
    return checked(values, options.kind, str(path), [f"line {row.line}" for row in rows])


def _split(path: Path, text: str, separator: str) -> Iterator[_Row]:
    """The rows that hold anything, their cells trimmed."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            trimmed = [cell.strip().strip("\u200b\ufeff") for cell in cells]
            if any(trimmed):
                yield _Row(reader.line_num, trimmed)
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: not valid CSV: {error}") from None


def _find_layout(path: Path, text: str) -> tuple[str, int]:
    """The separator and column that give the most dates."""
    votes = Counter(
        (separator, column)
        for separator in _SEPARATORS
        for row in islice(
            _split(path, text[: text.find("\n", 2**16) + 1 or None], separator), _SAMPLE_ROWS
        )
        if len(row.cells) > 1
        for column, cell in enumerate(row.cells)
        if is_date(cell)
    )
    if not votes:
        raise InputError(
            f"{path}: found no rows with a date and values. Expected a header such as date,DE,FR "
            "and then a row a day, such as 2020-03-12,9161.13,4044.26. A spreadsheet's day "
            "numbers, such as 43902, must be saved as dates"
        )
    return votes.most_common(1)[0][0]


def _find_table(path: Path, rows: list[_Row], date_column: int) -> tuple[_Row, list[_Row]]:
    """The header and the rows under it, without titles above or notes below."""

    def holds_data(row: _Row) -> bool:
        return is_date(row.cell(date_column)) and any(map(is_number, row.cells))

    def looks_like_data(row: _Row) -> bool:
        return any(map(is_number, row.cells)) and bool(re.search(r"\d", row.cell(date_column)))

    first = next((index for index, row in enumerate(rows) if holds_data(row)), None)
    if first is None:  # text in every row: let the number parser name the first
        first = next(index for index, row in enumerate(rows) if is_date(row.cell(date_column)))
    # Rows just above may be data too: a holiday, or a row with a mistyped date.
    while first > 0 and (
        is_date(rows[first - 1].cell(date_column))
        or looks_like_data(rows[first - 1])
        or (first > 1 and _is_row_under(rows[first - 2], rows[first - 1]))
    ):
        first -= 1
    if first == 0:
        raise InputError(f"{path}, line {rows[0].line}: no header that names the markets")
    if first > 1 and _is_row_under(rows[first - 2], rows[first]):
        above, header = rows[first - 2 : first]
        if above.cell(date_column) or not header.cell(date_column):
            raise InputError(
                f"{path}: lines {above.line} and {header.line} could each be the header; "
                "keep only the one that names the markets"
            )
    end = len(rows)
    while not (
        is_date(rows[end - 1].cell(date_column)) or any(map(is_number, rows[end - 1].cells))
    ):
        end -= 1
    for row in rows[: first - 1] + rows[end:]:
        _log.info("%s, line %d: skipped as a title or note", path, row.line)
    return rows[first - 1], rows[first:end]


def _is_row_under(above: _Row, row: _Row) -> bool:
    """Whether ``row`` has numbers, each under a name in ``above``."""
    numeric = [column for column, cell in enumerate(row.cells) if is_number(cell)]
    return bool(numeric) and all(above.cell(column) for column in numeric)


def _market_columns(
    path: Path, header: _Row, rows: list[_Row], date_column: int, skip: Sequence[str]
) -> list[int]:
    named = [column for column, name in enumerate(header.cells) if name and column != date_column]
    for row in rows:
        if named and len(row.cells) <= named[-1]:
            raise InputError(
                f"{path}, line {row.line}: {len(row.cells)} cells, but the header has "
                f"{named[-1] + 1}; is the line cut short?"
            )
    for column in sorted(set(range(max(len(row.cells) for row in rows))) - {*named, date_column}):
        filled = [row for row in rows if row.cell(column)]
        numbers_rows = column < date_column and all(row.cell(column).isdigit() for row in filled)
        if filled and not numbers_rows:
            raise InputError(
                f"{path}, line {filled[0].line}: {filled[0].cell(column)[:40]!r} stands in column "
                f"{column + 1}, which has no name in the header (line {header.line})"
            )
    skipped = {name.casefold() for name in skip}
    named = [column for column in named if header.cells[column].casefold() not in skipped]
    if not named:
        raise InputError(f"{path}, line {header.line}: the header names no market")
    for column in named:
        texts = [row for row in rows if row.cells[column].lower() not in MISSING]
        if texts and not any(is_number(row.cells[column]) for row in texts):
            raise InputError(
                f"{path}, line {texts[0].line}, market {header.cells[column]!r}: "
                f"{texts[0].cells[column][:40]!r} is not a number. If the column is no market, "
                "leave it out with --skip-column"
            )
    if len(_QUOTE_FIELDS & {header.cells[column].lower() for column in named}) > 1:
        raise InputError(
            f"{path}, line {header.line}: these are one market's quotes, not a column a market; "
            "leave out all but the close with --skip-column, and name it with --market"
        )
    return named
