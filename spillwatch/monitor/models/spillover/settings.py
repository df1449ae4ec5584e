"""The config's table ``[spillover]``."""

from typing import Literal

from pydantic import Field

from spillwatch.monitor.models.periodic.settings import Periodic
from spillwatch.monitor.models.spillover.rules import SpilloverRise


class Spillover(Periodic):
    """Diebold and Yilmaz (2009, 2012)."""

    rules = (SpilloverRise,)
    question = "Who passes shocks on, and to whom?"
    headline = ("net", "to_others", "from_others", "total")
    reading = (
        "from_others is the percentage of a market's forecast variance that is due to other "
        "markets' shocks, to_others what it adds to theirs, and net the difference. The total is "
        "their mean. The bands are 90% ones, of sampling noise."
    )
    digits = 1
    fewest_markets, fewest_returns = 2, 1
    defining = ("on", "window", "lags", "horizon", "method", "markets")

    frequency: Literal["daily", "weekly", "monthly"] = Field(  # type: ignore[assignment]
        default="daily", description='each stored date; or "weekly", "monthly"'
    )
    on: Literal["returns", "volatility"] = Field(
        default="returns", description='or "volatility", the log of each high less its low'
    )
    window: int = Field(default=200, ge=0, description="days, lags included; 0 for all so far")
    lags: int = Field(default=2, ge=1, le=24)
    horizon: int = Field(default=10, ge=1, le=250, description="10 means lags 0 to 9")
    method: Literal["generalized", "cholesky"] = Field(
        default="generalized", description='or "cholesky", in the order of markets'
    )
    replications: int = Field(
        default=200, ge=20, le=10_000, description="for the bands; fewer on a wide panel"
    )
    change_days: int = Field(default=5, ge=1, le=250, description="of total_change")
