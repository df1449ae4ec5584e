"""Numbers that stand for no value: a vendor's code for a gap, or a stray price of zero or less."""

import logging
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spillwatch.ingest.table import Table
from spillwatch.records import listed

MISSING_CODES = (-99.99, -999.0, -999.9, -999.99, -9999.0, -9999.9, -9999.99, -99999.0, -999999.0)
# These can be real values, so they count only where they are far larger than the others.
_DOUBTFUL_CODES: tuple[float, ...] = (-0.9999, -66.0, -77.0, -88.0, -99.0, -99.9)
_DOUBTFUL_CODES += (999.0, 999.99, 9999.0, 9999.99, 99999.0, 99999.99, 999999.0, 9999999.0)
_FAR = 20  # times the column's median size
_FEWEST_PRICES, _SHARE_NEGATIVE = 4, 0.05
_log = logging.getLogger(__name__)


def without_codes(table: Table) -> Table:
    """With each code as a missing value."""
    values = table.values.to_numpy()
    coded = np.isin(values, MISSING_CODES)
    for column in np.flatnonzero((doubtful := np.isin(values, _DOUBTFUL_CODES)).any(axis=0)):
        own, others = values[:, column], ~(coded | doubtful)[:, column]
        sizes = np.abs(own[others & (np.abs(own) > 0)])
        if table.kind in ("prices", "fx"):  # a price may have grown that much, but not in a day
            rows = np.flatnonzero(others & (own > 0))
            near = np.interp(np.arange(len(own)), rows, own[rows]) if len(rows) else np.inf
            coded[:, column] |= doubtful[:, column] & (np.abs(own) > _FAR * near)
        elif len(sizes):
            coded[:, column] |= doubtful[:, column] & (np.abs(own) > _FAR * np.median(sizes))
    return _blanked(table, coded, "is taken as a code for no value")


def without_stray_prices(table: Table) -> Table:
    """Without any zeros, or the odd negative value, among what are plainly prices."""
    values = table.values.to_numpy()
    stray = values <= 0
    if table.kind not in ("prices", "fx") or not stray.any():
        return table
    good = np.where(stray | np.isinf(values), np.nan, values)
    count = int(np.isfinite(good).sum())
    if count < _FEWEST_PRICES or (values < 0).sum() > max(1, _SHARE_NEGATIVE * count):
        return table
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a file of one day
        steady = np.nanmedian(np.abs(np.diff(np.log(good), axis=0))) < 0.25
    if not steady and np.nanmedian(good) < 5:  # more like returns
        return table
    return _blanked(table, stray, "is no price, as it is not above zero, and is left out")


def _blanked(table: Table, wrong: NDArray[Any], why: str) -> Table:
    if not wrong.any():
        return table
    rows, columns = np.nonzero(wrong)
    value, later = table.values.iat[rows[0], columns[0]], ""
    if len(rows) > 1:
        days = np.unique(table.values.index[rows[1:]].to_numpy().astype("datetime64[D]"))
        later = f". So are {len(rows) - 1:,} more, on {listed(days.tolist(), 4)}"
    _log.warning("%s: %g %s%s", table.place(rows[0], columns[0]), value, why, later)
    return replace(table, values=table.values.mask(wrong))
