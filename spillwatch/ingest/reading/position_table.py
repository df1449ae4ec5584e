"""Where the positions stand in a grid: the header, which column is which, and the rows."""

import copy
import logging
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from spillwatch.errors import InputError
from spillwatch.ingest.grid import Grid
from spillwatch.ingest.limits import DEEPEST_HEADER
from spillwatch.ingest.names import loose_key, name_key
from spillwatch.ingest.options import Options
from spillwatch.ingest.reading import fields
from spillwatch.ingest.reading import position_columns as words
from spillwatch.ingest.reading.bounds import columns_called, find_column
from spillwatch.ingest.reading.dates import is_date
from spillwatch.ingest.reading.languages import fold
from spillwatch.ingest.reading.numbers import is_number
from spillwatch.ingest.reading.position_columns import Role
from spillwatch.records import listed

_AMOUNTS = (Role.VALUE, Role.QUANTITY, Role.LONG, Role.SHORT)
_log = logging.getLogger(__name__)


def header_of(grid: Grid, options: Options, is_market: Callable[[str], bool]) -> int | None:
    """The first row that heads markets and amounts, or a date and some markets."""
    for row in range(min(len(grid.lines), 5 * DEEPEST_HEADER)):
        cells = grid.row(row)
        roles, names = set(map(words.role_of, cells)), {cell.casefold() for cell in cells}
        named = Role.MARKET in roles or (options.market_column or "\n").casefold() in names
        sized = roles.intersection(_AMOUNTS) or names & {c.casefold() for c in options.column}
        fits = (named and sized) or (Role.DATE in roles and any(map(is_market, cells)))
        if grid.lines[row] == options.header_row if options.header_row else fits:
            return row
    return None


