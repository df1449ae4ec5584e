"""How often ``high_exposure`` would have fired on past signals."""

from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from spillwatch.monitor.models.contagion.rules.high_exposure import HighExposure


class Frequency(NamedTuple):
    """Counts over a period."""

    days: int  # in the period
    alert_days: int  # with at least one firing row, and so with a message
    critical_days: int
    by_market: Mapping[str, int]  # firing rows, the noisiest market first


def frequency(rule: HighExposure, signals: pd.DataFrame) -> Frequency:
    """``signals`` has the table's rows for the days on which their market had a close."""
    rows = []
    for market, own in signals.groupby("market"):
        limits = rule.of(str(market))
        fired = own.loc[list(map(limits.are_met, own["p_high"], own["effect"]))]
        rows.append(fired.assign(critical=fired["p_high"] >= limits.critical))
    fired = pd.concat(rows)
    return Frequency(
        signals["date"].nunique(),
        fired["date"].nunique(),
        fired.loc[fired["critical"], "date"].nunique(),
        {str(market): count for market, count in fired["market"].value_counts().items()},
    )
