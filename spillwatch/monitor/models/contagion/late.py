"""Closes that came after their day was published, set against the VaR published for them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from spillwatch.alerts import risk
from spillwatch.alerts.events import Events, for_market
from spillwatch.alerts.facts import Risk
from spillwatch.ingest.doubts import doubtful
from spillwatch.ingest.market_data import MarketData
from spillwatch.monitor.models.contagion.selection import panel_until
from spillwatch.monitor.workspace import Workspace
from spillwatch.records import UNCONFIRMED, Alert, Mark


def test(
    workspace: Workspace, data: MarketData, late: pd.DataFrame
) -> tuple[pd.DataFrame, list[Alert]]:
    """Rows of ``outcomes`` for those of `outcomes.late`, and their breaches.

    A forecast that was itself made without a late close was for a longer return. It raises an
    alert, but does not count in the backtest.
    """
    if late.empty:
        return late, []
    panel, _ = panel_until(data, late["date"].max().date())
    returns, rule, rows, alerts = panel.frame, workspace.config.alerts[risk.VarBreach], [], []
    for one in late.to_dict("records"):
        day, market = one["date"], one["market"]
        limits = for_market(rule, rule.markets, market)
        if one["level"] != limits.level or market not in returns or day not in returns.index:
            continue
        row, column = int(returns.index.searchsorted(day)), panel.markets.index(market)
        if np.isnan(change := panel.returns[row, column]):
            continue
        follows = panel.dates[row - 1] == one["forecast_date"]
        tested = follows and one["closed"] == np.isfinite(panel.returns[row - 1, column])
        made = one["forecast_date"] if tested else pd.NaT
        rows.append((day, market, change, made, one["version"]))
        expected = Risk(one["var"] if tested else np.fmax(one["var"], one["before"]), one["es"])
        if limits.enabled and follows and -change > expected.var:
            events = Events(rule, day.date(), ())
            risk.breach(events, market, limits, -change, expected, "The close came late.")
            doubt = doubtful(panel, row)[column] and (day.date(), market) not in data.confirmed
            mark: Mark = UNCONFIRMED if doubt else "ok"
            alerts += [
                replace(alert, mark=mark).of_version(one["version"]) for alert in events.rows
            ]
    columns = ["date", "market", "return", "forecast_date", "version"]
    return pd.DataFrame(rows, columns=columns).astype({"forecast_date": "datetime64[us]"}), alerts
