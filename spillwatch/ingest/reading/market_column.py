"""The column that names each row's market, if a table has one."""

from collections.abc import Mapping
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spillwatch.ingest.reading import fields, vendors
from spillwatch.ingest.reading.bounds import Bounds
from spillwatch.ingest.reading.header import Header
from spillwatch.ingest.reading.numbers import is_missing, is_number

_SAMPLE_ROWS = 1000


def find_market_column(
    bounds: Bounds, header: Header, contents: Mapping[int, str], dates: NDArray[Any]
) -> int | None:
    """``contents`` has the columns to choose from; ``dates`` go with the rows of data."""
    ranks = {column: fields.market_rank(header.meanings[column]) for column in contents}
    headed = sorted((c for c in ranks if ranks[c] is not None), key=lambda c: ranks[c] or 0)
    headed = [c for c in headed if _can_identify(bounds, header, c)]
    unfit = {c for c in contents if ranks[c] is not None or fields.field_of(header.meanings[c])}
    unfit -= set(headed)
    text = [column for column in contents if contents[column] == "text" and column not in unfit]
    days = pd.factorize(dates)[0]
    if not _dates_recur(bounds, contents, days):  # so only a heading can say that it is long
        fielded = any(fields.field_of(heading) in fields.PRICES for heading in header.meanings)
        return next((c for c in headed if c in text or (fielded and _is_constant(bounds, c))), None)
    # Some tickers are numbers, so a column of them need not look like text.
    mixed = (
        column
        for column in contents
        if column not in unfit and not all(map(is_number, bounds.column(column)[:_SAMPLE_ROWS]))
    )
    telling: list[tuple[int, int, int]] = []  # they tell most rows of a date apart, but not all
    for column in dict.fromkeys(chain(headed, text)) if headed else chain(text, mixed):
        codes, names = bounds.distinct(column)
        if (column in headed or not all(map(_is_figure, names))) and "" not in names:
            pairs = len(pd.unique(codes.astype(np.int64) * len(days) + days))
            if pairs == len(days):
                return column
            telling += [(-pairs, len(telling), column)] if pairs > days.max() + 1 else []
    filled = (column for column in text if (bounds.column(column) != "").all())
    named = (column for column in headed if column in text)
    return next(chain((column for *_, column in sorted(telling)), named, filled), None)


def _is_figure(cell: str) -> bool:
    return is_number(cell) or is_missing(cell) or not cell[:1].isalpha()


def _is_constant(bounds: Bounds, column: int) -> bool:
    cells = bounds.column(column)
    return bool(cells[0]) and cells[0] == cells[-1] and bool((cells == cells[0]).all())


def _can_identify(bounds: Bounds, header: Header, column: int) -> bool:
    """Not a class that many instruments share, a number for a name, or a ticker that passed on."""
    first = str(bounds.column(column)[0])
    numbered = first.isdigit() and header.meanings[column].casefold() == "name"
    if (numbered or fields.is_class(first, header.meanings[column])) and _is_constant(
        bounds, column
    ):
        return False
    for other, heading in enumerate(header.headings) if bounds.vendor.identity else ():
        if vendors.key_of(heading) == bounds.vendor.identity and other in bounds.contents:
            (codes, names), (owners, ids) = bounds.distinct(column), bounds.distinct(other)
            return len(pd.unique(codes.astype(np.int64) * len(ids) + owners)) == len(names)
    return True


def _dates_recur(bounds: Bounds, contents: Mapping[int, str], days: NDArray[Any]) -> bool:
    """Whether some date has a second row that is not, in the main, a repeat of its first."""
    again = len(days) - days.max() - 1
    numeric = [column for column, content in contents.items() if content == "numbers"]
    if not again or again > _SAMPLE_ROWS or not numeric:
        return bool(again)
    rows = np.flatnonzero(pd.Index(days).duplicated())
    firsts = np.unique(days, return_index=True)[1][days[rows]]
    one, other = (bounds.grid.cells[bounds.body[own]][:, numeric] for own in (rows, firsts))
    same = (one == other) | (one == "") | (other == "")
    return bool((same.mean(axis=1) < 0.5).any())
