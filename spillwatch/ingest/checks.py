"""The checks that all market data pass, from a file or from a DataFrame."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd

from spillwatch.errors import InputError
from spillwatch.records import Kind, Observations

LARGEST_RETURN = 1000.0  # percent, as a log return: a price multiplied by 22,000
_ENOUGH_TO_JUDGE = 30  # values in a column, before its unit is doubted
_SMALLEST_PERCENT_SD = 0.05


def checked(values: pd.DataFrame, kind: Kind, source: str, rows: Sequence[str]) -> Observations:
    """Validate a table of floats and sort it by date. ``rows`` names each row in messages."""
    for name in values.columns[values.columns.str.casefold().duplicated()][:1]:
        raise InputError(f"{source}: the market {name!r} has two columns")
    for row in np.flatnonzero(values.index.duplicated())[:1]:
        day = values.index[row]
        first = np.flatnonzero(values.index == day)[0]
        raise InputError(
            f"{source}, {rows[row]}: the date {day.date()} is repeated (first at {rows[first]})"
        )

    def refuse(test: Callable[[pd.DataFrame], pd.DataFrame], problem: str) -> None:
        for row, column in np.argwhere(test(values).to_numpy())[:1]:
            raise InputError(
                f"{source}, {rows[row]}, market {values.columns[column]!r}, "
                f"{values.index[row].date()}: {values.to_numpy()[row, column]:g} {problem}"
            )

    refuse(lambda table: table.abs() == np.inf, "is not a finite number")
    if kind == "prices":
        refuse(
            lambda table: table <= 0,
            "is not a price: it must be above zero. Leave a missing close empty; "
            "for returns, use the kind 'returns'",
        )
    else:
        _check_return_units(values, source)
        refuse(lambda table: table.abs() > LARGEST_RETURN, "is too large for a return in percent")
    if not values.notna().to_numpy().any():
        raise InputError(f"{source}: holds no numbers")
    return Observations(values.sort_index(), dict.fromkeys(values.columns, kind))


def spelled_as(known: Iterable[str], values: pd.DataFrame) -> pd.DataFrame:
    """Give markets their known spelling, so that a header in another case starts no new market."""
    spellings = {name.casefold(): name for name in known}
    return values.rename(columns=lambda name: spellings.get(name.casefold(), name))


def _check_return_units(values: pd.DataFrame, source: str) -> None:
    judged = values.loc[:, (values.count() >= _ENOUGH_TO_JUDGE) & (values.std() > 0)]
    for name in judged.columns[judged.min() > 0][:1]:
        raise InputError(
            f"{source}, market {name!r}: every value is above zero, so these look like prices, "
            "not returns; use the kind 'prices'"
        )
    if judged.std().median() < _SMALLEST_PERCENT_SD:
        raise InputError(
            f"{source}: the returns' standard deviation is about {judged.std().median():.2g}, so "
            "they look like decimals; give log returns in percent (multiply by 100)"
        )


def from_frame(frame: pd.DataFrame, kind: Kind) -> Observations:
    """Validate a caller's DataFrame: dates for an index, and a column a market."""
    if kind not in ("prices", "returns"):
        raise InputError(f"kind must be 'prices' or 'returns', not {kind!r}")
    if not isinstance(frame, pd.DataFrame) or frame.empty:
        raise InputError("the data must be a DataFrame with a row a day and a column a market")
    problem = "the data's index must hold dates: timestamps, or text as YYYY-MM-DD"
    if pd.api.types.is_numeric_dtype(frame.index):
        raise InputError(problem)
    try:
        dates = pd.DatetimeIndex(pd.to_datetime(frame.index, format="ISO8601"))
    except (ValueError, TypeError):
        raise InputError(problem) from None
    if dates.hasnans:
        raise InputError(problem)
    columns = []
    for name, column in frame.items():
        if column.dtype.kind in "bMm":
            raise InputError(f"the data, market {name!r}: holds {column.dtype}, not numbers")
        numbers = pd.to_numeric(column, errors="coerce")
        for row in np.flatnonzero(numbers.isna() & column.notna())[:1]:
            raise InputError(
                f"the data, market {name!r}, {dates[row].date()}: "
                f"{column.iloc[row]!r} is not a number"
            )
        columns.append(numbers.to_numpy(float, na_value=np.nan))
    values = pd.DataFrame(
        np.column_stack(columns),
        index=dates.tz_localize(None).normalize().as_unit("us"),
        columns=[str(name) for name in frame.columns],
    )
    return checked(values, kind, "the data", [f"row {row}" for row in range(len(values))])
