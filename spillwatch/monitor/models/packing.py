"""Figures by date and subject, in the compact form that ``page.js`` unpacks."""

import base64
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

_UNIT, _MISSING = 1000, -(2**29)


def pack(
    rows: pd.DataFrame, key: str, subjects: Sequence[str], columns: Sequence[str]
) -> dict[str, Any]:
    """The ``columns`` as (columns, subjects, dates), in thousandths.

    Each number is stored as its step from the last, with its sign in the lowest bit. The numbers'
    first bytes then go together, as do their second and so on, which compresses well.
    """
    rows = rows[rows[key].isin(subjects)]
    dates, day = np.unique(rows["date"].to_numpy().astype("datetime64[D]"), return_inverse=True)
    grid = np.full((len(columns), len(subjects), len(dates)), _MISSING, np.int32)
    values = np.round(rows[list(columns)].to_numpy(float, na_value=np.nan).T * _UNIT)
    subject = pd.Index(subjects).get_indexer(pd.Index(rows[key]))
    grid[:, subject, day] = np.nan_to_num(values.clip(_MISSING + 1, -_MISSING - 1), nan=_MISSING)
    steps = np.diff(grid.ravel(), prepend=np.int32(0))
    planes = ((steps << 1) ^ (steps >> 31)).astype("<i4").view(np.uint8).reshape(-1, 4).T
    return {
        "dates": dates.astype(str).tolist(),
        "subjects": list(subjects),
        "columns": list(columns),
        "unit": _UNIT,
        "missing": _MISSING,
        "packed": base64.b64encode(zlib.compress(planes.tobytes(), 6)).decode(),
    }
