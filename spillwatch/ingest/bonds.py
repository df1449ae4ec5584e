"""Bond yields: their unit, and the returns of a par bond that they imply."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spillwatch.errors import InputError
from spillwatch.ingest.options import Options
from spillwatch.ingest.table import Table

_LOWEST, _HIGHEST = -20.0, 1000.0  # percent a year
_LIKE_A_PRICE = 60.0
# Yields under the first that move by less than the second a day are likelier to be decimals.
_DECIMAL_LEVEL, _DECIMAL_MOVE = 0.25, 0.002
_YEAR = 365.25  # days


def par_returns(
    before: NDArray[Any], after: NDArray[Any], days: NDArray[Any], maturity: NDArray[Any] | float
) -> NDArray[Any]:
    """The log return in percent of a bond that is bought at par, and sold ``days`` later.

    The yields are in percent, compounded yearly. The bond pays the yield ``before`` each year,
    counted back from its ``maturity``, and is sold at the yield ``after`` with accrued interest.
    """
    coupon, rate = before / 100, np.log1p(after / 100)
    years, stub = np.divmod(maturity, 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        annuity = np.where(rate == 0, years, -np.expm1(-rate * years) / np.expm1(rate))
        at_first_coupon = (
            np.expm1(stub * np.log1p(coupon)) + coupon * annuity + np.exp(-rate * years)
        )
        returns: NDArray[Any] = 100 * (np.log(at_first_coupon) + rate * (days / _YEAR - stub))
    return returns


def maturity_of(unit: str) -> float:
    """In years, from the unit that a market of yields is stored with."""
    return float(unit.split()[0])


def in_percent(table: Table, options: Options, units: Mapping[str, str]) -> list[Table]:
    """A table for each unit. ``units`` has what each stored market was first given in."""
    earlier = [units.get(market, "") for market in table.values.columns]
    earlier = [unit if unit[:1].isdigit() else "" for unit in earlier]
    return [
        _converted(table.select(slice(None), np.array(earlier) == unit), options, unit)
        for unit in dict.fromkeys(earlier)
    ]


def _converted(table: Table, options: Options, earlier: str) -> Table:
    maturity = options.maturity or (maturity_of(earlier) if earlier else None)
    if maturity is None:
        raise InputError(
            f"{table.place(0, 0)}: a yield gives a return only with its bond's maturity; pass "
            "--maturity in years, such as --maturity 10"
        )
    if earlier and f"{maturity:g}" != earlier.split()[0]:
        raise InputError(
            f"{table.place(0, 0)}: the market is stored as a bond of {maturity_of(earlier):g} "
            f"years, not {maturity:g}; give the other bond a name of its own with --market"
        )
    marked = "percent" if table.percent else None
    scale = options.scale or marked or (earlier.split()[1] if earlier else None)
    values = table.values.to_numpy()
    moves = np.abs(np.diff(values, axis=0))
    still = not (moves > 0).any() or np.median(moves[moves > 0]) < _DECIMAL_MOVE
    if scale is None and still and np.nanmax(np.abs(values)) < _DECIMAL_LEVEL:
        raise InputError(
            f"{table.place(0, 0)}: yields of at most {np.nanmax(np.abs(values)):g} could be "
            "decimals or percentages; pass --scale decimal or --scale percent"
        )
    with np.errstate(over="ignore"):
        converted = table.values * 100 if scale == "decimal" else table.values
    values = converted.to_numpy()
    how = "read as a decimal (see --scale), " * (scale == "decimal")
    wrong = (values < _LOWEST) | (values > _HIGHEST)
    table.refuse(wrong, f"{how}cannot be a yield in percent a year")
    if not table.force:
        table.refuse(
            (values > _LIKE_A_PRICE) & (np.nanmedian(values, axis=0) > _LIKE_A_PRICE),
            f"{how}looks like a bond's price or basis points, not a yield in percent a year; pass "
            "--kind prices, or --force to store it as a yield",
        )
    scale = scale or "percent"
    understood = table.understood | {"unit": f"{scale} a year, of a par bond of {maturity:g} years"}
    return replace(table, values=converted, unit=f"{maturity:g} {scale}", understood=understood)