class PositionTable:
    """A file's rows, or one book's. It notes which columns have been read."""

    def __init__(
        self, grid: Grid, header: int, options: Options, is_market: Callable[[str], bool]
    ) -> None:
        self.grid, self.options, self.headings = grid, options, grid.row(header)
        self._header, self._is_market = range(header, header + 1), cache(is_market)
        skipped = {self._named(name, "--skip-column") for name in options.skip_column}
        skipped.update(*(columns_called(grid, self._header, name) for name in options.skip_column))
        self.roles = {c: words.role_of(h) for c, h in enumerate(self.headings) if c not in skipped}
        self.rows, self.read = np.arange(header + 1, len(grid.lines)), set[int]()
        self.market = self._market_column()  # None if each market has a column
        self.amounts = self._amount_columns()
        if not self.amounts:
            raise InputError(f"{grid.place(header)}: name the amounts with --column")
        self.notes = [" ".join(filter(None, grid.row(row))) for row in range(header)]
        self._keep_positions()
        self._owners: dict[int, dict[str, list[int]]] = {}  # by column: each text's rows

    def of_book(self, book: str) -> "PositionTable":
        """Its rows, or all of them if the file names no books."""
        own = copy.copy(self)
        own.read, key = set(self.read), name_key(book)
        named = [c for c in self.having(Role.ACCOUNT) if key in map(name_key, self._rows_by(c))]
        column = self.only(self.having(Role.BOOK) or named[:1], "the book", "--skip-column")
        if column is not None:
            rows, loose = [], loose_key(book)
            for cell, places in self._rows_by(column).items():
                if not cell:
                    raise self.refusal(places[0], "the book's name is missing")
                if name_key(cell) == key:
                    rows += places
                elif loose_key(cell) == loose:
                    cause = f"is {cell[:40]!r} the book {book!r}? Spell it so"
                    raise self.refusal(places[0], cause)
            own.rows, own.read = self.rows[sorted(rows)], own.read | {column}
        if not len(own.rows):
            source = self.grid.origin.source
            raise InputError(f"{source}: there is no position of the book {book!r}")
        return own

    def headed(self, *names: str) -> int | None:
        """The column with one of these headings, in any letter case."""
        keys = set(map(name_key, names))
        return next((c for c, one in enumerate(self.headings) if name_key(one) in keys), None)

    def having(self, *roles: Role | None) -> list[int]:
        """The columns."""
        return [column for column, own in self.roles.items() if own in roles]

    def peek(self, column: int) -> list[str]:
        """A column's cells."""
        cells: list[str] = self.grid.cells[:, column][self.rows].tolist()
        return cells

    def cells(self, column: int, missing: str = "") -> list[str]:
        """The same, and the column counts as read. An empty cell is refused as ``missing``."""
        self.read.add(column)
        if "" in (cells := self.peek(column)) and missing:
            raise self.refusal(cells.index(""), f"{missing} is missing")
        return cells

    def label(self, column: int) -> str:
        """A column, for a message."""
        return repr(self.headings[column]) if self.headings[column] else f"column {column + 1}"

    def refusal(self, row: int, cause: str) -> InputError:
        """For one of `rows`."""
        return InputError(f"{self.grid.place(self.rows[row])}: {cause}")

    def only(self, columns: list[int], what: str, flag: str) -> int | None:
        """The column, if there is one; two are refused."""
        if len(columns) > 1:
            names, where = " and ".join(map(self.label, columns[:2])), self._header[0]
            raise InputError(
                f"{self.grid.place(where)}: {names} could each be {what}; settle it with {flag}"
            )
        return columns[0] if columns else None

    def by_content(self, fits: Callable[[str], object]) -> Iterator[int]:
        """The unread columns with no plain heading whose cells all fit."""
        for column in self.having(None, Role.TYPE):
            cells = set(self.peek(column)) - {""}
            if column not in self.read and cells and all(map(fits, cells)):
                yield column

    def date_column(self) -> int | None:
        """That of the book's date."""
        if self.options.date_column:
            return self._named(self.options.date_column, "--date-column")
        columns = [c for c in self.having(Role.DATE) if any(self.peek(c))]
        plain = [c for c in self.having(Role.DATE) if self.headings[c].lower() == "date"]
        foreign = [c for c in self.by_content(is_date) if fields.is_date_heading(self.headings[c])]
        return self.only(plain or columns or foreign, "the book's date", "--date-column")

    def _named(self, wanted: str, flag: str) -> int:
        return find_column(self.grid, self._header, wanted, flag)

    def _market_column(self) -> int | None:
        if self.options.market_column:
            return self._named(self.options.market_column, "--market-column")

        def fitness(column: int) -> tuple[bool, int, int]:
            heading, known = self.headings[column], sum(map(self._is_market, {*self.peek(column)}))
            plain = heading.lower() == "market" and known > 0
            return plain, known, -(fields.market_rank(heading) or 0)

        return max(self.having(Role.MARKET), key=fitness, default=None)

    def _amount_columns(self) -> list[int]:
        headings = self.headings
        if self.market is None:
            others = (c for c in self.roles if headings[c] and c != self.date_column())
            return [c for c in others if self._is_market(headings[c]) or not self.roles[c]]
        if self.options.column:
            return [self._named(self.options.column[0], "--column")]
        sides = [
            column
            for role in (Role.LONG, Role.SHORT)
            for column in self.having(role)[:1]
            if not all(words.flag_of(cell) is not None for cell in self.peek(column))
        ]
        if any(self.roles[column] is Role.SHORT for column in sides):  # a value beside it is gross
            return sides
        exact = any(headings[c].lower() == "quantity" for c in self.having(Role.QUANTITY))
        for role in Role.VALUE, Role.QUANTITY:
            columns = self.having(role)
            plain = [c for c in columns if headings[c].lower() in ("value", "quantity")]
            base = [c for c in columns if words.states_currency(headings[c])]
            # Beside a quantity, "amount" or "notional" may be a cost; "market value" is not.
            if exact and not plain and not any("val" in fold(headings[c]) for c in columns):
                continue
            if (one := self.only(plain or base or columns, "the amount", "--column")) is not None:
                return [one]
        return sides

    def _keep_positions(self) -> None:
        """Drop repeated headers, totals and notes. Refuse sections, and rows that have shifted."""
        grid, kept, totals, notes = self.grid, [], [], []
        width = max(column for column, heading in enumerate(self.headings) if heading) + 1
        for row in self.rows.tolist():
            cells = grid.row(row)
            filled = [cell for cell in cells if cell]
            label = cells[self.market] if self.market is not None else ""
            if label and self._is_market(label) and cells != self.headings:
                kept.append(row)
                continue
            held = any(map(self._is_market, filled)) or any(
                is_number(cells[c]) for c in self.amounts
            )
            if words.is_total(label or filled[0]) and not self._is_market(label) and held:
                totals.append(row)
            elif cells == self.headings:
                continue
            elif held or len(filled) > 2 or (len(filled) == 2 and not grid.after_gap(row)):
                kept.append(row)
            else:
                notes.append(row)
        for row in kept:
            if grid.widths[row] < width or any(grid.row(row)[width:]):
                cause = f"has {grid.widths[row]} cells, and the header {width}"
                raise InputError(f"{grid.place(row)}: {cause}")
        titles = [r for r, text in enumerate(self.notes) if words.side_of(text) == -1]
        for row in titles + [row for row in notes if kept and row < kept[-1]]:
            text = " ".join(filter(None, grid.row(row)))[:60]
            raise InputError(
                f"{grid.place(row)}: {text!r} may change what the rows below it mean; say that in "
                "a column of each row, such as side or date"
            )
        if skipped := sorted(totals + notes):
            lines = listed(grid.lines[skipped].tolist())
            _log.info("%s: skipped as a total or a note", grid.origin.place(lines))
        self.notes += [" ".join(filter(None, grid.row(row))) for row in notes]
        self.rows = np.array(kept, int)

    def _rows_by(self, column: int) -> dict[str, list[int]]:
        if column not in self._owners:
            found = self._owners[column] = {}
            for row, cell in enumerate(self.peek(column)):
                found.setdefault(cell, []).append(row)
        return self._owners[column]
