"""Read a grid whole: dates, layout and numbers."""

import logging
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spillwatch.errors import InputError
from spillwatch.ingest.codes import MISSING_CODES
from spillwatch.ingest.grid import Grid
from spillwatch.ingest.limits import DEEPEST_HEADER, MOST_CELLS
from spillwatch.ingest.names import loose_key, name_key
from spillwatch.ingest.options import DecimalMark, Options
from spillwatch.ingest.reading import odd_rows
from spillwatch.ingest.reading.adjustment import Adjuster, Adjustment
from spillwatch.ingest.reading.bounds import Bounds, table_bounds
from spillwatch.ingest.reading.dates import parse_dates
from spillwatch.ingest.reading.fields import Field
from spillwatch.ingest.reading.header import Header, find_header
from spillwatch.ingest.reading.layout import Layout, find_layout
from spillwatch.ingest.reading.numbers import MARKS, Numbers, fitting_marks, loosely, parse_numbers
from spillwatch.ingest.reading.shape import check_shape
from spillwatch.ingest.table import INDEX, Table

_HINT_CELLS = 5000
_LETTER_CODE = re.compile(r"\.?[A-Za-z]")  # as CRSP and SAS say why a return is missing
_log = logging.getLogger(__name__)


def tables(grid: Grid, options: Options, is_market: Callable[[str], bool]) -> Iterator[Table]:
    """The grid's values, less splits. A market that only the file names has no name yet."""
    for bounds in table_bounds(grid, options):
        yield _table(bounds, is_market)


def _table(bounds: Bounds, is_market: Callable[[str], bool]) -> Table:
    grid, header = bounds.grid, find_header(bounds)
    codes, cells = bounds.distinct(bounds.date_column)
    read = parse_dates(
        cells,
        bounds.options,
        lambda index: grid.place(bounds.body[np.argmax(codes == index)]),
        bounds.vendor.era,
    )
    dates = np.array(read.days, "datetime64[D]")[codes]
    layout = find_layout(bounds, header, dates, is_market)
    check_shape(bounds, header, layout)
    keys, markets = _markets(bounds, layout)

    def place(row: int, column: int) -> str:
        market = markets[column if layout.key is None else keys[row]]
        whose = f"market {market!r}" if market else f"column {layout.columns[column] + 1}"
        return f"{grid.place(bounds.body[row])}, {whose}, {dates[row]}"

    numbers = _numbers(bounds, layout, place)
    # The values, and then any highs and lows: (layers, rows, columns).
    values = _with_extremes(bounds, layout, np.column_stack(numbers.columns), numbers.mark)
    kept = _without_repeats(bounds, layout, dates, keys, values)
    adjustment = Adjustment("", False, False)
    if bounds.options.kind == "prices":
        adjustment = Adjuster(bounds, header, dates, numbers.mark).apply(layout, keys, values)
    lines = grid.lines[bounds.body]
    if layout.key is None:
        order = kept[np.argsort(dates[kept])]
        days, values, lines = dates[order], values[:, order], lines[order, None]
    else:
        cell = dates[kept], keys[kept]
        days, values, lines = _spread(bounds, *cell, len(markets), values[:, kept, 0], lines[kept])
    lines = np.broadcast_to(lines, values[0].shape)
    headings = list(dict.fromkeys(header.headings[column] for column in layout.columns))
    if layout.field is Field.PREVIOUS:
        _log.warning(
            "%s: %s is the close of the row before, so each value gets that row's date. To keep "
            "the dates as they stand, name it with --column",
            grid.origin.source,
            headings[0],
        )
        days, values, lines = days[:-1], values[:, 1:], lines[1:]
    signs = sorted(set(numbers.signs) - {""})
    simple = bounds.vendor.simple or all("simple" in heading.lower() for heading in headings)
    understood = {
        "format": grid.origin.form + f", as from {bounds.vendor.name}" * bool(bounds.vendor.name),
        "layout": _describe(header, layout, headings),
        "rows": _describe_rows(bounds, header),
        "dates": read.how,
        "numbers": ", marked ".join([f"decimal {numbers.mark}", *signs[:3]]),
        "adjusted": adjustment.by and f"by {adjustment.by}",
    }
    return Table(
        origin=grid.origin,
        values=pd.DataFrame(values[0], pd.DatetimeIndex(days).as_unit("us"), markets, copy=False),
        lines=lines,
        percent=signs == ["%"] or (not layout.wide and "%" in headings[0]),
        simple=layout.field is Field.CHANGE or simple,
        usual_scale=bounds.vendor.scale,
        has_split=adjustment.has_split,
        unit=INDEX * adjustment.is_index,
        understood={topic: text for topic, text in understood.items() if text}
        | _describe_extremes(header, layout),
        extremes=tuple(values[1:]),
        titles=_titles(bounds, header, [] if layout.wide else headings),
        flags=frozenset(read.flags | _flags_used(bounds, header)),
    )


