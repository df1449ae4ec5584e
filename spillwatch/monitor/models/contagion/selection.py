"""Which markets and days the contagion model sees."""

from datetime import date

import numpy as np
import pandas as pd

from spillwatch.errors import InputError
from spillwatch.estimators.contagion.data import usable
from spillwatch.ingest.market_data import MarketData
from spillwatch.ingest.panel import to_panel
from spillwatch.records import Panel

FEWEST_MARKETS = 3  # one factor cannot be told from the residuals with fewer
FEWEST_RETURNS = 50


def panel_until(data: MarketData, until: date) -> tuple[Panel, dict[str, str]]:
    """The panel that the model sees at ``until``, and why any other market is left out."""
    data = data.until(pd.Timestamp(until))
    markets, left_out = data.monitored, {}
    while True:  # leaving a market out can remove days, and so shorten the others' spans
        panel = to_panel(data.only(markets))
        seen = usable(panel.returns, panel.spans[:-1])
        for market, returns, used in zip(markets, panel.returns.T, seen.T, strict=True):
            if used.sum() < FEWEST_RETURNS:
                left_out[market] = f"it has {used.sum()} of the {FEWEST_RETURNS} returns needed"
                if data.values[market].nunique() == 1 < data.values[market].count():
                    left_out[market] = "its returns never vary"
            elif np.ptp(returns[used]) < 1e-9:
                left_out[market] = "its returns never vary"
        if left_out.keys().isdisjoint(markets):
            return panel, left_out
        markets = [market for market in markets if market not in left_out]


def checked_panel(data: MarketData, until: date) -> tuple[Panel, dict[str, str]]:
    """`panel_until`, refused if it is too small for the model."""
    panel, left_out = panel_until(data, until)
    if len(panel.markets) < FEWEST_MARKETS:
        raise InputError(_too_little(data, until, panel, left_out))
    return panel, left_out


def _too_little(data: MarketData, until: date, panel: Panel, left_out: dict[str, str]) -> str:
    longest = int(data.values.loc[: pd.Timestamp(until)].count().max())
    need = f"the model needs {FEWEST_MARKETS} markets with {FEWEST_RETURNS} daily returns each"
    if longest <= FEWEST_RETURNS and not panel.markets:
        return f"too few days to fit: no market has over {longest} up to {until}, and {need}"
    reasons = "".join(
        f"; {market} is left out, as {why}" for market, why in [*left_out.items()][:3]
    )
    return f"too few markets to fit: {len(panel.markets)} up to {until}, and {need}{reasons}"
