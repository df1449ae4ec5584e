"""Which columns hold the values, and whose they are: wide, long, or one market's quotes."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spillwatch.errors import InputError
from spillwatch.ingest.reading import fields, quotes
from spillwatch.ingest.reading.bounds import Bounds, find_column
from spillwatch.ingest.reading.fields import Field
from spillwatch.ingest.reading.header import Header, names_fields
from spillwatch.ingest.reading.market_column import find_market_column
from spillwatch.ingest.reading.numbers import fitting_marks, loosely

_SAMPLE_ROWS = 1000


@dataclass(frozen=True)
class Layout:
    """The columns to read."""

    columns: list[int]
    markets: list[str]  # by column; empty text where the cells do not say
    key: int | None = None  # the column that names each row's market
    wide: bool = False
    field: Field | None = None
    by_content: bool = False  # chosen from its numbers, not its heading
    extremes: tuple[tuple[int, ...], ...] = ()  # for each of ``columns``: as in `quotes.Quotes`
    beside: tuple[Sequence[int], ...] = ()  # for each of them: all the columns of its market
    adjusted: bool = False  # its numbers show it to be an adjusted close


def find_layout(
    bounds: Bounds, header: Header, dates: NDArray[Any], is_market: Callable[[str], bool]
) -> Layout:
    """``dates`` go with the rows of data; ``is_market`` knows the workspace's markets."""
    return _Finder(bounds, header, dates).layout(is_market)


