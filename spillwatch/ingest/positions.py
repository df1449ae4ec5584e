"""A file of positions, through the same formats, dates and numbers as a file of prices."""

import hashlib
import logging
from collections.abc import Callable, Sequence
from datetime import date
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from spillwatch.errors import InputError
from spillwatch.ingest.files import InputFile
from spillwatch.ingest.formats import unpack
from spillwatch.ingest.grid import factorize
from spillwatch.ingest.options import DecimalMark, Options
from spillwatch.ingest.reading import position_columns as words
from spillwatch.ingest.reading.dates import is_date, parse_dates
from spillwatch.ingest.reading.day_numbers import spelled_out
from spillwatch.ingest.reading.languages import fold
from spillwatch.ingest.reading.numbers import MARKS, fitting_marks, is_negative, parse_numbers
from spillwatch.ingest.reading.position_columns import Role
from spillwatch.ingest.reading.position_table import PositionTable, header_of
from spillwatch.ingest.text import read_bytes
from spillwatch.records import Lot, listed

_LARGEST = 1e30
_HEDGED = ("hedged", "hedged?", "is hedged", "fx hedged", "fx hedge", "currency hedged")
_log = logging.getLogger(__name__)

_Row = tuple[date, str, float]


class PositionFile:
    """Read once, for any number of books."""

    def __init__(self, file: InputFile, is_market: Callable[[str], bool]) -> None:
        self._source, self._options, self._is_market = file.origin.source, file.options, is_market
        self.digest = hashlib.sha256(file.content).hexdigest()
        grids = list(unpack.grids(file.origin, file.content, file.options))
        if file.options.sheet and not any(grid.origin.form == "workbook" for grid in grids):
            raise InputError(f"{self._source}: is no workbook, so --sheet has no effect")
        headed = ((grid, header_of(grid, file.options, is_market)) for grid in grids)
        self._found = [(grid, row) for grid, row in headed if row is not None]
        self._tables: dict[int, PositionTable] = {}
        if not self._found:
            raise InputError(
                f"{self._source}: the header needs the columns market, and value or quantity. "
                "Name others with --market-column and --column"
            )

    @classmethod
    def at(cls, path: Path, options: Options, is_market: Callable[[str], bool]) -> Self:
        """From the disk."""
        file = InputFile(unpack.origin_of(str(path), path), read_bytes(path), options)
        return cls(file, is_market)

    def lots(
        self, book: str, has_base: bool = False, labels: Sequence[str] = ()
    ) -> list[tuple[date, Lot]]:
        """The rows of ``book``, with `date.min` in a file without dates.

        Currencies and hedges are read if the book ``has_base`` currency. ``labels`` are headings.
        """
        table = self._table(book)
        days, (amounts, sign) = _dates(table), _amounts(table)
        if table.market is None:
            for label in labels:
                raise table.refusal(0, f"with a column for each market, there is no {label!r}")
            own = words.currency_of(sign) or _noted(table) if has_base else ""
            _check_currencies(table)
            found = [
                (day, Lot(table.headings[column], amount, False, own))
                for column, values in zip(table.amounts, amounts, strict=True)
                for day, amount in zip(days, _signed(table, values).tolist(), strict=True)
            ]
            _check_the_rest(table, [(day, *lot[:2]) for day, lot in found], False)
            return found
        markets = table.cells(table.market, "the market's name")
        if table.roles.get(table.amounts[-1]) is Role.SHORT:
            amounts[-1] = -np.abs(amounts[-1])
        signed = _signed(table, np.sum(amounts, 0)).tolist()
        in_units = words.counts_units(table.headings[table.amounts[0]])
        if not has_base:
            _check_currencies(table)
        terms = _terms(table, sign, in_units) if has_base else [("", "", False)] * len(markets)
        _check_the_rest(table, list(zip(days, markets, signed, strict=True)), in_units, labels)
        rows = zip(days, markets, signed, terms, _labels(table, labels), strict=True)
        return [(day, Lot(name, size, in_units, *own, tags)) for day, name, size, own, tags in rows]

    def _table(self, book: str) -> PositionTable:
        sheets, name = range(len(self._found)), book.casefold()
        own = [at for at in sheets if self._found[at][0].origin.stem.casefold() == name]
        if len(chosen := own or sheets) > 1:
            one, other = (self._found[at][0].origin.source for at in chosen[:2])
            raise InputError(f"{one} and {other} both hold positions; pick one with --sheet")
        if (at := chosen[0]) not in self._tables:
            self._tables[at] = PositionTable(*self._found[at], self._options, self._is_market)
        return self._tables[at].of_book(book)


def _labels(table: PositionTable, headings: Sequence[str]) -> list[dict[str, str]]:
    found: list[dict[str, str]] = [{} for _ in table.rows]
    for heading in headings:
        if (column := table.headed(heading)) is None:
            raise InputError(
                f"{table.grid.origin.source}: there is no column {heading!r} to group by; it has "
                f"{listed([*filter(None, table.headings)])}"
            )
        for own, cell in zip(found, table.peek(column), strict=True):
            own[heading] = cell
    return found


