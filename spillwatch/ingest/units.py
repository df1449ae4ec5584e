"""Values as they were given, into the stored unit: log returns, and yields, in percent."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from spillwatch.errors import InputError
from spillwatch.ingest import bonds
from spillwatch.ingest.options import Options, Scale
from spillwatch.ingest.table import Table

LARGEST_RETURN = 1000.0  # percent, as a log return: a price multiplied by 22,000
_ENOUGH_TO_JUDGE = 20  # values in a table
# A day's usual move is taken for a decimal under the first, and for a percentage over the second.
_DECIMAL_UNDER, _PERCENT_OVER = 0.05, 0.15


def usual_move(values: pd.DataFrame) -> float:
    """A robust standard deviation of all the returns, scaled to one day."""
    sizes = np.abs(values.to_numpy())
    sizes = sizes[sizes > 0]
    days = (
        np.median(np.diff(values.index.to_numpy()) / np.timedelta64(1, "D"))
        if len(values) > 2
        else 1
    )
    return float(1.48 * np.median(sizes) / np.sqrt(max(days * 5 / 7, 1))) if len(sizes) else np.nan


def apparent_scale(values: pd.DataFrame) -> Scale | None:
    """The scale, where the size of the returns leaves no doubt."""
    usual, enough = usual_move(values), (values.abs() > 0).sum().sum() >= _ENOUGH_TO_JUDGE
    if usual > _PERCENT_OVER * (1 if enough else 2) or np.isnan(usual):
        return "percent"
    return "decimal" if enough and usual < _DECIMAL_UNDER and values.max().max() < 5 else None


def in_stored_unit(table: Table, options: Options, units: Mapping[str, str]) -> list[Table]:
    """Convert. ``units`` has what each stored market was first given in."""
    if table.kind == "yields":
        return bonds.in_percent(table, options, units)
    return [_in_log_percent(table, options, units) if table.kind == "returns" else table]


def _in_log_percent(table: Table, options: Options, units: Mapping[str, str]) -> Table:
    earlier = {units.get(market, "") for market in table.values.columns}
    earlier = {unit for unit in earlier if unit.startswith(("log ", "simple "))}
    was_compounding, was_scale = earlier.pop().split() if len(earlier) == 1 else (None, None)
    scale, why_scale = _first(
        (options.scale, "as asked"),
        ("percent" if table.percent else None, "as marked"),
        (was_scale, "as before"),
        (apparent_scale(table.values), "judged by their size"),
        (table.usual_scale, "as this vendor writes them"),
    )
    if scale is None:
        raise InputError(
            f"{table.origin.place(table.lines[0, 0])}: returns of about "
            f"{usual_move(table.values):.2g} a day could be decimals or percentages; "
            "pass --scale decimal or --scale percent"
        )
    compounding, why_compounding = _first(
        (options.compounding, "as asked"),
        ("simple" if table.simple else None, "as headed"),
        (was_compounding, "as before"),
        ("log", "assumed; if not, pass --compounding simple"),
    )
    with np.errstate(over="ignore"):
        values = table.values * 100 if scale == "decimal" else table.values
    if compounding == "simple":
        table.refuse(
            (values <= -100).to_numpy(), f"as a simple {scale} return loses it all, or more"
        )
        values = 100 * (values / 100).apply(np.log1p)
    table.refuse(
        (values.abs() > LARGEST_RETURN).to_numpy(),
        f"is too large for a {scale} return; if these are prices, pass --kind prices",
    )
    unit = f"{scale} ({why_scale}), {compounding} ({why_compounding})"
    understood = table.understood | {"unit": unit}
    return replace(table, values=values, unit=f"{compounding} {scale}", understood=understood)


def _first(*choices: tuple[str | None, str]) -> tuple[str | None, str]:
    return next((choice for choice in choices if choice[0]), (None, ""))
