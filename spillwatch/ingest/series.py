"""Series that are no market's prices: firms' values and balance sheets, and a user's indicators.

They are stored beside the rates, as ``KIND:NAME``.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from spillwatch.errors import InputError
from spillwatch.ingest.table import Table
from spillwatch.records import SERIES_KINDS, Observations, listed


def as_stored(table: Table) -> Table:
    """With its kind before each name, if it is such a series."""
    if table.kind not in SERIES_KINDS:
        return table
    return replace(table, values=table.values.add_prefix(f"{table.kind}:"))


def of_kind(rates: Observations | None, kind: str) -> pd.DataFrame:
    """A column a series, under its own name."""
    names = [name for name, own in rates.kinds.items() if own == kind] if rates else []
    if not (rates and names):
        return pd.DataFrame(index=pd.DatetimeIndex([]))
    return rates.values[names].dropna(how="all").rename(columns=lambda one: one[len(kind) + 1 :])


def indicators(rates: Observations | None, names: list[str], key: str) -> pd.DataFrame:
    """Those that the config's ``key`` names, in any letter case."""
    stored = of_kind(rates, "indicator").dropna(how="all", axis=1)
    spelled = {name.casefold(): name for name in stored.columns}
    for name in (name for name in names if name.casefold() not in spelled):
        others = f" Stored are {listed([*stored.columns])}." * bool(spelled)
        raise InputError(
            f"{key} names {name!r}, which is not stored; ingest it with --kind indicator.{others}"
        )
    return stored[[spelled[name.casefold()] for name in names]].set_axis(names, axis=1)


def known_on(
    values: pd.DataFrame, days: pd.DatetimeIndex, lag: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each series' last value that is ``lag`` days old or more, on each day; and its age."""
    numbers = values.index.to_numpy().astype("datetime64[D]").astype(float)
    dated = values.notna().mul(numbers, axis=0).where(values.notna())
    latest, since = (
        one.ffill().reindex(days - pd.Timedelta(days=lag), method="ffill").set_axis(days)
        for one in (values, dated)
    )
    return latest, -since.sub(np.asarray(days, "datetime64[D]").astype(float), axis=0)
