"""Dated values by market, with the place that each came from."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spillwatch.errors import InputError
from spillwatch.ingest.grid import Origin

INDEX = "index"  # the unit of adjusted closes that have grown past what a share costs


@dataclass(frozen=True)
class Table:
    """What one file, sheet or DataFrame holds."""

    origin: Origin
    values: pd.DataFrame  # a row a date, ascending, and a column a market; NaN where missing
    lines: NDArray[Any]  # like ``values``: each one's row in the file
    kind: str = "prices"
    force: bool = False  # its user vouches for values that look like another unit or scale
    percent: bool = False  # the file says that its numbers are percentages
    simple: bool = False  # the file says that they are simple returns
    usual_scale: str | None = None  # of its vendor's returns
    has_split: bool = False  # so closes that were stored before it may be in another unit
    unit: str = ""  # of returns, such as "simple decimal"; of yields, such as "10 percent"; `INDEX`
    understood: dict[str, str] = field(default_factory=dict)  # for the user to check
    extremes: tuple[NDArray[Any], ...] = ()  # each like ``values``: the highs and the lows, if any
    titles: tuple[str, ...] = ()  # what else the file says of its values
    flags: frozenset[str] = frozenset()  # the options that had something to apply to

    def place(self, row: int, column: int) -> str:
        """A value's file, row, market and date, for a message."""
        market, day = self.values.columns[column], self.values.index[row].date()
        return f"{self.origin.place(self.lines[row, column])}, market {market!r}, {day}"

    def refuse(self, wrong: NDArray[Any], problem: str) -> None:
        """Raise for the first value at which ``wrong`` is set, if there is one."""
        if wrong.any():
            row, column = map(int, np.unravel_index(wrong.argmax(), wrong.shape))
            value = self.values.to_numpy()[row, column]
            raise InputError(f"{self.place(row, column)}: {value:g} {problem}")

    def select(self, rows: NDArray[Any] | slice, columns: NDArray[Any] | slice) -> Self:
        """Some rows and columns, by position or mask."""
        values = self.values.iloc[rows].iloc[:, columns]
        lines, *extremes = (one[rows][:, columns] for one in (self.lines, *self.extremes))
        return replace(self, values=values, lines=lines, extremes=tuple(extremes))

    def sides(self) -> tuple[pd.DataFrame, ...]:
        """The highs and the lows that go with a close. Vendors write 0 for one that they lack."""
        closed, axes = self.values.notna().to_numpy(), (self.values.index, self.values.columns)
        return tuple(
            pd.DataFrame(np.where(closed & (side > 0) & (side < np.inf), side, np.nan), *axes)
            for side in self.extremes
            if self.kind == "prices"
        )
