"""Whether values are of the kind that they are said to be."""

import re

import numpy as np
from numpy.typing import NDArray

from spillwatch.errors import InputError
from spillwatch.ingest.reading import fields, vendors
from spillwatch.ingest.table import Table

_ENOUGH_TO_JUDGE = 30  # values in a column, before its kind is doubted
_HIGHEST_RATE = 200.0  # percent a year
_USUAL_YIELDS = 25.0  # percent a year: a series whose median is higher is not taken for one
_NEAR_ZERO = 1.5  # percent a year
_AS_YIELDS = "pass --kind yields with --maturity in years"
_FRED_RATE = re.compile(r"DTB[36]|TB[36]MS|WTB[36]MS|[DW]?TB(?:4WK|1YR)|DGS[136]MO", re.IGNORECASE)


def check_kind(table: Table) -> None:
    """Refuse what cannot be of the table's kind and, unless forced, what does not look like it."""
    values = table.values.to_numpy()
    table.refuse(np.isinf(values), "is not a finite number")
    if table.kind == "rates":
        table.refuse(
            np.abs(values) > _HIGHEST_RATE, "is too large for an interest rate in percent a year"
        )
    elif table.kind == "returns":
        if not table.force:
            _check_not_prices(table)
    elif table.kind in ("market_value", "debt", "assets"):
        table.refuse(values < 0, f"is negative, and so no {table.kind.replace('_', ' ')}")
    elif table.kind in ("prices", "fx"):
        if not table.force:
            _check_not_rates_or_returns(table)
        table.refuse(
            values <= 0,
            "is not a price: it must be above zero. Leave a missing close empty; "
            "for returns, pass --kind returns, and for a bond's yields --kind yields",
        )


def check_not_yields(table: Table) -> None:
    """Refuse, unless forced, prices that their names or their moves show to be a bond's yields."""
    if table.kind != "prices" or table.force:
        return
    stem, gaps = table.origin.stem, np.diff(table.values.index.to_numpy())
    titled = vendors.is_yield_code(stem) or any(map(fields.names_a_yield, (stem, *table.titles)))
    daily = len(gaps) and np.median(gaps) <= np.timedelta64(4, "D")
    for column, values in enumerate(table.values.to_numpy().T):
        name, known = table.values.columns[column], values[np.isfinite(values)]
        if _FRED_RATE.fullmatch(name) or 2 * (known > _USUAL_YIELDS).sum() >= len(known):
            continue
        if titled or vendors.is_yield_code(name) or fields.names_a_yield(name):
            raise _refusal(table, column, f"by its name this is a yield, not a price; {_AS_YIELDS}")
        if len(known) >= 5 and known.min() < _NEAR_ZERO and _moves_like_a_yield(known, bool(daily)):
            cause = "these move by small steps near or across zero, like a yield and not a price"
            raise _refusal(table, column, f"{cause}; {_AS_YIELDS}")


def _moves_like_a_yield(values: NDArray[np.float64], daily: bool) -> bool:
    values = values.clip(-_HIGHEST_RATE, _HIGHEST_RATE)
    steps = np.abs(np.diff(values))
    # A return forgets each day where it was, so its steps are as large as its whole spread.
    if not 0 < np.median(steps) < 0.2 or np.sqrt(np.mean(steps**2)) > 1.1 * values.std():
        return False
    if values.min() < 0:  # and it gets there step by step, unlike a bad tick or a return
        crossings = steps[np.diff(values < 0)]
        gradual = len(crossings) < 0.3 * len(steps) and (crossings < 8 * np.median(steps)).any()
        return bool(gradual or values.max() < 0)
    return daily and bool(np.median(steps / np.maximum(values[1:], values[:-1]).clip(1e-9)) > 0.15)


def _refusal(table: Table, column: int, cause: str) -> InputError:
    row = int(np.argmax(table.values.iloc[:, column].notna()))
    return InputError(f"{table.place(row, column)}: {cause}, or --force to store them as they are")


def _check_not_prices(table: Table) -> None:
    for column, values in enumerate(table.values.to_numpy().T):
        known = values[~np.isnan(values)]
        if len(known) and known.min() > 0:
            steady = len(known) >= 5 and np.ptp(known) < 0.5 * known.min()
            long = len(known) >= _ENOUGH_TO_JUDGE
            if np.ptp(known) and (long or steady):
                cause = "every value is above zero, so these look like prices, not returns"
                raise _refusal(table, column, f"{cause}; pass --kind prices")
    known = table.values.to_numpy()[table.values.notna().to_numpy()]
    if len(known) > 1 and known.min() > 0 and np.median(known) > 25:
        cause = "the values are large and above zero, so they look like prices, not returns"
        raise _refusal(table, 0, f"{cause}; pass --kind prices")


def _check_not_rates_or_returns(table: Table) -> None:
    for column, values in enumerate(table.values.to_numpy().T):
        known = values[~np.isnan(values)]
        if _FRED_RATE.fullmatch(table.values.columns[column]) and len(known):
            raise InputError(
                f"{table.place(0, column)}: an interest rate, not a price; pass --kind rates, "
                "or to monitor the bill's yield --kind yields"
            )
        if table.percent and len(known):
            cause = "these are percentages, not prices; pass --kind returns, yields or rates"
            raise _refusal(table, column, cause)
        if len(known) < _ENOUGH_TO_JUDGE or known.min() <= 0:
            continue
        step = np.diff(np.log(known))
        # A price wanders; one plus a return forgets each day where it was.
        if abs(known.mean() - 1) < 0.02 and step.std() > max(1.2 * np.log(known).std(), 0.002):
            cause = "these look like one plus a return; subtract 1 and pass --kind returns"
            raise _refusal(table, column, cause)
        if known.min() > 100 and not (known % 1).any() and np.median(np.abs(step)) > 0.12:
            cause = "these whole numbers jump about like volumes; pass --skip-column or --column"
            raise _refusal(table, column, cause)
