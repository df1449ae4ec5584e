"""The contagion model's signals and draws, as rows of ``history`` and ``parameters``."""

from typing import Any

import numpy as np
import pandas as pd

from spillwatch.estimators.contagion import posterior
from spillwatch.estimators.contagion.model import PARAMETERS, estimated
from spillwatch.estimators.contagion.signals import SIGNALS
from spillwatch.estimators.diagnostics import summarise
from spillwatch.records import DAILY_MODEL, LONGEST_SPAN, Panel


def history_table(panel: Panel, signals: Any) -> pd.DataFrame:
    """Rows from ``signals``, (signals, last days, markets), for the markets that are monitored."""
    days = signals.shape[1]
    row, column = np.nonzero(monitored(panel, days))
    names = {"date": panel.dates[-days:][row], "market": np.array(panel.markets, object)[column]}
    columns = dict(zip(SIGNALS, signals[:, row, column], strict=True))
    for name in "loading", "integration":
        variance = columns.pop(f"{name}_squared") - columns[name] ** 2
        columns[f"{name}_sd"] = np.sqrt(np.maximum(variance, 0))
    return pd.DataFrame(names | columns)


def monitored(panel: Panel, days: int) -> Any:
    """(last days, markets): whether a market has had a return within the longest span."""
    seen = pd.DataFrame(np.isfinite(panel.returns[-days - LONGEST_SPAN :]))
    return seen.rolling(LONGEST_SPAN, min_periods=1).sum().to_numpy()[-days:] > 0


def parameters_table(markets: list[str], draws: Any, settings: posterior.Settings) -> pd.DataFrame:
    """The summary of ``draws``, (chains, draws, parameters, series)."""
    parameter, series = estimated(len(markets), settings.priors)
    names = {
        "model": DAILY_MODEL,
        "parameter": np.take(PARAMETERS, parameter),
        "market": np.array([*markets, ""], object)[series],
    }
    return pd.DataFrame(names | summarise(draws[:, :, parameter, series], settings.threads))
