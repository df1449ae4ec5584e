"""Plain records that pass between the subpackages."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date, datetime
from typing import TYPE_CHECKING, Any, Final, Literal, NamedTuple

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import NDArray

DAILY_MODEL = "contagion"
SCATTER = "scatter"  # the daily model's measure of how widely the markets' own moves were spread
WEIGHT = "posterior_weight"  # its measure of the posterior's share in the pooled forecast
FINAL = (SCATTER, WEIGHT)  # its measures that are published once, and never smoothed
HINDSIGHT: Final = "hindsight"  # the rule that tells late of what ``high_exposure`` missed
SMOOTHED = "smoothed_"  # how the name of a measure begins that uses later data too
# A return over more days than this says little about any one of them, and counts as missing.
LONGEST_SPAN = 20
# A fit goes on until each parameter has this R-hat and bulk ESS. Half that ESS is a fault.
LARGEST_RHAT, ENOUGH_ESS = 1.05, 200.0
Kind = Literal["prices", "returns"]
RateKind = Literal["fx", "rates"]  # units for one euro; percent a year
Frequency = Literal["weekly", "monthly"]
Severity = Literal["warning", "critical"]
SIDES: tuple[Literal["highs", "lows"], ...] = ("highs", "lows")  # in the unit of the day's close
Cell = tuple[date, str]  # a date and a market
Clock = Callable[[], datetime]  # the present moment, with its zone


def identifier(*parts: object) -> str:
    """The same for the same event in any run, and safe in a header whatever a market's name."""
    return hashlib.sha256(json.dumps([str(part) for part in parts]).encode()).hexdigest()[:20]


def printable(text: str) -> str:
    """The text with control characters spelled out, so that it stays one harmless line."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


@dataclass(frozen=True)
class Observations:
    """Closes, log returns in percent, or rates."""

    values: pd.DataFrame  # a row a date, ascending, and a column a market; NaN where missing
    kinds: dict[str, str]  # a `Kind` or `RateKind` for each column
    extremes: tuple[pd.DataFrame, ...] = ()  # the `SIDES` if there are any, with their own axes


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
    ranges: NDArray[Any] | None = None  # like ``returns``: the true range of each one-day return

    def digest(self, days: int) -> str:
        """Of the first days' returns, rounded so that another machine's last bit is no change."""
        returns = self.returns[:days].astype("float32", order="C")
        returns[returns != returns] = float("inf")  # NaN has many bit patterns
        return hashlib.sha256(
            returns.tobytes() + self.spans[:days].astype("int64").tobytes()
        ).hexdigest()

    def digest_of_ranges(self, days: int) -> str:
        """The same for their ranges; empty if they have none."""
        if self.ranges is None or not (self.ranges[:days] > 0).any():
            return ""
        return replace(self, returns=self.ranges).digest(days)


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
    severity: Severity
    state: Literal["firing", "resolved"]
    value: float
    message: str


@dataclass(frozen=True)
class Silence:
    """Alerts that are recorded, and sent to nobody."""

    id: int
    market: str | None  # None for all
    rule: str | None
    until: date  # the last day that it covers
    reason: str

    def covers(self, alert: Alert, day: date) -> bool:
        """Whether it holds for the alert on that day, or on the alert's own if that is later."""
        rules = None, alert.rule, "high_exposure" if alert.rule == HINDSIGHT else None
        matches = self.market in (None, alert.market) and self.rule in rules
        return matches and max(day, alert.date) <= self.until


@dataclass(frozen=True)
class Message:
    """What one channel is to be sent about one day."""

    id: str
    channel: str
    date: date
    items: list[dict[str, Any]]  # JSON; each has an ``id`` of its own


class Bookmark(NamedTuple):
    """The last message that was read from a partition."""

    offset: int
    digest: str


@dataclass(frozen=True)
class Results:
    """What a model gives at a close. The frames have the columns of the tables of their names."""

    model: str
    checkpoint: Checkpoint
    cold: bool  # from a cold fit; ``history`` then covers every day, and otherwise the latest ones
    signals: pd.DataFrame
    forecasts: pd.DataFrame
    quantiles: pd.DataFrame
    history: pd.DataFrame
    measures: pd.DataFrame  # for the days of ``history``; the `FINAL` ones for the last day only
    parameters: pd.DataFrame
    log_density: float | None  # of the day's returns under yesterday's posterior; None when cold
    particle_ess: float | None


@dataclass(frozen=True)
class Findings:
    """What a weekly or monthly model gives at the end of a period."""

    model: str
    checkpoint: Checkpoint
    cold: bool  # from a cold fit; ``measures`` then has the smoothed ones too
    measures: pd.DataFrame
    parameters: pd.DataFrame
    log_density: float | None
    particle_ess: float | None
    notes: list[str]  # how a cold fit ended
