"""Plain records that pass between the subpackages."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import NDArray

Kind = Literal["prices", "returns"]
RateKind = Literal["fx", "rates"]  # units for one euro; percent a year


@dataclass(frozen=True)
class Observations:
    """Closes, log returns in percent, or rates."""

    values: pd.DataFrame  # a row a date, ascending, and a column a market; NaN where missing
    kinds: dict[str, str]  # a `Kind` or `RateKind` for each column


@dataclass(frozen=True, eq=False)
class Calendar:
    """An exchange's trading days. Outside their range nothing is known."""

    exchange: str
    edition: str  # of the library that they came from
    first: date  # the dates that were asked for
    last: date
    sessions: NDArray[Any]


@dataclass(frozen=True)
class Panel:
    """Log returns in percent, on the days when at least one of the markets has one."""

    dates: pd.DatetimeIndex
    markets: list[str]
    returns: NDArray[Any]  # (days, markets); NaN where missing
    spans: NDArray[Any]  # (days + 1, markets): the days that a return covers; the last row is next
    ahead: NDArray[Any]  # (markets,): how many of the next return's days are still to come


@dataclass(frozen=True)
class Checkpoint:
    """A model's posterior at the close of ``date``."""

    date: date
    description: dict[str, Any]  # JSON: what the posterior was computed from
    arrays: dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Alert:
    """A row of the ``alerts`` table."""

    id: str
    date: date
    rule: str
    market: str
    severity: Literal["warning", "critical"]
    state: Literal["firing", "resolved"]
    value: float
    message: str


@dataclass(frozen=True)
class Results:
    """What a model gives at a close. The frames have the columns of the tables of their names."""

    model: str
    checkpoint: Checkpoint
    cold: bool  # from a cold fit; ``history`` then covers every day, and otherwise the latest ones
    signals: pd.DataFrame
    forecasts: pd.DataFrame
    history: pd.DataFrame
    parameters: pd.DataFrame
    log_density: float | None  # of the day's returns under yesterday's posterior; None when cold
    particle_ess: float | None