def _markets(bounds: Bounds, layout: Layout) -> tuple[NDArray[Any], list[str]]:
    """Each row's place among the markets of a long table, which keep their first spelling."""
    if layout.key is None:
        return np.zeros(len(bounds.body), np.int32), layout.markets
    codes, names = bounds.distinct(layout.key)
    if "" in names:
        row = bounds.body[np.argmax(codes == names.index(""))]
        raise InputError(f"{bounds.grid.place(row)}: the market's name is missing")
    first: dict[str, str] = {}
    places, markets = pd.factorize(pd.Index([first.setdefault(name_key(n), n) for n in names]))
    alike: dict[str, str] = {}
    for market in [m for m in markets if alike.setdefault(loose_key(m), m) != m][:1]:
        where = bounds.grid.place(bounds.body[np.argmax(codes == names.index(market))])
        _log.warning(
            "%s: %r is taken as another market than %r", where, market, alike[loose_key(market)]
        )
    return places.astype(np.int32)[codes], markets.tolist()


def _numbers(bounds: Bounds, layout: Layout, place: Callable[[int, int], str]) -> Numbers:
    options, coded = bounds.options, []

    def cells(index: int) -> NDArray[Any]:
        own = bounds.column(layout.columns[index])
        if options.kind != "returns":
            return own
        short = np.flatnonzero(np.strings.str_len(own) <= 2).tolist()
        if rows := [row for row in short if _LETTER_CODE.fullmatch(own[row])]:
            coded.append((f"{place(rows[0], index)}: {own[rows[0]]!r}", len(rows)))
            own = own.copy()
            own[rows] = ""
        return own

    numbers = parse_numbers(
        map(cells, range(len(layout.columns))),
        [options.decimal] if options.decimal else MARKS,
        lambda: _marks_of_the_rest(bounds),
        place,
    )
    for first, _ in coded[:1]:
        total = sum(count for _, count in coded)
        _log.warning("%s is taken as a code for no return (%d in all)", first, total)
    if bounds.vendor.midpoints and options.kind == "prices":
        for index, values in enumerate(numbers.columns):
            rows = np.flatnonzero((values < 0) & ~np.isin(values, MISSING_CODES))
            values[rows] *= -1
            for row in rows[:1].tolist():
                why = "the minus marks a midpoint of bid and ask, and is dropped"
                _log.warning("%s: %s (%d in all)", place(row, index), why, len(rows))
    return numbers


def _without_repeats(
    bounds: Bounds, layout: Layout, dates: NDArray[Any], keys: NDArray[Any], values: NDArray[Any]
) -> NDArray[Any]:
    """The rows to keep. The others lose their values."""
    grid, cells = bounds.grid, dates.view(np.int64) * (int(keys.max()) + 1) + keys

    def clash(row: int, first: int) -> InputError:
        whose = "" if layout.key is None else f" for {bounds.column(layout.key)[row]!r}"
        line, hint = grid.lines[bounds.body[first]], ""
        if layout.key is None and 2 * len(set(cells)) <= len(cells):
            hint = "; if each row is one market's, name their column with --market-column"
        return InputError(
            f"{grid.place(bounds.body[row])}: the date {dates[row]} is repeated{whose} with "
            f"another value (first at {grid.origin.row_word} {line}){hint}"
        )

    kept = odd_rows.merge_repeats(cells, values, clash)
    values[:, ~kept] = np.nan
    odd_rows.say_skipped(grid, bounds.body[~kept].tolist(), "as a repeat of a date's values")
    return np.flatnonzero(kept)


def _titles(bounds: Bounds, header: Header, headings: list[str]) -> tuple[str, ...]:
    rows = range(max(bounds.top - DEEPEST_HEADER, 0), bounds.top)
    titles = (" ".join(bounds.grid.row(row)[:3]) for row in rows if row != header.row)
    return (*headings, *titles)