def _noted(table: PositionTable) -> str:
    return next(filter(None, map(words.currency_noted, table.notes)), "")


def _terms(table: PositionTable, sign: str, in_units: bool) -> list[tuple[str, str, bool]]:
    """For each row, a `Lot`'s currency, quoted and hedged."""
    heading, own = table.headings[table.amounts[0]], [""] * len(table.rows)
    columns = table.having(Role.CURRENCY) or list(table.by_content(words.currency_of))
    if (column := table.only(columns, "the currency", "--skip-column")) is not None:
        codes = {
            cell: words.currency_of(cell)
            for cell in dict.fromkeys(table.cells(column, "the currency"))
        }
        for cell in (cell for cell, code in codes.items() if not code):
            raise table.refusal(table.peek(column).index(cell), f"{cell[:40]!r} is no currency")
        own = [codes[cell] or "" for cell in table.peek(column)]
    flags: list[bool | None] = [False] * len(own)
    if (column := table.headed(*_HEDGED)) in table.roles and column is not None:
        flags = [*map(words.flag_of, table.cells(column))]
        for row in (row for row, flag in enumerate(flags) if flag is None):
            cause = f"{table.peek(column)[row][:40]!r} under {table.label(column)} is not yes or no"
            raise table.refusal(row, cause)
    stated = words.currency_stated(heading) or words.currency_of(sign) or ""
    if not (stated or words.states_currency(heading)) and (noted := _noted(table)):
        if {*own} - {"", noted} and not in_units and "local" not in fold(heading):
            raise table.refusal(
                0,
                f"a note says that the amounts are in {noted}, and a column names other "
                f"currencies; head them 'value ({noted})' or 'local value'",
            )
        stated = noted * (not any(own))
    is_one = (stated or words.states_currency(heading)) and not in_units
    return [
        (stated, code, bool(flag)) if is_one else (code, "", bool(flag))
        for code, flag in zip(own, flags, strict=True)
    ]


def _dates(table: PositionTable) -> list[date]:
    if (column := table.date_column()) is None:
        return [date.min] * len(table.rows)
    codes, cells = factorize(np.array(table.cells(column), object))

    def place(index: int) -> str:
        return table.grid.place(table.rows[np.argmax(codes == index)])

    cells = spelled_out(cells, bool(table.options.date_order), place)
    days = parse_dates(cells, table.options, place, are_series=False).days
    return [days[code] for code in codes]


def _amounts(table: PositionTable) -> tuple[list[NDArray[Any]], str]:
    """By column, and any currency's sign. Among several columns, an empty cell is no position."""

    def hint() -> Sequence[DecimalMark]:
        others = (c for c in table.roles if table.roles[c] not in (Role.DATE, Role.MARKET))
        marks = fitting_marks(cell for column in others for cell in table.peek(column))
        return ["point"] if len(marks) > 1 and table.grid.origin.separator == "," else marks

    numbers = parse_numbers(
        (np.array(table.cells(column), object) for column in table.amounts),
        [table.options.decimal] if table.options.decimal else MARKS,
        hint,
        lambda row, _: table.grid.place(table.rows[row]),
        are_series=False,
    )
    if len(signs := set(numbers.signs) - {""}) > 1:
        raise table.refusal(0, f"the amounts are in {' and '.join(sorted(signs))}; give one")
    found, required = [], table.market is not None and len(table.amounts) == 1
    for column, values in zip(table.amounts, numbers.columns, strict=True):
        if "%" in signs or "%" in table.headings[column]:
            raise table.refusal(
                0, f"{table.label(column)} holds percentages; give amounts of money"
            )
        wrong = ~(np.abs(values) < _LARGEST) & (required | ~np.isnan(values))
        for row in np.flatnonzero(wrong)[:1].tolist():
            raise table.refusal(row, f"{table.peek(column)[row][:40]!r} is not an amount")
        found.append(np.nan_to_num(values) * _scale(table, column))
    return found, next(iter(signs), "")


def _scale(table: PositionTable, column: int) -> float:
    """A note on the unit is about money, so it leaves quantities alone."""
    heading = table.headings[column]
    scale = 1.0 if table.market is None else words.scale_of(heading)
    if scale is None and not table.options.column:
        cause = f"the brackets in {heading!r} may give a unit, which is not known"
        raise table.refusal(0, f"{cause}; if the amounts are plain money, name it with --column")
    if scale in (None, 1) and not words.counts_units(heading):
        scale = max(map(words.scale_stated, table.notes), default=1.0)
    if scale not in (None, 1):
        _log.info(
            "%s: as stated, each amount counts %s times", table.grid.origin.source, f"{scale:,.0f}"
        )
    return scale or 1.0


