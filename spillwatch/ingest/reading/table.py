"""Read a grid whole: dates, layout and numbers."""

import logging
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spillwatch.errors import InputError
from spillwatch.ingest.grid import Grid
from spillwatch.ingest.limits import MOST_CELLS
from spillwatch.ingest.names import name_key
from spillwatch.ingest.options import DecimalMark, Options
from spillwatch.ingest.reading.bounds import Bounds, table_bounds
from spillwatch.ingest.reading.dates import parse_dates
from spillwatch.ingest.reading.fields import Field
from spillwatch.ingest.reading.header import Header, find_header
from spillwatch.ingest.reading.layout import Layout, find_layout
from spillwatch.ingest.reading.numbers import MARKS, fitting_marks, loosely, parse_numbers
from spillwatch.ingest.table import Table

_HINT_CELLS = 5000
_log = logging.getLogger(__name__)


def tables(grid: Grid, options: Options, is_market: Callable[[str], bool]) -> Iterator[Table]:
    """The grid's values as they are written. A market that only the file names has no name yet."""
    for bounds in table_bounds(grid, options):
        yield _table(bounds, options, is_market)


def _table(bounds: Bounds, options: Options, is_market: Callable[[str], bool]) -> Table:
    grid, header = bounds.grid, find_header(bounds, options)
    dates, date_form = _dates(bounds, options)
    layout = find_layout(bounds, header, dates, options, is_market)
    _check_row_lengths(bounds, header, layout)
    keys = None if layout.key is None else _in_one_spelling(bounds.column(layout.key))

    def place(row: int, column: int) -> str:
        market = layout.markets[column] if keys is None else keys[row]
        whose = f"market {market!r}" if market else f"column {layout.columns[column] + 1}"
        return f"{grid.place(bounds.body[row])}, {whose}, {dates[row]}"

    numbers = parse_numbers(
        (bounds.column(column).tolist() for column in layout.columns),
        [options.decimal] if options.decimal else MARKS,
        lambda: _marks_of_the_rest(bounds),
        place,
    )
    # The values, and then any highs and lows: (layers, rows, columns).
    values = _with_extremes(bounds, layout, np.column_stack(numbers.columns), numbers.mark)
    lines = grid.lines[bounds.body][:, None]
    _check_repeats(bounds, dates, keys)
    if keys is None:
        order = np.argsort(dates)
        days, markets, values, lines = dates[order], layout.markets, values[:, order], lines[order]
    else:
        days, markets, values, lines = _spread(bounds, dates, keys, values[..., 0], lines[:, 0])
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
    return Table(
        origin=grid.origin,
        values=pd.DataFrame(values[0], pd.DatetimeIndex(days).as_unit("us"), markets, copy=False),
        lines=lines,
        percent=signs == ["%"] or (not layout.wide and "%" in headings[0]),
        simple=layout.field is Field.CHANGE or all("simple" in h.lower() for h in headings),
        understood={
            "format": grid.origin.form,
            "layout": _describe(bounds, header, layout, headings),
            "rows": _describe_rows(bounds, header),
            "dates": date_form,
            "numbers": ", marked ".join([f"decimal {numbers.mark}", *signs[:3]]),
        }
        | _describe_extremes(header, layout),
        extremes=tuple(values[1:]),
    )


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
            found = np.array([loosely(bounds.column(side).tolist(), mark) for side in sides])
            if unit != column:
                plain = loosely(bounds.column(unit).tolist(), mark)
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


def _in_one_spelling(names: NDArray[Any]) -> NDArray[Any]:
    """Each name as it first stands, whatever its letter case and Unicode form later."""
    codes, distinct = pd.factorize(names.astype(object))
    first: dict[str, str] = {}
    return np.array([first.setdefault(name_key(name), name) for name in distinct], object)[codes]


def _dates(bounds: Bounds, options: Options) -> tuple[NDArray[Any], str]:
    codes, distinct = pd.factorize(bounds.column(bounds.date_column).astype(object))
    days, form = parse_dates(
        distinct.tolist(),
        options,
        lambda index: bounds.grid.place(bounds.body[np.argmax(codes == index)]),
    )
    return np.array(days, "datetime64[D]")[codes], form


