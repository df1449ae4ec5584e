"""The contagion model's signals, draws and forecasts, as rows of the tables."""

from typing import Any

import numpy as np
import pandas as pd

from spillwatch.estimators.contagion import posterior
from spillwatch.estimators.contagion.model import PARAMETERS, estimated
from spillwatch.estimators.contagion.signals import SIGNALS
from spillwatch.estimators.contagion.structure import Structure
from spillwatch.estimators.diagnostics import summarise
from spillwatch.estimators.risk.levels import LEVELS
from spillwatch.records import DAILY_MODEL, LONGEST_SPAN, SCATTER, SMOOTHED, WEIGHT, Panel, listed

_WIDER = "integration_with_contagion"
Tables = dict[str, pd.DataFrame]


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
    return pd.DataFrame(names | columns, copy=False)


def of_day(
    panel: Panel, signals: Any, figures: Any, weight: float | None, regimes: bool
) -> tuple[Tables, Tables]:
    """The rows to publish, and the smoothed ones. A day's scatter is the mean over the markets.

    ``figures`` are as in `JointForecast`, and ``weight`` is the posterior's in the pool.
    """
    history = history_table(panel, signals)
    if not regimes:
        history[["p_high", "effect"]] = 0.0
    wider = history[["date", "market", _WIDER]].set_axis(["date", "subject", "value"], axis=1)
    measures, published = [wider.assign(measure=_WIDER)], {}
    if weight is not None:  # the paper's model has neither a pool nor a scatter
        days = history.groupby("date")[SCATTER].mean().reset_index(name="value").assign(subject="")
        measures.append(days.assign(measure=SMOOTHED + SCATTER))
        last = {"measure": [SCATTER, WEIGHT], "value": [days["value"].iloc[-1], weight]}
        published["measures"] = days.iloc[[-1, -1]].assign(model=DAILY_MODEL, **last)
    history = history.drop(columns=[_WIDER, SCATTER])
    today = history[history["date"] == panel.dates[-1]].reset_index(drop=True)
    rows, live = (
        today[["date", "market"]],
        pd.Index(panel.markets).get_indexer(pd.Index(today["market"])),
    )
    var, es, points = np.split(figures[live], [len(LEVELS), 2 * len(LEVELS)], axis=1)
    levels = rows.loc[rows.index.repeat(len(LEVELS))].reset_index(drop=True)
    published |= {
        "signals": today,
        "forecasts": levels.assign(
            level=np.tile(LEVELS, len(live)), var=var.ravel(), es=es.ravel()
        ),
        "quantiles": rows.assign(points=points.tolist()),
    }
    smoothed = pd.concat(measures, ignore_index=True).assign(model=DAILY_MODEL)
    return published, {"history": history, "measures": smoothed}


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
    places = parameter * draws.shape[-1] + series
    summary = summarise(draws.reshape(*draws.shape[:2], -1), settings.threads, chosen=places)
    return pd.DataFrame(names | summary)


def structure_notes(markets: list[str], structure: Structure) -> list[str]:
    """What a cold fit found out about groups and closing hours."""
    notes = [f"These move as a group: {listed(one)}." for one in _groups(markets, structure)]
    if late := [market for market, lag in zip(markets, structure.lag, strict=True) if lag]:
        notes.append(f"These also load on the day before's common shock: {listed(late)}.")
    return notes


def _groups(markets: list[str], structure: Structure) -> list[list[str]]:
    names = np.array(markets, object)
    return [names[structure.group == group].tolist() for group in range(structure.groups)]
