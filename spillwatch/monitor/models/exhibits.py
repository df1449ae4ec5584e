"""A paper's tables and figures, as a model's ``exhibits.py`` lists them under ``EXHIBITS``."""

from collections.abc import Callable, Mapping
from datetime import date
from typing import NamedTuple

import pandas as pd

from spillwatch.errors import InputError
from spillwatch.monitor.workspace import Workspace
from spillwatch.records import SMOOTHED
from spillwatch.storage import results, timelines

LINES = ["panel", "series", "date", "value", "low", "high"]  # the columns of a figure's rows
WHOLE = "(all markets)"


class Exhibit(NamedTuple):
    """``rows`` reads a workspace, and stores nothing."""

    title: str
    rows: Callable[[Workspace], pd.DataFrame]
    apart: str = ""  # a series that has an axis of its own


def latest(workspace: Workspace, model: str) -> results.Published:
    """The last period of a model other than the daily one."""
    if not (found := results.last_periods(workspace.database).get(model)):
        raise InputError(f"{model} has published nothing yet; run `spillwatch fit --model {model}`")
    return found


def paths(workspace: Workspace, model: str, series: Mapping[str, str]) -> pd.DataFrame:
    """Those measures, under those names: smoothed up to the last cold fit, and then published."""
    latest(workspace, model)
    parts = []
    for measure, name in series.items():
        rows = timelines.measure(workspace.database, model, measure, date.max)
        is_smoothed = rows["measure"].str.startswith(SMOOTHED)
        if not is_smoothed.any():
            raise InputError(
                f"the last fit of {model} has no path of {measure}; run `spillwatch fit --model "
                f"{model} --refit` if an older version made it"
            )
        rows = rows[is_smoothed | (rows["date"] > rows.loc[is_smoothed, "date"].max())]
        parts.append(rows.sort_values(["subject", "date"]).assign(series=name))
    return pd.DataFrame(pd.concat(parts)).rename(columns={"subject": "panel"})[LINES]


def details(workspace: Workspace, model: str, stem: str, cold: bool = False) -> pd.DataFrame:
    """The last rows of ``stem`` and ``stem:DETAIL``; or else those of the last ``cold`` fit."""
    rows = latest(workspace, model).measures
    if cold:
        rows = timelines.last_details(workspace.database, model, stem := SMOOTHED + stem)
    parts = rows["measure"].str.partition(":").reindex(columns=[0, 2])
    rows = rows.assign(detail=parts[2])[parts[0] == stem]
    return rows[["subject", "detail", "value", "low", "high"]].reset_index(drop=True)


def parameters(workspace: Workspace, model: str) -> pd.DataFrame:
    """The model's rows of that table."""
    return latest(workspace, model).parameters.drop(columns="model")


def only(rows: pd.DataFrame, whole: str | None) -> pd.DataFrame:
    """A figure's empty subject under that name, or with None all the others."""
    is_whole = rows["panel"] == ""
    return rows[~is_whole] if whole is None else rows[is_whole].assign(panel=whole)
