"""What the rules know of a day. Returns and losses are in percent."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple


@dataclass(frozen=True)
class Reading:
    """One market's published figures."""

    market: str
    p_high: float
    effect: float
    day_return: float | None  # None when the market had no close
    span: int  # the days that the return covers
    var_99: float
    normal_exposure: float = 0.0
    own_risk: float = math.inf


class Revision(NamedTuple):
    """A market's earlier day as it looks today, and as it was published."""

    market: str
    day: date
    p_high: float
    effect: float
    published_p_high: float
    published_effect: float


class Risk(NamedTuple):
    """A forecast at one level."""

    var: float
    es: float


class Absence(NamedTuple):
    """How long a market has had no usable close."""

    days: int  # the panel's, without the market's known holidays
    has_calendar: bool
    unchanged: bool = False  # the last day has a close, but only an earlier one again


@dataclass(frozen=True)
class Facts:
    """A day as it is published. The mappings are by market, or by market and level."""

    day: date
    readings: Sequence[Reading]
    forecasts: Mapping[tuple[str, float], Risk]  # for the next close
    expected: Mapping[tuple[str, float], Risk]  # those that were made for today's returns
    absences: Mapping[str, Absence]
    breaches: Mapping[str, int]  # of the 99% VaR in the market's last 250 forecasts, today's too
    convergence_problem: str | None
    largest_rhat: float
    smallest_ess: float
    collapsed_days: int  # in a row, up to today, on which the particles' weights collapsed
    scatter: float | None = None  # None under a model without one
    revisions: Sequence[Revision] = ()  # days that have just crossed the thresholds in hindsight
    dormant: Collection[str] = ()  # the markets that are switched on, and have no forecast
    switched_off: Collection[str] = ()
    exposed: Sequence[str] = ()  # the markets in which ``high_exposure`` fires, the surest first