class _Finder:
    def __init__(self, bounds: Bounds, header: Header, dates: NDArray[Any]) -> None:
        self.bounds, self.header, self.dates = bounds, header, dates
        self.options = options = bounds.options
        self.headings, self.meanings = header.headings, header.meanings
        self.where = bounds.grid.place(bounds.top if header.row is None else header.row)
        skipped = {name.casefold() for name in options.skip_column}
        self.contents = {
            column: content
            for column, content in bounds.contents.items()
            if self.headings[column].casefold() not in skipped
            and (self.headings[column] or header.row is None or str(column + 1) in options.column)
            and not (header.markets and header.markets[column].casefold() in skipped)
        }
        self.key = None if options.wide else self._key()
        self.numeric = [c for c, has in self.contents.items() if has == "numbers" and c != self.key]

    def layout(self, is_market: Callable[[str], bool]) -> Layout:
        if self.header.markets and self.key is None:
            return self._by_market(self.header.markets)
        headings = [self.headings[column] for column in self.numeric]
        if self.options.wide or (self.key is None and headings and all(map(is_market, headings))):
            return self._wide()
        fielded = names_fields([self.meanings[column] for column in self.numeric])
        if self.key is not None or self.header.row is None or fielded:
            return self._single(self.numeric)
        if self._has_one_nameless_column():
            return self._single(self.numeric)
        return (None if self.options.column else self._by_content()) or self._wide()

    def _named(self, wanted: str, flag: str) -> int:
        row = self.header.row
        rows = range(0) if row is None else range(row, row + 1)
        return find_column(self.bounds.grid, rows, wanted, flag)

    def _key(self) -> int | None:
        """The column of market names in a long table."""
        if self.options.market_column:
            return self._named(self.options.market_column, "--market-column")
        return find_market_column(self.bounds, self.header, self.contents, self.dates)

    def _field(self, column: int) -> Field | None:
        return fields.field_of(self.meanings[column])

    def _has_one_nameless_column(self) -> bool:
        """Whether the only heading that is read says what the values are, and not whose."""
        if not self.options.column:
            return len(self.numeric) == 1 and fields.is_placeholder(self.headings[self.numeric[0]])
        column = self._named(self.options.column[0], "--column")
        heading = self.meanings[column]
        nameless = fields.is_plainly_price(heading) or fields.is_placeholder(heading)
        return len(self.options.column) == 1 and (nameless or self._quotes() is not None)

    def _wide(self) -> Layout:
        columns = [self._named(name, "--column") for name in self.options.column] or [
            column
            for column, content in self.contents.items()
            if content != "dates" and not (content == "text" and self._field(column) is Field.OTHER)
        ]
        if not columns or self.header.row is None:
            raise InputError(f"{self.where}: no header that names the markets")
        beside: dict[int, list[int]] = {}
        if not (self.options.wide or self.options.column):
            columns = [column for column in columns if not self._numbers_rows(column)] or columns
            beside = self._factors(columns) if self.options.kind == "prices" else {}
            columns = [c for c in columns if not any(c in own for own in beside.values())]
        for column in columns:
            if self.bounds.contents.get(column) == "text":
                cells = self.bounds.column(column)
                row = int(np.flatnonzero(cells != "")[0])
                raise InputError(
                    f"{self.bounds.grid.place(self.bounds.body[row])}, market "
                    f"{self.headings[column]!r}: {cells[row][:40]!r} is not a number. If the "
                    "column is no market, leave it out with --skip-column, or pick the close "
                    "with --column"
                )
        markets, factors = zip(
            *((self.headings[c], beside.get(c, [])) for c in columns), strict=True
        )
        return Layout(columns, list(markets), wide=True, beside=factors)

    def _numbers_rows(self, column: int) -> bool:
        """As pandas' "Unnamed: 0" does."""
        if not fields.is_placeholder(self.headings[column]):
            return False
        return bool((np.diff(loosely(self.bounds.column(column), "point")) == 1).all())

    def _factors(self, columns: list[int]) -> dict[int, list[int]]:
        """The split factors in a wide table, by their market's column."""

        def is_factor(column: int) -> bool:
            if not fields.hints_at_factor(self.headings[column]):
                return self._field(column) is Field.FACTOR
            cells = self.bounds.column(column)
            stands_still = len(cells) > 3 and np.mean(cells[1:] == cells[:-1]) >= 0.6
            return bool(stands_still) or self._field(column) is Field.FACTOR

        factors = list(filter(is_factor, columns))
        markets, found = [c for c in columns if c not in factors], dict[int, list[int]]()
        for factor in factors if markets else ():
            parts = re.split(r"[ _.:-]+", self.headings[factor].casefold())
            owners = [c for c in markets if self.headings[c].casefold() in parts] or markets
            if len(owners) > 1:
                raise InputError(
                    f"{self.where}: {self.headings[factor]!r} holds a split factor, but not whose; "
                    "give each market a file of its own, or pass --skip-column, or --wide"
                )
            found.setdefault(owners[0], []).append(factor)
        return found

    def _by_market(self, markets: list[str]) -> Layout:
        groups: dict[str, list[int]] = {}
        for column in self.numeric:
            groups.setdefault(markets[column], []).append(column)
        if not groups:
            raise InputError(f"{self.where}: holds no numbers")
        asked = {name.casefold() for name in self.options.column}
        if asked and asked <= {name.casefold() for name in groups}:
            raise InputError(f"{self.where}: --column takes a field; pick a market with --market")
        chosen = {market: self._single(columns) for market, columns in groups.items()}
        kinds = {layout.field for layout in chosen.values()}
        if Field.PREVIOUS in kinds and len(kinds) > 1:
            raise InputError(f"{self.where}: the markets' fields differ; pick one with --column")
        columns = [layout.columns[0] for layout in chosen.values()]
        extremes = tuple(layout.extremes[0] for layout in chosen.values())
        field = kinds.pop() if len(kinds) == 1 else None
        beside = tuple(() if one.adjusted else groups[name] for name, one in chosen.items())
        return Layout(columns, list(chosen), field=field, extremes=extremes, beside=beside)

    def _single(self, columns: Sequence[int]) -> Layout:
        """The values among a market's ``columns``, and its highs and lows."""
        ratios = [c for c, has in self.contents.items() if has == "text" and c != self.key]
        layout = replace(self._values(columns), beside=([*columns, *ratios],))
        if layout.extremes:
            return layout
        chosen, found = layout.columns[0], {c: self._field(c) for c in columns}
        sides = [[c for c in columns if found[c] is side] for side in (Field.HIGH, Field.LOW)]
        priced = found.get(chosen) in (None, *fields.PRICES[:-1]) and self.options.kind == "prices"
        if not (priced and all(sides)):
            return replace(layout, extremes=((),))
        # Some vendors give adjusted highs and lows beside the plain ones, and some only adjusted.
        adjusted = [[c for c in own if fields.is_adjusted(self.meanings[c])] for own in sides]
        plain = [[c for c in own if not fields.is_adjusted(self.meanings[c])] for own in sides]
        if all(adjusted) and (found.get(chosen) is Field.ADJUSTED or not all(plain)):
            return replace(layout, extremes=((adjusted[0][0], adjusted[1][0], chosen),))
        order = Field.UNADJUSTED, Field.CLOSE, Field.LAST, Field.PRICE
        closes = [c for field in order for c in columns if found[c] is field]
        unit = chosen if found.get(chosen) is Field.CLOSE else (*closes, chosen)[0]
        return replace(layout, extremes=((plain[0][0], plain[1][0], unit) if all(plain) else (),))

    def _values(self, columns: Sequence[int]) -> Layout:
        """The one column of values among a market's ``columns``."""
        if len(self.options.column) > 1:
            raise InputError(
                f"{self.where}: a market has one column of values, but --column is given "
                f"{len(self.options.column)} times; if each column is a market, pass --wide too"
            )
        for wanted in self.options.column:
            own = [c for c in columns if self.headings[c].casefold() == wanted.casefold()]
            return Layout(own[:1] or [self._named(wanted, "--column")], [""], self.key)
        if not columns:
            raise InputError(f"{self.where}: holds no numbers")
        found = {column: self._field(column) for column in columns}
        returns = self.options.kind == "returns"
        rates = [column for column in columns if fields.says_yield(self.headings[column])]
        if rates and self.options.kind == "yields":
            if len(rates) > 1:
                raise self._unsettled(rates, "could each be the yield")
            return Layout(rates, [""], self.key)
        for field in (*fields.RETURNS, *fields.PRICES) if returns else fields.PRICES:
            matches = [column for column in columns if found[column] is field]
            if field is Field.CHANGE:  # a change in points is no return
                matches = [column for column in matches if self._is_percent(column)]
            if len(matches) > 1:
                raise self._unsettled(matches, "could each be the values")
            if matches and field is not Field.PREVIOUS:
                unknown = [column for column in columns if found[column] is None]
                if unknown and field is not Field.ADJUSTED and not returns:
                    values = self._sample([*matches, *unknown[: quotes.MOST_COLUMNS]])
                    headed = [c for c in unknown if "adj" in self.headings[c].lower()]
                    adjusted = quotes.find_adjusted(values.pop(matches[0]), values, headed)
                    if adjusted is not None and self.options.kind == "prices":
                        return Layout([adjusted], [""], self.key, by_content=True, adjusted=True)
                return Layout(matches, [""], self.key, field=field)
            if matches and None not in found.values():
                return Layout(matches, [""], self.key, field=field)
        nameless = fields.is_placeholder(self.headings[columns[0]])
        if len(columns) == 1 and (
            found[columns[0]] in (None, *fields.RETURNS) or returns or nameless
        ):
            return Layout(list(columns), [""], self.key)
        if not self.header.markets and (layout := self._by_content()):
            return layout
        if self.header.row is None:
            raise InputError(
                f"{self.where}: no header that names the markets. Add one, or pick one market's "
                "values by their column's number with --column, and its dates with --date-column"
            )
        raise self._unsettled(columns, "hold numbers, and none is plainly the close")

    def _is_percent(self, column: int) -> bool:
        text = self.headings[column].lower() + "".join(self.bounds.column(column)[:5].tolist())
        return any(sign in text for sign in ("%", "pct", "percent"))

    def _unsettled(self, columns: Sequence[int], why: str) -> InputError:
        names = ", ".join(f"{self.headings[c]!r} (column {c + 1})" for c in columns[:8])
        wide = "" if self.key is not None else ", or pass --wide if each column is a market"
        return InputError(f"{self.where}: {names} {why}; pick one with --column{wide}")

    def _quotes(self) -> quotes.Quotes | None:
        if self.options.kind != "prices" or not 4 <= len(self.numeric) <= quotes.MOST_COLUMNS:
            return None
        return quotes.find_quotes(self._sample(self.numeric))

    def _by_content(self) -> Layout | None:
        if not (found := self._quotes()):
            return None
        if found.close is None:
            raise self._unsettled(self.numeric, "look like one market's quotes")
        layout = Layout([found.close], [""], self.key, by_content=True, extremes=(found.extremes,))
        return replace(layout, beside=(self.numeric,), adjusted=found.close != found.extremes[2])

    def _sample(self, columns: Sequence[int]) -> dict[int, NDArray[np.float64]]:
        """One market's latest rows, oldest first."""
        rows = np.argsort(self.dates, kind="stable")
        if self.key is not None:
            names = self.bounds.distinct(self.key)[0][rows]
            rows = rows[names == names[0]]
        cells = {c: self.bounds.column(c)[rows[-_SAMPLE_ROWS:]] for c in columns}
        marks = fitting_marks(cell for column in cells.values() for cell in column.tolist())
        mark = self.options.decimal or (*marks, "point")[0]
        return {column: loosely(texts, mark) for column, texts in cells.items()}
