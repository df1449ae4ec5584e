"""Splits that a user has declared. Later closes are counted in the old shares."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from spillwatch.ingest.reading.splits import JUMP
from spillwatch.records import Cell, Observations


def in_force(values: pd.DataFrame, splits: Mapping[Cell, float]) -> dict[Cell, float]:
    """All but those that the closes contradict, as they do once a vendor has adjusted them."""
    found = {}
    for (day, market), ratio in splits.items():
        closes = values[market].dropna() if market in values else values.iloc[:0, :0]
        if 0 < (row := closes.index.searchsorted(pd.Timestamp(day))) < len(closes):
            step, mend = np.log(closes.iloc[row] / closes.iloc[row - 1]), np.log(ratio)
            if abs(mend) > JUMP and abs(step + mend) >= abs(step):
                continue
        found[day, market] = ratio
    return found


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