def _flags_used(bounds: Bounds, header: Header) -> set[str]:
    """Of the options that a table may have no use for, those that this one had."""
    named = {name.casefold() for name in (*header.headings, *(header.markets or ()))}
    skipped = [
        n for n in bounds.options.skip_column if n in bounds.skipped or n.casefold() in named
    ]
    origin = bounds.grid.origin
    of_format = {"encoding": bool(origin.separator), "sheet": origin.form == "workbook"}
    return {*filter(of_format.get, of_format), *(f"skip_column {name}" for name in skipped)}


def _with_extremes(
    bounds: Bounds, layout: Layout, values: NDArray[Any], mark: DecimalMark
) -> NDArray[Any]:
    """Highs and lows are adjusted as the close was. One that is no number is only missing."""
    if not any(layout.extremes):
        return values[None]
    layers = np.stack([values, *np.full((2, *values.shape), np.nan)])
    for place, (column, own) in enumerate(zip(layout.columns, layout.extremes, strict=True)):
        if own:
            *sides, unit = own
            found = np.array([loosely(bounds.column(side), mark) for side in sides])
            if unit != column:
                plain = loosely(bounds.column(unit), mark)
                found *= values[:, place] / np.where(plain > 0, plain, np.nan)
            layers[1:, :, place] = found
    return layers


def _describe_extremes(header: Header, layout: Layout) -> dict[str, str]:
    for column, own in zip(layout.columns, layout.extremes, strict=False):
        if own:
            names = (
                repr(header.headings[c]) if header.headings[c] else f"column {c + 1}"
                for c in own[:2]
            )
            adjusted = ", adjusted as the close is" * (own[2] != column)
            return {"ranges": f"from {' and '.join(names)}{adjusted}"}
    return {}


def _marks_of_the_rest(bounds: Bounds) -> Sequence[DecimalMark]:
    """What the other columns, and the separator, say of the decimal mark."""
    numeric = [column for column, content in bounds.contents.items() if content == "numbers"]
    rows = bounds.body[: _HINT_CELLS // max(len(numeric), 1) + 1]
    marks = fitting_marks(bounds.grid.cells[rows][:, numeric].ravel().tolist())
    if len(marks) > 1 and bounds.grid.origin.separator == ",":
        commas = (np.strings.find(bounds.column(column), ",") >= 0 for column in numeric)
        return marks if any(found.any() for found in commas) else ["point"]
    return marks


def _spread(
    bounds: Bounds,
    dates: NDArray[Any],
    columns: NDArray[Any],
    width: int,
    values: NDArray[Any],
    lines: NDArray[Any],
) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """A long table's days, and its layers of values and its lines as days by markets."""
    rows, days = pd.factorize(dates.view(np.int64), sort=True)
    if len(days) * width > MOST_CELLS:
        raise InputError(
            f"{bounds.grid.origin.source}: {len(days):,} dates by {width:,} markets is over "
            f"the limit of {MOST_CELLS:,} cells"
        )
    table = np.full((len(values), len(days), width), np.nan)
    places = np.zeros(table[0].shape, np.int32)
    table[:, rows, columns], places[rows, columns] = values, lines
    return days.view(dates.dtype), table, places


def _describe(header: Header, layout: Layout, headings: list[str]) -> str:
    if layout.wide:
        return "wide, a column a market"
    source = " or ".join(map(repr, headings)) if headings[0] else f"column {layout.columns[0] + 1}"
    source += ", told from its numbers" * layout.by_content
    if layout.key is not None:
        return f"long, markets from {header.headings[layout.key]!r} and values from {source}"
    return f"{'one market' if len(layout.columns) == 1 else 'fields by market'}, from {source}"


def _describe_rows(bounds: Bounds, header: Header) -> str:
    lines, word = bounds.grid.lines, bounds.grid.origin.row_word
    text = f"data in {word}s {lines[bounds.body[0]]} to {lines[bounds.body[-1]]}"
    if header.row is not None and lines[header.row]:
        text = f"header in {word} {lines[header.row]}, {text}"
    notes = len(lines) - 1 - bounds.body[-1]
    return f"{text}; {notes} below skipped as notes" if notes else text
