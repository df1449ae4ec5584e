"""A file of positions, through the same formats, dates and numbers as a file of prices."""

import logging
from collections.abc import Callable, Iterator
from datetime import date
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spillwatch.errors import InputError
from spillwatch.ingest.files import InputFile
from spillwatch.ingest.formats import unpack
from spillwatch.ingest.grid import Grid, factorize
from spillwatch.ingest.limits import DEEPEST_HEADER
from spillwatch.ingest.names import loose_key, name_key
from spillwatch.ingest.reading import fields, position_columns
from spillwatch.ingest.reading.bounds import columns_called, find_column
from spillwatch.ingest.reading.dates import parse_dates
from spillwatch.ingest.reading.day_numbers import spelled_out
from spillwatch.ingest.reading.languages import fold
from spillwatch.ingest.reading.numbers import MARKS, fitting_marks, is_number, parse_numbers
from spillwatch.ingest.reading.position_columns import SIGNS, Role, is_currency
from spillwatch.records import listed

_LARGEST = 1e30
_AMOUNTS = (Role.VALUE, Role.QUANTITY, Role.LONG, Role.SHORT)
_log = logging.getLogger(__name__)


class Holdings(NamedTuple):
    """One book's rows."""

    rows: list[tuple[date, str, float]]  # negative if short; `date.min` in a file without dates
    in_units: bool  # the amounts are quantities, and not money


def read_positions(file: InputFile, book: str, is_market: Callable[[str], bool]) -> Holdings:
    """The rows of ``book``, or all of them if the file names no books."""
    grids = list(unpack.grids(file.origin, file.content, file.options))
    if file.options.sheet and not any(grid.origin.form == "workbook" for grid in grids):
        raise InputError(f"{file.origin.source}: is no workbook, so --sheet has no effect")
    found = [(grid, row) for grid in grids for row in _header_rows(grid, file, is_market)[:1]]
    if not found:
        raise InputError(
            f"{file.origin.source}: the header needs the columns market, and value or quantity. "
            "Name others with --market-column and --column"
        )
    own = [(grid, row) for grid, row in found if grid.origin.stem.casefold() == book.casefold()]
    if len(found := own or found) > 1:
        one, other = (grid.origin.source for grid, _ in found[:2])
        raise InputError(f"{one} and {other} both hold positions; pick one with --sheet")
    return _Reader(*found[0], file, is_market).holdings(book)


def _header_rows(grid: Grid, file: InputFile, is_market: Callable[[str], bool]) -> list[int]:
    options, found = file.options, []
    for row in range(min(len(grid.lines), 5 * DEEPEST_HEADER)):
        cells = grid.row(row)
        roles, names = set(map(position_columns.role_of, cells)), {c.casefold() for c in cells}
        named = Role.MARKET in roles or (options.market_column or "\n").casefold() in names
        sized = roles.intersection(_AMOUNTS) or names & {c.casefold() for c in options.column}
        wide = Role.DATE in roles and any(map(is_market, cells))
        if (
            grid.lines[row] == options.header_row
            if options.header_row
            else (named and sized) or wide
        ):
            found.append(row)
    return found


