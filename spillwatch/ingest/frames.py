"""A caller's DataFrame, through the checks that a file passes."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from spillwatch.errors import InputError
from spillwatch.ingest.checks import check_kind
from spillwatch.ingest.grid import Origin
from spillwatch.ingest.names import Names
from spillwatch.ingest.options import LONGEST_MATURITY, Options, Scale
from spillwatch.ingest.table import Table
from spillwatch.ingest.units import apparent_scale, in_stored_unit, usual_move
from spillwatch.records import SIDES, Kind, Observations

_ORIGIN = Origin("the data", "")


def from_frame(
    frame: pd.DataFrame,
    kind: Kind | Literal["indicator"],
    stored: Observations | None = None,
    force: bool = False,
    scale: Scale = "percent",
    extremes: Sequence[pd.DataFrame | None] = (),
    maturity: float | None = None,
) -> Table:
    """Validate dates for an index, and a column a market. Returns must be logs.

    ``extremes`` are the highs and the lows, for any of the frame's dates and markets.
    """
    is_years = isinstance(maturity, int | float) and 0 < maturity <= LONGEST_MATURITY
    if not is_years if kind == "yields" else maturity is not None:
        raise InputError(
            f'maturity goes with kind="yields", and is in years, above 0 and up to '
            f"{LONGEST_MATURITY}"
        )
    if not isinstance(frame, pd.DataFrame) or frame.empty:
        raise InputError("the data must be a DataFrame with a row a day and a column a market")
    dates, names = _dates(frame), Names(stored.kinds if stored else (), {})
    values = pd.DataFrame(
        np.column_stack([_numbers(name, column, dates) for name, column in frame.items()]),
        index=dates,
        columns=[names.of_heading(str(name)) for name in frame.columns],
    )
    for name in values.columns[values.columns.duplicated()][:1]:
        raise InputError(f"the data: the market {name!r} has two columns")
    if not values.notna().to_numpy().any():
        raise InputError("the data: holds no numbers")
    order = np.argsort(dates)
    lines = np.broadcast_to(order[:, None], values.shape)
    table = Table(_ORIGIN, values.iloc[order], lines, kind=kind, force=force)
    check_kind(table)
    if any(side is not None for side in extremes):
        sides = (_side(*pair, table, names) for pair in zip(SIDES, extremes, strict=True))
        table = replace(table, extremes=tuple(sides))
    if kind in ("prices", "indicator"):
        return table
    if kind == "yields":  # "percent" is only the default, so a first frame is still looked at
        given = None if scale == "percent" and not (stored or force) else scale
        return in_stored_unit(table, Options(scale=given, maturity=maturity), {})[0]
    if (
        not stored
        and not force
        and scale == "percent"
        and apparent_scale(table.values) == "decimal"
    ):
        raise InputError(
            f"the data: the returns' standard deviation is about {usual_move(table.values):.2g}, "
            'so they look like decimals; pass scale="decimal", or multiply by 100'
        )
    return in_stored_unit(table, Options(scale=scale, compounding="log"), {})[0]


def _side(name: str, frame: pd.DataFrame | None, closes: Table, names: Names) -> np.ndarray:
    if closes.kind != "prices" or not isinstance(frame, pd.DataFrame):
        raise InputError("highs and lows must both be DataFrames, and go with closes")
    try:
        dates = _dates(frame)
        given = {names.of_heading(str(m)): _numbers(m, own, dates) for m, own in frame.items()}
    except InputError as error:
        raise InputError(re.sub("^the data(')?s?", rf"the {name}\1", str(error))) from None
    for market in sorted(given.keys() - set(closes.values)):
        raise InputError(f"the {name}: the market {market!r} has no closes")
    if len(given) < frame.shape[1]:
        raise InputError(f"the {name}: a market has two columns")
    if not dates.isin(closes.values.index).any():
        raise InputError(f"the {name}: none of their dates has a close")
    return pd.DataFrame(given, dates).reindex_like(closes.values).to_numpy(float)


def _dates(frame: pd.DataFrame) -> pd.DatetimeIndex:
    problem = "the data's index must hold dates: timestamps, or text as YYYY-MM-DD"
    if pd.api.types.is_numeric_dtype(frame.index):
        raise InputError(problem)
    try:
        dates = pd.DatetimeIndex(pd.to_datetime(frame.index, format="ISO8601"))
    except (ValueError, TypeError):
        raise InputError(problem) from None
    if dates.hasnans:
        raise InputError(problem)
    dates = dates.tz_localize(None).normalize().as_unit("us")
    for row in np.flatnonzero(dates.duplicated())[:1].tolist():
        raise InputError(
            f"the data, row {row}: the date {dates[row].date()} is repeated "
            f"(first at row {np.argmax(dates == dates[row])})"
        )
    return dates


def _numbers(name: object, column: pd.Series, dates: pd.DatetimeIndex) -> np.ndarray:
    if column.dtype.kind in "bMm":
        raise InputError(f"the data, market {name!r}: holds {column.dtype}, not numbers")
    numbers = pd.to_numeric(column, errors="coerce")
    for row in np.flatnonzero(numbers.isna() & column.notna())[:1].tolist():
        raise InputError(
            f"the data, market {name!r}, {dates[row].date()}: {column.iloc[row]!r} is not a number"
        )
    return numbers.to_numpy(float, na_value=np.nan)
