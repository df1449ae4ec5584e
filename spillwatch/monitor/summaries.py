"""The contagion model's signals and draws, as rows of ``history`` and ``parameters``."""

from typing import Any

import numpy as np
import pandas as pd

from spillwatch.estimators.contagion import posterior
from spillwatch.estimators.contagion.model import PARAMETERS, estimated
from spillwatch.estimators.contagion.signals import SIGNALS
from spillwatch.estimators.contagion.structure import Structure
from spillwatch.estimators.diagnostics import summarise
from spillwatch.records import DAILY_MODEL, LONGEST_SPAN, SCATTER, SMOOTHED, WEIGHT, Panel

_WIDER = "integration_with_contagion"
_NAMED = 8  # markets in a note


def history_table(panel: Panel, signals: Any) -> pd.DataFrame:
    """Rows from ``signals``, (signals, last days, markets), for the markets that are monitored."""
    days = signals.shape[1]
    row, column = np.nonzero(monitored(panel, days))
    names = {"date": panel.dates[-days:][row], "market": np.array(panel.markets, object)[column]}
    columns = dict(zip(SIGNALS, signals[:, row, column], strict=True))
    for name in "loading", "integration":
        variance = columns.pop(f"{name}_squared") - columns[name] ** 2
        columns[f"{name}_sd"] = np.sqrt(np.maximum(variance, 0))
    columns["own_risk"] = columns.pop("own_risk")  # last, as in the table
    return pd.DataFrame(names | columns)


def split_off_measures(
    history: pd.DataFrame, weight: float | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`history_table`'s rows, as those of ``history`` and of ``measures``.

    A day's scatter is the mean over the markets. The last day's is given as published, too.
    ``weight`` is the posterior's in the pool, or None under the paper's model, which has neither.
    """
    wider = history[["date", "market", _WIDER]].set_axis(["date", "subject", "value"], axis=1)
    parts = [wider.assign(measure=_WIDER)]
    if weight is not None:
        days = history.groupby("date")[SCATTER].mean().reset_index(name="value").assign(subject="")
        parts += [days.assign(measure=SMOOTHED + SCATTER), days.tail(1).assign(measure=SCATTER)]
        parts.append(days.tail(1).assign(measure=WEIGHT, value=weight))
    measures = pd.concat(parts, ignore_index=True).assign(model=DAILY_MODEL)
    return history.drop(columns=[_WIDER, SCATTER]), measures


def monitored(panel: Panel, days: int) -> Any:
    """(last days, markets): whether a market has had a return within the longest span."""
    seen = pd.DataFrame(np.isfinite(panel.returns[-days - LONGEST_SPAN :]))
    return seen.rolling(LONGEST_SPAN, min_periods=1).sum().to_numpy()[-days:] > 0


def parameters_table(
    markets: list[str], draws: Any, settings: posterior.Settings, structure: Structure
) -> pd.DataFrame:
    """The summary of ``draws``, (chains, draws, parameters, series)."""
    parameter, series = estimated(structure, settings.priors)
    groups = [f"the group of {members[0]}" for members in _groups(markets, structure)]
    names = {
        "model": DAILY_MODEL,
        "parameter": np.take(PARAMETERS, parameter),
        "market": np.array([*markets, "", *groups], object)[series],
    }
    return pd.DataFrame(names | summarise(draws[:, :, parameter, series], settings.threads))


def structure_notes(markets: list[str], structure: Structure) -> list[str]:
    """What a cold fit found out about groups and closing hours."""

    def listed(names: list[str]) -> str:
        more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
        return ", ".join(names[:_NAMED]) + more

    notes = [f"These move as a group: {listed(one)}." for one in _groups(markets, structure)]
    if late := [market for market, lag in zip(markets, structure.lag, strict=True) if lag]:
        notes.append(f"These also load on the day before's common shock: {listed(late)}.")
    return notes


def _groups(markets: list[str], structure: Structure) -> list[list[str]]:
    names = np.array(markets, object)
    return [names[structure.group == group].tolist() for group in range(structure.groups)]