def _marks_of_the_rest(bounds: Bounds) -> Sequence[DecimalMark]:
    """What the other columns, and the separator, say of the decimal mark."""
    numeric = [column for column, content in bounds.contents.items() if content == "numbers"]
    rows = bounds.body[: _HINT_CELLS // len(numeric) + 1]
    marks = fitting_marks(bounds.grid.cells[rows][:, numeric].ravel().tolist())
    if len(marks) > 1 and bounds.grid.origin.separator == ",":
        commas = (np.strings.find(bounds.column(column), ",") >= 0 for column in numeric)
        return marks if any(found.any() for found in commas) else ["point"]
    return marks


def _check_row_lengths(bounds: Bounds, header: Header, layout: Layout) -> None:
    """A cell too many or too few shifts the others under the wrong headings."""
    grid, widths = bounds.grid, bounds.grid.widths[bounds.body]
    if header.row is None:
        needed = int(np.median(widths))
        short = widths != needed
    else:
        needed = max(column for column, heading in enumerate(header.headings) if heading) + 1
        # Vendors drop a trailing volume that they do not have.
        spare = 0 if layout.wide or needed - 1 <= max(layout.columns) else 1
        short = widths < needed - spare
        short[-1] |= grid.origin.unfinished and widths[-1] < widths[-2:][0]
    for row in np.flatnonzero(short)[:1]:
        raise InputError(
            f"{grid.place(bounds.body[row])}: {widths[row]} cells, where the table has {needed}; "
            "is the line cut short?"
        )
    for column, content in bounds.contents.items() if header.row is not None else ():
        if content != "nothing" and not header.headings[column] and column not in layout.columns:
            cells = bounds.column(column)
            numbers_rows = column < min(layout.columns) and np.strings.isdigit(cells).all()
            if not numbers_rows and (grid.origin.separator or content == "numbers"):
                row = np.flatnonzero(cells != "")[0]
                raise InputError(
                    f"{grid.place(bounds.body[row])}: {cells[row][:40]!r} stands in column "
                    f"{column + 1}, which has no name in the header"
                )


def _check_repeats(bounds: Bounds, dates: NDArray[Any], keys: NDArray[Any] | None) -> None:
    cells = pd.factorize(dates)[0]
    if keys is not None:
        cells = cells + len(dates) * pd.factorize(keys.astype(object))[0]
    for row in np.flatnonzero(pd.Index(cells).duplicated())[:1]:
        first = bounds.grid.lines[bounds.body[np.argmax(cells == cells[row])]]
        whose = "" if keys is None else f" for {keys[row]!r}"
        hint = ""
        if keys is None and 2 * len(set(cells)) <= len(cells):
            hint = "; if each row is one market's, name their column with --market-column"
        raise InputError(
            f"{bounds.grid.place(bounds.body[row])}: the date {dates[row]} is repeated{whose} "
            f"(first at {bounds.grid.origin.row_word} {first}){hint}"
        )


def _spread(
    bounds: Bounds,
    dates: NDArray[Any],
    keys: NDArray[Any],
    values: NDArray[Any],
    lines: NDArray[Any],
) -> tuple[NDArray[Any], list[str], NDArray[Any], NDArray[Any]]:
    """A long table's layers of values, and its lines, as dates by markets."""
    for row in np.flatnonzero(keys == "")[:1]:
        raise InputError(f"{bounds.grid.place(bounds.body[row])}: the market's name is missing")
    days, rows = np.unique(dates, return_inverse=True)
    columns, markets = pd.factorize(keys.astype(object))
    if len(days) * len(markets) > MOST_CELLS:
        raise InputError(
            f"{bounds.grid.origin.source}: {len(days):,} dates by {len(markets):,} markets is over "
            f"the limit of {MOST_CELLS:,} cells"
        )
    table = np.full((len(values), len(days), len(markets)), np.nan)
    places = np.zeros(table[0].shape, np.int32)
    table[:, rows, columns], places[rows, columns] = values, lines
    return days, markets.tolist(), table, places


def _describe(bounds: Bounds, header: Header, layout: Layout, headings: list[str]) -> str:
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