def _sides(table: PositionTable, has_minus: bool) -> tuple[int, list[float | None]] | None:
    """The column that says which rows are short, and each row's sign.

    Beside minus signs, single letters under an unknown heading are more likely something else.
    """
    flags = [c for c in table.having(Role.LONG, Role.SHORT) if c not in table.amounts]
    worded = table.by_content(
        lambda cell: cell[0].isalpha() and len(cell) > has_minus and words.side_of(cell)
    )
    column = table.only(
        table.having(Role.SIDE) or flags[:1] or [*worded], "the side", "--skip-column"
    )
    if column is None:
        return None
    if column not in flags:
        return column, list(map(words.side_of, table.cells(column)))
    yes = 1.0 if table.roles[column] is Role.LONG else -1.0
    said = map(words.flag_of, table.cells(column))
    return column, [None if flag is None else yes if flag else -yes for flag in said]


def _signed(table: PositionTable, amounts: NDArray[Any]) -> NDArray[Any]:
    """Short is negative, whether or not the file gives it a minus as well."""
    has_minus = bool((amounts < 0).any())
    if (sides := _sides(table, has_minus)) is None:
        for column in table.having(Role.QUANTITY) if not has_minus else ():  # the value has no sign
            if column not in table.amounts and any(
                short := [*map(is_negative, table.peek(column))]
            ):
                table.read.add(column)
                return np.where(short, -amounts, amounts)
        return amounts
    column, signs = sides[0], np.array(sides[1], float)
    cells = table.peek(column)
    for row in np.flatnonzero(np.isnan(signs) & (amounts != 0))[:1].tolist():
        cause = f"{cells[row][:40]!r} under {table.label(column)} is neither long nor short"
        raise table.refusal(row, cause)
    for row in np.flatnonzero(has_minus & (amounts * signs < 0))[:1].tolist():
        raise table.refusal(
            row,
            f"{amounts[row]:g} is marked {cells[row]!r}, but the file's minus signs say otherwise; "
            "give every short position a minus or none, and no long one",
        )
    return np.asarray(np.abs(amounts) * np.nan_to_num(signs))


def _check_currencies(table: PositionTable) -> None:
    """A heading that states one currency for all makes a column of them mere information."""
    for column in table.having(Role.CURRENCY) or list(table.by_content(words.currency_of)):
        cells = [words.currency_of(cell) or cell.upper() for cell in table.cells(column)]
        distinct = list(dict.fromkeys(filter(None, cells)))
        if len(distinct) > 1 and not words.states_currency(table.headings[table.amounts[0]]):
            raise table.refusal(
                cells.index(distinct[1]),
                f"the column {table.label(column)} holds more than one currency "
                f"({listed(distinct)}), so the book needs a base: set --currency. Or if the "
                "amounts are in one already, leave that column out with --skip-column",
            )


def _check_the_rest(
    table: PositionTable, rows: list[_Row], in_units: bool, labels: Sequence[str] = ()
) -> None:
    """Refuse a column that would change what an amount means, and name the other unread ones."""
    unread = [c for c in table.roles if c not in table.read and any(table.peek(c))]
    has_shorts = any(amount < 0 for *_, amount in rows)
    repeats = len({row[:2] for row in rows}) < len(rows)
    # A derivative's quantity counts contracts, and its market value is next to nothing.
    heading = fold(table.headings[table.amounts[0]])
    is_exposure = heading == "value" or "exposure" in heading or "notional" in heading
    for column in unread:
        role, cells = table.roles[column], table.peek(column)
        changes = [role is Role.MODIFIER and words.modifies(cell) for cell in cells]
        if role in (Role.TYPE, None):
            kinds = [words.NOT_LINEAR, *[words.DERIVATIVE] * (in_units or not is_exposure)]
            finds = [kind.search if role else kind.fullmatch for kind in kinds]
            changes = [any(find(fold(cell)) for find in finds) for cell in cells]
            if not (any(changes) or has_shorts) and words.may_be_sides(cells):
                changes = [words.side_of(cell) == -1 for cell in cells]
                changes = changes if any(changes) else [cell != cells[0] for cell in cells]
        if role is Role.ACCOUNT and not has_shorts:
            changes = [len(cell) > 4 and words.side_of(cell) == -1 for cell in cells]
        if not (any(changes) or has_shorts) and words.has_the_sign(table.headings[column]):
            changes = list(map(is_negative, cells))
        if repeats and role is None and len({*cells}) > 1 and all(map(is_date, cells)):
            changes = [cell != cells[0] for cell in cells]  # perhaps the book on several days
        if any(changes):
            row = changes.index(True)
            raise table.refusal(
                row,
                f"{cells[row][:40]!r} under {table.label(column)} could change what the position "
                "means. Give each position's exposure in money, negative if short, and then leave "
                "that column out with --skip-column",
            )
    if unread := [c for c in unread if c not in map(table.headed, labels)]:
        _log.info("%s: not read: %s", table.grid.origin.source, listed([*map(table.label, unread)]))
