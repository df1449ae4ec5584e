"""Whether new values go on in the unit and scale of the stored ones.

A crash must get through, so a fall is refused only where a change of scale explains it far better.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spillwatch.errors import InputError
from spillwatch.ingest.reading.splits import JUMP
from spillwatch.ingest.table import Table

_WAY_OUT = "Correct the file, declare a `split`, or pass --force if the values are right"
# As natural logarithms of a ratio.
_BIG, _ABSURD, _NEAR_TEN = np.log(8), np.log(50), 0.1
_RESCALED, _ADJUSTED = np.log(1.25), 0.002
RECENT_DAYS = 40
_RETURNS_APART = 25  # times the stored returns' usual size, or one in so many
_YIELDS_APART = 0.5  # percentage points; near zero, any small move is a large ratio
_Place = Callable[[str, pd.Timestamp], str]


def is_rescaled(step: float) -> bool:
    """Whether a change in one market's log close, over days or weeks, is no market's move."""
    if abs(step) < _BIG:
        return False
    tens = step / np.log(10)
    return bool(step > 0 or -step > _ABSURD or abs(tens - round(tens)) * np.log(10) < _NEAR_TEN)


def check_returns(table: Table, stored: pd.DataFrame) -> None:
    """Refuse returns that are all far smaller or larger than the stored ones."""
    usual = stored.reindex(columns=table.values.columns).tail(500).std()
    relative = (table.values.abs() / usual.where(usual > 0)).to_numpy()
    relative = relative[relative > 0]
    if (
        len(relative) < 3
        or 1 / _RETURNS_APART < (size := np.median(relative) / 0.6) < 2 * _RETURNS_APART
    ):
        return
    raise InputError(
        f"{table.place(0, 0)}: read as {table.unit}, the returns are about {size:.2g} times the "
        "stored ones, so their unit has changed. Give it with --scale percent or --scale decimal, "
        "or pass --force if the values are right"
    )


def check_yields(table: Table, stored: pd.DataFrame) -> None:
    """Refuse yields that begin near a hundredth of the last stored ones, or 100 times them."""
    earlier = stored.reindex(columns=table.values.columns).loc[: table.values.index[0]]
    if earlier.empty:
        return
    new, last = table.values.bfill().iloc[0], earlier.ffill().iloc[-1]
    rescaled = np.abs(np.log(np.abs(new / last).clip(1e-9, 1e9))).between(np.log(70), np.log(140))
    for column in np.flatnonzero(rescaled & ((new - last).abs() > _YIELDS_APART))[:1].tolist():
        raise InputError(
            f"{table.place(0, column)}: {new.iloc[column]:g}% follows the stored "
            f"{last.iloc[column]:g}%, so the unit has changed. Give it with --scale percent or "
            "--scale decimal, or pass --force if the values are right"
        )


def check_split(table: Table, stored: pd.DataFrame) -> None:
    """Refuse closes whose split has not been applied to the stored ones just before them."""
    for column, (market, closes) in enumerate(table.values.items()):
        row = int(closes.notna().to_numpy().argmax())
        day = table.values.index[row]
        earlier = stored.get(market, closes[:0])[day - pd.Timedelta(days=RECENT_DAYS) : day]
        earlier = earlier[earlier.index < day].dropna()
        if len(earlier) and abs(np.log(closes.iloc[row] / earlier.iloc[-1])) > JUMP:
            raise InputError(
                f"{table.place(row, column)}: the file has a split that the stored closes lack, so "
                f"{closes.iloc[row]:g} would follow {earlier.iloc[-1]:g} with a false return. "
                "Declare it with `spillwatch split`, or ingest the whole history with --force"
            )


def check_prices(new: pd.DataFrame, stored: pd.DataFrame, place: _Place) -> None:
    """Refuse closes in another scale than the stored ones; both frames have the same columns."""
    dates = new.index.union(stored.index)
    fresh, held = (np.log(frame.reindex(dates).to_numpy(float)).T for frame in (new, stored))
    falls = []
    for market, one, old in zip(new.columns, fresh, held, strict=True):

        def refusal(row: int, cause: str, market: str = market) -> InputError:
            return InputError(f"{place(market, dates[row])}: {cause}")

        seams = _seams(one, old)
        _check_overlap(one, old, seams, refusal)
        for row, other, step in seams:
            recent = abs(dates[row] - dates[other]) < np.timedelta64(RECENT_DAYS, "D")
            if abs(step) < (_BIG if recent else _ABSURD):
                continue
            cause = (
                f"{np.exp(one[row]):g} is {np.exp(one[row] - old[other]):.3g} times the stored "
                f"{np.exp(old[other]):g} of {dates[other].date()}, which looks like a change of "
                f"unit or scale. {_WAY_OUT}"
            )
            if is_rescaled(step):
                raise refusal(row, cause)
            falls.append(refusal(row, cause))
    if len(falls) > max(new.shape[1] / 2, 1):
        raise falls[0]


def _seams(new: NDArray[np.float64], old: NDArray[np.float64]) -> list[tuple[int, int, float]]:
    """Where a changed log close meets a stored one: its row, the other's, and the step in time."""
    changed = np.isfinite(new) & ~(np.abs(new - old) < 1e-9)
    merged = np.where(changed, new, old)
    rows = np.flatnonzero(np.isfinite(merged))
    meets = np.flatnonzero(np.diff(changed[rows]))
    return [
        (*((early, late) if changed[early] else (late, early)), merged[late] - merged[early])
        for early, late in zip(rows[meets].tolist(), rows[meets + 1].tolist(), strict=True)
    ]


def _check_overlap(
    new: NDArray[np.float64],
    old: NDArray[np.float64],
    seams: list[tuple[int, int, float]],
    refusal: Callable[[int, str], InputError],
) -> None:
    rows = np.flatnonzero(np.isfinite(new + old))
    if len(rows) < 3:
        return
    apart = (new - old)[rows]
    typical = float(np.median(apart))
    mends = bool(seams) and all(abs(step) < abs(typical) / 2 for _, _, step in seams)
    if abs(typical) > _RESCALED and not mends:
        raise refusal(
            int(rows[np.argmax(np.abs(apart) > _RESCALED)]),
            f"the closes are {np.exp(typical):.3g} times the stored ones of the same dates: "
            "another unit, scale or market. Give another series a name of its own with --market. "
            "If the whole history was adjusted for a split, declare that with `spillwatch split` "
            "so that quantities follow it, and ingest all of it; --force skips this check",
        )
    # After a dividend, a vendor scales all earlier adjusted closes by one factor.
    first = apart[:5]
    stored_earlier = np.isfinite(old[: rows[0]]).any()
    in_step = len(first) == 5 and abs(first[0]) > max(20 * np.ptp(first), _ADJUSTED)
    if stored_earlier and in_step and abs(typical) <= _RESCALED:
        raise refusal(
            int(rows[0]),
            f"the closes are all {np.exp(first[0]):.4f} times the stored ones, as after a "
            "dividend, but earlier stored closes are not in the file; joining them would make a "
            "false return. Ingest the whole history, or pass --force",
        )