class _Reader:
    def __init__(
        self, grid: Grid, header: int, file: InputFile, is_market: Callable[[str], bool]
    ) -> None:
        self.grid, self.header, self.options, self.is_market = grid, header, file.options, is_market
        self.headings = grid.row(header)
        skipped = {self._named(name, "--skip-column") for name in self.options.skip_column}
        skipped.update(*(columns_called(grid, self._above, n) for n in self.options.skip_column))
        columns = [c for c, heading in enumerate(self.headings) if heading and c not in skipped]
        self.roles = {column: position_columns.role_of(self.headings[column]) for column in columns}
        self.unnamed = [c for c, name in enumerate(self.headings) if not name and c not in skipped]
        self.rows = np.arange(header + 1, len(grid.lines))
        self.used: set[int] = set()

    @property
    def _above(self) -> range:
        return range(self.header, self.header + 1)

    def _named(self, wanted: str, flag: str) -> int:
        return find_column(self.grid, self._above, wanted, flag)

    def _all(self, role: Role | None) -> list[int]:
        return [column for column, own in self.roles.items() if own is role]

    def _cells(self, column: int) -> list[str]:
        self.used.add(column)
        cells: list[str] = self.grid.cells[:, column][self.rows].tolist()
        return cells

    def _refuse(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.grid.place(self.rows[row])}: {cause}")

    def _one(self, columns: list[int], what: str, flag: str) -> int | None:
        if len(columns) > 1:
            names = " and ".join(repr(self.headings[column]) for column in columns[:2])
            where = self.grid.place(self.header)
            raise InputError(f"{where}: {names} could each be {what}; settle it with {flag}")
        return columns[0] if columns else None

    def holdings(self, book: str) -> Holdings:
        market, amounts = self._market_column(), self._amount_columns()
        if market is None:  # a column for each market
            amounts = self._all(None) + [c for c in self.roles if self.is_market(self.headings[c])]
            amounts = sorted(set(amounts))
        if not amounts:
            raise InputError(f"{self.grid.place(self.header)}: name the amounts with --column")
        self._keep_positions(market, amounts)
        if (column := self._one(self._all(Role.BOOK), "the book", "--skip-column")) is not None:
            self._keep_book(column, book)
        if not len(self.rows):
            raise InputError(
                f"{self.grid.origin.source}: there is no position of the book {book!r}"
            )
        words = fold(self.headings[amounts[0]]).split()
        in_units = self.roles.get(amounts[0]) is Role.QUANTITY or bool(
            {"quantity", "qty"} & {*words}
        )
        days, values = (
            self._dates(),
            self._numbers(amounts, market is not None and len(amounts) == 1),
        )
        if market is None:
            names = [self.headings[column] for column in amounts]
            rows = [
                (day, name, value)
                for name, column in zip(names, values, strict=True)
                for day, value in zip(days, self._signed(column).tolist(), strict=True)
            ]
        else:
            self._require(market, "the market's name is missing")
            sides = (self.roles.get(column) is Role.SHORT for column in amounts)
            net = sum(-np.abs(v) if short else v for v, short in zip(values, sides, strict=True))
            rows = list(zip(days, self._cells(market), self._signed(net).tolist(), strict=True))
        self._check_currencies(amounts[0])
        self._check_the_rest(in_units)
        return Holdings(rows, in_units)

    def _market_column(self) -> int | None:
        if self.options.market_column:
            return self._named(self.options.market_column, "--market-column")

        def fitness(column: int) -> tuple[bool, int, int]:
            heading, names = (
                self.headings[column],
                set(self.grid.cells[:, column][self.rows].tolist()),
            )
            known = sum(map(self.is_market, names))
            return (
                heading.lower() == "market" and known > 0,
                known,
                -(fields.market_rank(heading) or 0),
            )

        return max(self._all(Role.MARKET), key=fitness, default=None)

    def _amount_columns(self) -> list[int]:
        if self.options.column:
            return [self._named(self.options.column[0], "--column")]
        for role in Role.VALUE, Role.QUANTITY:
            columns = self._all(role)
            plain = [c for c in columns if self.headings[c].lower() in ("value", "quantity")]
            base = [c for c in columns if position_columns.currency_in(self.headings[c])]
            exact = [c for c in self._all(Role.QUANTITY) if self.headings[c].lower() == "quantity"]
            # Beside a quantity, "amount" or "notional" may be a cost; "market value" is not.
            if exact and not plain and not any("val" in fold(self.headings[c]) for c in columns):
                continue
            if (one := self._one(plain or base or columns, "the amount", "--column")) is not None:
                return [one]
        return self._all(Role.LONG)[:1] + self._all(Role.SHORT)[:1]

    def _keep_positions(self, market: int | None, amounts: list[int]) -> None:
        """Drop repeated headers, totals and notes; refuse a row whose cells have shifted."""
        grid, kept, totals = self.grid, [], []
        width = max(c for c, heading in enumerate(self.headings) if heading) + 1
        for row in self.rows.tolist():
            cells = grid.row(row)
            filled = [cell for cell in cells if cell]
            label = cells[market] if market is not None and cells[market] else filled[0]
            if cells == self.headings:
                continue
            if fields.is_summary(label) and not self.is_market(label):
                totals.append(row)
            elif any(map(self.is_market, filled)) or any(is_number(cells[c]) for c in amounts):
                kept.append(row)
            elif len(filled) > 2 or (len(filled) == 2 and not grid.after_gap(row)):
                kept.append(row)  # too full for a note, so it gets a refusal
            else:
                totals.append(row)
        for row in kept:
            if grid.widths[row] < width or any(grid.row(row)[width:]):
                cause = f"has {grid.widths[row]} cells, and the header {width}"
                raise InputError(f"{grid.place(row)}: {cause}")
        if totals:
            lines = listed(grid.lines[totals].tolist())
            _log.info("%s: skipped as a total or a note", grid.origin.place(lines))
        self.rows = np.array(kept, int)

    def _keep_book(self, column: int, book: str) -> None:
        self._require(column, "the book's name is missing")
        cells = self._cells(column)
        own = np.array([name_key(cell) == name_key(book) for cell in cells], bool)
        for row in np.flatnonzero(~own).tolist():
            if loose_key(cells[row]) == loose_key(book):
                raise self._refuse(row, f"is {cells[row][:40]!r} the book {book!r}? Spell it so")
        self.rows = self.rows[own]

    def _require(self, column: int, cause: str) -> None:
        if "" in (cells := self._cells(column)):
            raise self._refuse(cells.index(""), cause)

    def _dates(self) -> list[date]:
        columns = self._all(Role.DATE)
        columns = [c for c in columns if self.headings[c].lower() == "date"] or columns
        if self.options.date_column:
            columns = [self._named(self.options.date_column, "--date-column")]
        if (column := self._one(columns, "the book's date", "--date-column")) is None:
            return [date.min] * len(self.rows)
        codes, cells = factorize(np.array(self._cells(column), object))

        def place(index: int) -> str:
            return self.grid.place(self.rows[np.argmax(codes == index)])

        cells = spelled_out(cells, bool(self.options.date_order), place)
        days = parse_dates(cells, self.options, place, are_series=False).days
        return [days[code] for code in codes]

    def _numbers(self, columns: list[int], required: bool) -> list[NDArray[Any]]:
        def hint() -> Any:
            others = [c for c in self.roles if self.roles[c] not in (Role.DATE, Role.MARKET)]
            marks = fitting_marks(self.grid.cells[self.rows][:, others].ravel().tolist())
            return ["point"] if len(marks) > 1 and self.grid.origin.separator == "," else marks

        numbers = parse_numbers(
            (np.array(self._cells(column), object) for column in columns),
            [self.options.decimal] if self.options.decimal else MARKS,
            hint,
            lambda row, _: self.grid.place(self.rows[row]),
            are_series=False,
        )
        found = []
        for column, values, sign in zip(columns, numbers.columns, numbers.signs, strict=True):
            heading = self.headings[column]
            if "%" in sign + heading:
                raise self._refuse(0, f"{heading!r} holds percentages; give amounts of money")
            wrong = ~(np.abs(values) < _LARGEST) & (required | ~np.isnan(values))
            for row in np.flatnonzero(wrong)[:1].tolist():
                raise self._refuse(row, f"{self._cells(column)[row][:40]!r} is not an amount")
            found.append(np.nan_to_num(values) * self._scale(heading))
        if len(signs := set(numbers.signs) - {""}) > 1:
            raise self._refuse(0, f"the amounts are in {' and '.join(sorted(signs))}; give one")
        return found

    def _scale(self, heading: str) -> float:
        titles = " ".join(self.grid.cells[: self.header].ravel().tolist())
        scale = position_columns.scale_in(heading, True)
        scale = position_columns.scale_in(titles, False) if scale == 1 else scale
        if scale != 1:
            _log.info(
                "%s: as stated, the amounts count in %s", self.grid.origin.source, f"{scale:,.0f}s"
            )
        return scale

    def _by_content(self, fits: Callable[[str], bool]) -> Iterator[int]:
        """The unread columns whose cells all fit, whatever their headings."""
        for column in (*self._all(None), *self._all(Role.TYPE), *self.unnamed):
            cells = set(self.grid.cells[:, column][self.rows].tolist()) - {""}
            if column not in self.used and cells and all(map(fits, cells)):
                yield column

    def _signed(self, amounts: Any) -> NDArray[Any]:
        """Short is negative, whether or not the file gives it a minus as well."""
        worded = self._by_content(lambda cell: fold(cell) in SIGNS and cell.isalpha())
        columns = self._all(Role.SIDE) or list(worded)
        if (column := self._one(columns, "the side", "--skip-column")) is None:
            return np.asarray(amounts)
        cells, heading = self._cells(column), self.headings[column] or f"column {column + 1}"
        signs = np.array([SIGNS.get(fold(cell), np.nan) for cell in cells])
        for row in np.flatnonzero(np.isnan(signs) & (amounts != 0))[:1].tolist():
            raise self._refuse(
                row, f"{cells[row][:40]!r} under {heading!r} is neither long nor short"
            )
        has_minus = bool((amounts < 0).any())
        for row in np.flatnonzero(has_minus & (amounts * signs < 0))[:1].tolist():
            cause = f"{amounts[row]:g} is marked {cells[row]!r}"
            way_out = "give every short position a minus or none, and no long one"
            raise self._refuse(row, f"{cause}, but the file's minus signs say otherwise; {way_out}")
        return np.asarray(np.abs(amounts) * np.nan_to_num(signs))

    def _check_currencies(self, amount: int) -> None:
        """A heading that states one currency for all makes a column of them mere information."""
        coded = self._by_content(lambda cell: cell.isupper() and is_currency(cell))
        for column in self._all(Role.CURRENCY) or list(coded):
            cells = [cell.upper() for cell in self._cells(column)]
            distinct = list(dict.fromkeys(filter(None, cells)))
            if len(distinct) > 1 and not position_columns.currency_in(self.headings[amount]):
                raise self._refuse(
                    cells.index(distinct[1]),
                    f"the column {self.headings[column]!r} holds more than one currency "
                    f"({listed(distinct)}), and a book's amounts must be in one. Convert them, or "
                    "if they are in one already, leave that column out with --skip-column",
                )

    def _check_the_rest(self, in_units: bool) -> None:
        """Refuse a column that would change what an amount means; name the other unread ones."""
        unread = [column for column in self.roles if column not in self.used]
        for column in unread:
            role, heading = self.roles[column], self.headings[column]
            cells = self._cells(column)
            for row, cell in enumerate(map(fold, cells)):
                if role is Role.MODIFIER:
                    changes = not position_columns.NEUTRAL.fullmatch(cell)
                elif role in (Role.TYPE, None):
                    sized = in_units and position_columns.DERIVATIVE.fullmatch(cell)
                    odd = position_columns.NOT_LINEAR
                    changes = bool(sized or (odd.search if role else odd.fullmatch)(cell))
                    changes |= cell in ("short", "sell")
                else:
                    changes = False
                if changes:
                    raise self._refuse(
                        row,
                        f"{cells[row][:40]!r} under {heading!r} could change what the position "
                        "means. Give each position's exposure in money, and then leave that column "
                        "out with --skip-column",
                    )
        if unread:
            names = listed([repr(self.headings[column]) for column in unread])
            _log.info("%s: not read: %s", self.grid.origin.source, names)
