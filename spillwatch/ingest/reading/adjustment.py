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

_RATIO = re.compile(
    r"(\d{1,6}(?:\.\d{1,9})?) ?(?::|/|-?(?:for|to)-?) ?(\d{1,6}(?:\.\d{1,9})?)", re.ASCII
)
_ABOVE_THE_PRICE = 1.01
_log = logging.getLogger(__name__)


class Adjustment(NamedTuple):
    """What was done."""

    by: str  # what was used, in words
    is_index: bool  # the values have grown past what a share costs
    has_split: bool  # the first values are in another unit than they were on their day


def _ratio(text: str) -> float | None:
    match = _RATIO.search(text[:100])
    return float(match[1]) / float(match[2]) if match and float(match[2]) else None


class Adjuster:
    """For one table. Its arrays go with the rows of data."""

    def __init__(
        self, bounds: Bounds, header: Header, dates: NDArray[Any], mark: DecimalMark
    ) -> None:
        self._bounds, self._header, self._dates, self._mark = bounds, header, dates, mark
        self._has_split = False

    def apply(self, layout: Layout, keys: NDArray[Any], values: NDArray[Any]) -> Adjustment:
        """Change ``values``, (layers, rows, columns). ``keys`` numbers each row's market."""
        used, is_index = dict[str, None](), False
        lines = len(layout.columns) == 1 and self._bounds.events
        for place, (column, beside) in enumerate(zip(layout.columns, layout.beside, strict=False)):
            found = {other: self._field(other) for other in beside if other != column}
            found = dict.fromkeys(found, Field.FACTOR) if layout.wide else found
            adjusted = layout.adjusted or self._field(column) is Field.ADJUSTED
            plain = [other for other in found if found[other] is Field.CLOSE] if adjusted else []
            # With --column the user has chosen, unless the file names a factor outright.
            unasked = () if self._bounds.options.column else (Field.RETURN, Field.PREVIOUS, None)
            kinds = () if adjusted else (Field.FACTOR, *unasked)
            witnesses = [other for kind in kinds for other in found if found[other] is kind]
            closes = values[0, :, place]
            for rows in self._markets(keys, closes) if witnesses or plain or lines else ():
                ends = rows[[0, -1]]
                prices = np.abs(self._numbers(plain[0], ends)) if plain else closes[ends]
                for witness in witnesses:
                    scale = self._multipliers(witness, found[witness], closes[rows], rows)
                    if scale is not None:
                        values[:, rows, place] *= scale
                        used[repr(self._header.headings[witness] or witness + 1)] = None
                if lines and (scale := self._by_lines(layout.key, closes[rows], rows)) is not None:
                    values[:, rows, place] *= scale
                    used["the lines that tell of a split"] = None
                first, last = np.log(closes[ends] / np.where(prices > 0, prices, np.nan))
                is_index |= bool(last > np.log(_ABOVE_THE_PRICE))
                self._has_split |= bool(abs(first - last) > splits.JUMP)
        if used:
            _log.warning(
                "%s: the closes are adjusted by %s; to store them as written, leave that out",
                self._bounds.grid.origin.source,
                " and ".join(used),
            )
        return Adjustment(" and ".join(used), is_index, self._has_split)

    def _by_lines(
        self, key: int | None, closes: NDArray[Any], rows: NDArray[Any]
    ) -> NDArray[Any] | None:
        """From lines such as "4:1 Stock Split", which bear the date of one of the market's rows."""
        bounds, ratios = self._bounds, np.ones(len(rows))
        columns = [bounds.date_column, *([] if key is None else [key])]
        own = bounds.grid.cells[bounds.body[rows]][:, columns]
        for event in bounds.events:
            text = " ".join(cell for cell in bounds.grid.row(event) if "split" in cell.lower())
            if ratio := _ratio(text):
                ratios[(own == bounds.grid.cells[event, columns]).all(axis=1)] = ratio
        return splits.multipliers(
            closes, self._dates[rows], splits.Witness(ratios, Field.FACTOR, None)
        )

    def _field(self, column: int) -> Field | None:
        """A column of words counts only if it tells of a split."""
        field = fields.field_of(self._header.meanings[column])
        if self._bounds.contents.get(column) != "text" or field is Field.FACTOR:
            return field
        told = (cell for cell in self._bounds.distinct(column)[1] if "split" in cell.lower())
        return Field.FACTOR if any(map(_ratio, told)) else Field.OTHER

    def _markets(self, keys: NDArray[Any], closes: NDArray[Any]) -> Iterator[NDArray[Any]]:
        """Each market's rows that have a close, oldest first."""
        rows = np.flatnonzero((closes > 0) & (closes < np.inf))
        rows = rows[np.lexsort((self._dates[rows], keys[rows]))]
        return filter(len, np.split(rows, np.flatnonzero(np.diff(keys[rows])) + 1))

    def _numbers(self, column: int, rows: NDArray[Any]) -> NDArray[np.float64]:
        cells = self._bounds.grid.cells[:, column][self._bounds.body[rows]]
        values = loosely(cells, self._mark)
        for row in np.flatnonzero(np.isnan(values)):
            values[row] = _ratio(cells[row]) or np.nan
        return values

    def _multipliers(
        self, column: int, field: Field | None, closes: NDArray[Any], rows: NDArray[Any]
    ) -> NDArray[Any] | None:
        heading = self._header.headings[column]
        if field is not Field.FACTOR and not (np.abs(np.diff(np.log(closes))) > splits.JUMP).any():
            return None
        values, grid = self._numbers(column, rows), self._bounds.grid
        power = self._bounds.vendor.factors.get(vendors.key_of(heading))
        first = field is Field.FACTOR and not power and values[0] > 0 and splits.is_event(values)
        self._has_split |= bool(first and abs(np.log(values[0])) > splits.JUMP)
        try:
            witness = splits.Witness(values, field, power)
            return splits.multipliers(closes, self._dates[rows], witness)
        except splits.Doubt as doubt:
            raise InputError(
                f"{grid.place(self._bounds.body[rows[doubt.args[0]]])}: the close jumps, but "
                f"{heading!r} (column {column + 1}), which otherwise moves with it, does not. It "
                "may be the adjusted close; pick the one to store with --column"
            ) from None
