"""What a workspace would flag, mark or alert, as Python's warnings."""

import warnings
from collections.abc import Iterable, Iterator
from datetime import date

import pandas as pd

from spillwatch.errors import DataWarning
from spillwatch.ingest import quality
from spillwatch.ingest.doubts import doubtful
from spillwatch.ingest.market_data import MarketData
from spillwatch.ingest.panel import short_histories
from spillwatch.records import JointForecast, listed

_KEYS, _NAMED = ["date", "market", "flag"], 3


def warn(cautions: Iterable[str]) -> None:
    """At the line that called `fit` or `update`."""
    for caution in cautions:
        warnings.warn(caution, DataWarning, stacklevel=4)


def of_data(data: MarketData, earlier: MarketData | None) -> Iterator[str]:
    """For each kind of flag that needs a look, the latest that the ``earlier`` data lacked."""
    flags = quality.flags(data)
    flags = flags[~flags["flag"].isin(quality.ROUTINE)]
    if earlier and len(flags):
        known = pd.MultiIndex.from_frame(quality.flags(earlier)[_KEYS])
        flags = flags[~pd.MultiIndex.from_frame(flags[_KEYS]).isin(known)]
    for flag, own in flags.groupby("flag"):
        rows = own[::-1].itertuples(index=False, name=None)
        places = [f"{market} on {day.date()} ({detail})" for day, market, _, detail in rows]
        yield f"Check the data, flagged {flag}: {listed(places, _NAMED)}."


def of_forecast(forecast: JointForecast, day: date, is_cold: bool) -> Iterator[str]:
    """A short history is told of once, by the fit that takes it in."""
    panel = forecast.panel
    for column in doubtful(panel, len(panel.dates) - 1).nonzero()[0].tolist():
        move = f"{panel.returns[-1, column]:+.1f}%"
        yield f"Check {panel.markets[column]} on {day}: no other market shared its move of {move}."
    for one in forecast.replacements:
        yield f"{one.market} on {day}: {one.text}."
    if is_cold and (young := short_histories(panel)):
        yield f"The forecasts of {listed(young)} rest on few returns, and borrow from the panel."
