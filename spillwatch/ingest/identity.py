"""Whether new values are the stored series at all, or another that came under the same name.

A correction changes some values, and an adjustment for a dividend scales a stretch of them alike.
Another instrument moves differently from one day to the next, on most days.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spillwatch.errors import InputError

_ENOUGH = 5  # shared dates; fewer that all differ may be a few corrections
_NOISE, _MOST_ROUNDING, _FAR = 0.05, 0.5, 4.0  # in the series' usual moves
_LEAST_NOISE = 1e-6
_MOST_DECIMALS = 6


def check_same_series(
    new: pd.DataFrame,
    old: pd.DataFrame,
    kind: str,
    place: Callable[[str, pd.Timestamp], str],
    held: str = "the stored ones",
) -> None:
    """Refuse a market whose values disagree wholesale with those of the same dates in ``old``."""
    days, markets = new.index.intersection(old.index), new.columns.intersection(old.columns)
    fresh, known = (frame.loc[days, markets].to_numpy(float) for frame in (new, old))
    shared = np.isfinite(fresh + known)
    for column in np.flatnonzero((np.abs(fresh - known) > 0).any(axis=0)).tolist():
        market, rows = markets[column], np.flatnonzero(shared[:, column])
        one, other = fresh[rows, column], known[rows, column]
        whole = [frame[market].dropna().to_numpy(float) for frame in (new, old)]
        if len(whole[0]) >= _ENOUGH and _is_another(one, other, whole, kind):
            first = int(np.argmax(one != other))
            raise InputError(
                f"{place(market, days[rows[first]])}: {one[first]:g} against {other[first]:g}. The "
                f"values differ from {held} on {(one != other).sum():,} of {len(rows):,} shared "
                "dates, so this looks like another series under the same name. Give it a name of "
                "its own with --market, or pass --force if it corrects them"
            )


def _is_another(new: NDArray[Any], old: NDArray[Any], whole: list[NDArray[Any]], kind: str) -> bool:
    logged = kind in ("prices", "fx")
    tick = max(_tick(new), _tick(old))
    rounded = (np.abs(new - old) <= 0.51 * tick) & (_tick(new) != _tick(old))
    apart = np.where(rounded, 0, np.log(new / old) if logged else new - old)
    moves = [np.log(own) if logged else own for own in whole]
    sizes = [np.abs(own if kind == "returns" else np.diff(own)) for own in moves]
    usual = min((np.median(own[own > 0]) for own in sizes if own.any()), default=0.0)
    if len(new) < _ENOUGH:
        # The file goes on at its own level, so these are no bad ticks that it mends.
        beyond = kind != "returns" and not np.isin(whole[1], whole[0]).any()
        return beyond and bool((np.abs(apart) > max(_FAR * usual, _LEAST_NOISE)).all())
    if np.mean(apart == 0) > 0.25:  # another instrument would hardly ever close at the same price
        return False
    rounding = 2 * tick / (np.minimum(new, old)[1:] if logged else 1)
    noise = np.maximum(_NOISE * usual + _LEAST_NOISE, np.minimum(rounding, _MOST_ROUNDING * usual))
    if kind == "returns":
        return bool(np.mean(np.abs(apart) > noise + _NOISE * np.abs(old)) > 0.5)
    if not logged:  # no adjustment shifts a yield
        return bool(np.mean(np.abs(apart) > noise) > 0.5)
    # A stored close that was only repeated says nothing of its series.
    return bool(np.mean((np.abs(np.diff(apart)) > noise) & (np.diff(old) != 0)) > 0.5)


def _tick(values: NDArray[Any]) -> float:
    """The last decimal place that the values use; 0 if they are not rounded."""
    with np.errstate(over="ignore", invalid="ignore"):
        places = (d for d in range(_MOST_DECIMALS + 1) if (values.round(d) == values).all())
        return next((10.0**-digits for digits in places), 0.0)
