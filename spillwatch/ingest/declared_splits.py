"""Splits that a user has declared. Later closes are counted in the old shares.

A split is *absorbed* if the stored closes do not show it, because the vendor has adjusted them.
It then changes no close, and still changes what a quantity means.
"""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from spillwatch.ingest.reading.splits import JUMP
from spillwatch.records import Cell, Observations

_NEARBY, _AROUND = 60, 21  # closes to each side


def in_force(
    values: pd.DataFrame, splits: Mapping[Cell, float], first: pd.DataFrame | None = None
) -> dict[Cell, float]:
    """All but the absorbed. A large one shows in the closes on either side of it, or does not.

    A small one could pass for a day's move. It is absorbed if the closes before it have been
    revised by its ratio, from what they ``first`` were.
    """
    found = {}
    for (day, market), ratio in splits.items():
        closes = values[market].dropna() if market in values else values.iloc[:0, :0]
        if 0 < (row := closes.index.searchsorted(pd.Timestamp(day))) < len(closes):
            step, mend = np.log(closes.iloc[row] / closes.iloc[row - 1]), np.log(ratio)
            if abs(mend) > JUMP and abs(step + mend) >= abs(step):
                continue
            if abs(mend) <= JUMP and first is not None and market in first:
                revised = (first[market].reindex(closes.index) / closes).transform(np.log)
                before = revised.iloc[:row].dropna().tail(_AROUND).median()
                after = revised.iloc[row:].head(_AROUND).fillna(0).median()
                if abs(before - after - mend) < abs(mend) / 2:
                    continue
        found[day, market] = ratio
    return found


def shown_near(closes: pd.Series, day: date, ratio: float) -> date | None:
    """A date near that one on which the closes move by about a split of that size, up or down."""
    steps, at = np.log(closes).diff().abs(), closes.index.searchsorted(pd.Timestamp(day))
    near, size = steps.iloc[max(at - _NEARBY, 0) : at + _NEARBY], abs(np.log(ratio))
    found = near.index[(near - size).abs() < size / 3]
    return min(found.date, key=lambda one: abs(one - day), default=None)


def adjusted(values: pd.DataFrame, splits: Mapping[Cell, float]) -> pd.DataFrame:
    """Closes, highs or lows, with each split taken out from its date on."""
    values = values.copy() if splits else values
    for (day, market), ratio in splits.items():
        if market in values:
            values.loc[pd.Timestamp(day) :, market] *= ratio
    return values


def all_adjusted(data: Observations, splits: Mapping[Cell, float]) -> Observations:
    """The closes with their highs and lows."""
    extremes = tuple(adjusted(side, splits) for side in data.extremes)
    return replace(data, values=adjusted(data.values, splits), extremes=extremes)
