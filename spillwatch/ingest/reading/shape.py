"""Refusals of a table whose cells would be read under the wrong heading or the wrong date."""

import numpy as np

from spillwatch.errors import InputError
from spillwatch.ingest.reading.bounds import Bounds
from spillwatch.ingest.reading.date_columns import are_rivals
from spillwatch.ingest.reading.header import Header
from spillwatch.ingest.reading.layout import Layout


def check_shape(bounds: Bounds, header: Header, layout: Layout) -> None:
    """Raise for a short row, a column with no name, or a market that has dates of its own."""
    _check_row_lengths(bounds, header, layout)
    _check_own_dates(bounds, header, layout)


def _check_own_dates(bounds: Bounds, header: Header, layout: Layout) -> None:
    used, headings = bounds.date_column, header.headings
    for other, content in bounds.contents.items() if len(layout.columns) > 1 else ():
        between = min(layout.columns) < other < max(layout.columns)
        alike = headings[other].casefold() == headings[used].casefold()
        if content != "dates" or not (between or alike):
            continue
        if are_rivals(bounds.grid, used, other, bounds.top, bounds.options):
            one, another = (f"{headings[c]!r} (column {c + 1})" for c in (used, other))
            raise InputError(
                f"{bounds.grid.place(bounds.top)}: {one} and {another} hold different dates, so "
                "some markets may go with the second. Give each block a file of its own, or if the "
                "first dates them all, leave out the second with --skip-column"
            )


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
