"""Closes, highs and lows adjusted by the split factors, or the returns, that their file holds."""

import logging
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spillwatch.errors import InputError
from spillwatch.ingest.options import DecimalMark
from spillwatch.ingest.reading import fields, splits, vendors
from spillwatch.ingest.reading.bounds import Bounds
from spillwatch.ingest.reading.fields import Field
from spillwatch.ingest.reading.header import Header
from spillwatch.ingest.reading.layout import Layout
from spillwatch.ingest.reading.numbers import loosely

_RATIO = re.compile(r"(\d{1,6}(?:\.\d{1,9})?) ?(?::|/|-?for-?) ?(\d{1,6}(?:\.\d{1,9})?)", re.ASCII)
_ABOVE_THE_PRICE = 1.01
_log = logging.getLogger(__name__)


class Adjustment(NamedTuple):
    """What was done."""

    headings: list[str]  # of the columns that were used
    is_index: bool  # the values have grown past what a share costs


class Adjuster:
    """For one table. Its arrays go with the rows of data."""

    def __init__(
        self, bounds: Bounds, header: Header, dates: NDArray[Any], mark: DecimalMark
    ) -> None:
        self._bounds, self._header, self._dates, self._mark = bounds, header, dates, mark

    def apply(self, layout: Layout, keys: NDArray[Any], values: NDArray[Any]) -> Adjustment:
        """Change ``values``, (layers, rows, columns). ``keys`` numbers each row's market."""
        used, is_index = dict[int, None](), False
        for place, (column, beside) in enumerate(zip(layout.columns, layout.beside, strict=False)):
            found = {other: self._field(other) for other in beside if other != column}
            adjusted = layout.adjusted or self._field(column) is Field.ADJUSTED
            plain = [other for other in found if found[other] is Field.CLOSE] if adjusted else []
            # With --column the user has chosen, unless the file names a factor outright.
            unasked = () if self._bounds.options.column else (Field.RETURN, Field.PREVIOUS, None)
            kinds = () if adjusted else (Field.FACTOR, *unasked)
            witnesses = [other for kind in kinds for other in found if found[other] is kind]
            for rows in self._markets(keys, values[0, :, place]) if witnesses or plain else ():
                price = (
                    self._numbers(plain[0], rows[-1:])[0] if plain else values[0, rows[-1], place]
                )
                for witness in witnesses:
                    scale = self._multipliers(witness, values[0, rows, place], rows)
                    if scale is not None:
                        values[:, rows, place] *= scale
                        used[witness] = None
                is_index |= bool(values[0, rows[-1], place] > _ABOVE_THE_PRICE * abs(price) > 0)
        headings = [self._header.headings[column] or f"column {column + 1}" for column in used]
        if headings:
            _log.warning(
                "%s: the closes are adjusted by %s; to store them as written, pass --skip-column",
                self._bounds.grid.origin.source,
                " and ".join(map(repr, dict.fromkeys(headings))),
            )
        return Adjustment(list(dict.fromkeys(headings)), is_index)

    def _field(self, column: int) -> Field | None:
        return fields.field_of(self._header.meanings[column])

    def _markets(self, keys: NDArray[Any], closes: NDArray[Any]) -> Iterator[NDArray[Any]]:
        """Each market's rows that have a close, oldest first."""
        rows = np.flatnonzero((closes > 0) & (closes < np.inf))
        rows = rows[np.lexsort((self._dates[rows], keys[rows]))]
        return filter(len, np.split(rows, np.flatnonzero(np.diff(keys[rows])) + 1))

    def _numbers(self, column: int, rows: NDArray[Any]) -> NDArray[np.float64]:
        cells = self._bounds.grid.cells[:, column][self._bounds.body[rows]]
        values = loosely(cells, self._mark)
        for row in np.flatnonzero(np.isnan(values)):
            if cells[row] and (match := _RATIO.fullmatch(cells[row])) and float(match[2]):
                values[row] = float(match[1]) / float(match[2])
        return values

    def _multipliers(
        self, column: int, closes: NDArray[Any], rows: NDArray[Any]
    ) -> NDArray[Any] | None:
        field, heading = self._field(column), self._header.headings[column]
        if field is not Field.FACTOR and not (np.abs(np.diff(np.log(closes))) > splits.JUMP).any():
            return None
        values, grid = self._numbers(column, rows), self._bounds.grid
        power = self._bounds.vendor.factors.get(vendors.key_of(heading))
        first = field is Field.FACTOR and not power and values[0] > 0 and splits.is_event(values)
        if first and abs(np.log(values[0])) > splits.JUMP:
            _log.warning(
                "%s: %r may mark a split on the first day, which no earlier close is adjusted for; "
                "if some are stored, ingest the whole history with --force",
                grid.place(self._bounds.body[rows[0]]),
                heading,
            )
        try:
            witness = splits.Witness(values, field, power)
            return splits.multipliers(closes, self._dates[rows], witness)
        except splits.Doubt as doubt:
            raise InputError(
                f"{grid.place(self._bounds.body[rows[doubt.args[0]]])}: the close jumps, but "
                f"{heading!r} (column {column + 1}), which otherwise moves with it, does not. It "
                "may be the adjusted close; pick the one to store with --column"
            ) from None
