"""Plain records that pass between the subpackages."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from typing import TYPE_CHECKING, Any, Final, Literal, NamedTuple, get_args

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import NDArray

DAILY_MODEL = "contagion"
SCATTER = "scatter"  # the daily model's measure of how widely the markets' own moves were spread
WEIGHT = "posterior_weight"  # its measure of the posterior's share in the pooled forecast
OWN = "spillwatch"  # what a backtest calls our forecasts
HINDSIGHT: Final = "hindsight"  # the rule that tells late of what ``high_exposure`` missed
SMOOTHED = "smoothed_"  # how the name of a measure begins that uses later data too
# A return over more days than this says little about any one of them, so the signals take it as
# missing. A forecast counts it as one over this many.
LONGEST_SPAN = 20
# Percent. A larger log return counts as this in a forecast: a price that has lost 95% will not do
# so every day, and is no likelier to rise twentyfold.
LARGEST_MOVE = 100.0
# A fit goes on until each parameter has this R-hat and bulk ESS. Half that ESS is a fault.
LARGEST_RHAT, ENOUGH_ESS = 1.05, 200.0
Kind = Literal["prices", "returns", "yields"]
# What is stored apart from the markets: units for one euro, percent a year, and any other series.
RateKind = Literal["fx", "rates", "indicator", "market_value", "debt", "assets", "equity"]
RATE_KINDS: tuple[RateKind, ...] = get_args(RateKind)
SERIES_KINDS, FIRM_KINDS = RATE_KINDS[2:], RATE_KINDS[3:]
Frequency = Literal["weekly", "monthly"]
Severity = Literal["warning", "critical"]
SIDES: tuple[Literal["highs", "lows"], ...] = ("highs", "lows")  # in the unit of the day's close
# An alert's, which says whether it rests on a large move that no other market shared.
Mark = Literal["ok", "unconfirmed", "confirmed"]
UNCONFIRMED: Final = "unconfirmed"
# A figure's further marks: it failed the last check; its market's short history leans on the panel.
REPLACED, BORROWED = "replaced", "borrowed"
Store = Literal["observations", "highs", "lows", "rates"]
Cell = tuple[date, str]  # a date and a market
Clock = Callable[[], datetime]  # the present moment, with its zone
Tick = Callable[[int], None]  # is told of finished work
# Calls a function elsewhere on each tuple of arguments, and yields the results in order.
Remote = Callable[[Callable[..., Any], Sequence[tuple[Any, ...]]], Iterator[Any]]


OUTLOOK = "outlook."  # begins the names of a checkpoint's arrays that the books need
OF_BOOK = " / "  # in an alert's market, between a book and one of its groups
LONGEST_HORIZON = 20  # days


def identifier(*parts: object) -> str:
    """The same for the same event in any run, and safe in a header whatever a market's name."""
    return hashlib.sha256(json.dumps([str(part) for part in parts]).encode()).hexdigest()[:20]


def printable(text: str) -> str:
    """The text with control characters spelled out, so that it stays one harmless line."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def storable(text: str) -> str:
    """Without the bytes of a file's name or an argument that are no characters."""
    return text.encode(errors="replace").decode()


def listed(names: Sequence[object], most: int = 8) -> str:
    """The first few of them, and how many more there are."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + more


@dataclass(frozen=True)
class Observations:
    """Closes, log returns in percent, or yields and rates in percent a year."""

    values: pd.DataFrame  # a row a date, ascending, and a column a market; NaN where missing
    kinds: dict[str, str]  # a `Kind` or `RateKind` for each column
    extremes: tuple[pd.DataFrame, ...] = ()  # the `SIDES` if there are any, with their own axes


class Author(NamedTuple):
    """Who changes the workspace, and when."""

    time: datetime
    user: str


@dataclass(frozen=True)
class Loads:
    """What some files, or a batch of messages, add. ``load`` is a position in ``sources``."""

    sources: Sequence[tuple[str, str]]  # each one's name, and its SHA-256
    # New and changed values: date, name, value, load, and the ``earlier`` rows for the same cell.
    rows: Mapping[Store, pd.DataFrame]
    # Runs in which a load gave every stored value again: load, store, name, first and last date.
    repeats: Sequence[pd.DataFrame]
    kinds: Mapping[str, str]  # of the markets
    rate_kinds: Mapping[str, str]
    units: Mapping[str, str]


@dataclass(frozen=True, eq=False)
class Calendar:
    """An exchange's trading days. Outside their range nothing is known."""

    exchange: str
    edition: str  # of the library that they came from
    first: date  # the dates that were asked for
    last: date
    sessions: NDArray[Any]
    # What the config adds. These are not stored.
    holidays: tuple[date, ...] = ()
    trading_days: tuple[date, ...] = ()
    complete_until: date | None = None


@dataclass(frozen=True)
class Panel:
    """Log returns in percent, on the days when at least one of the markets has one."""

    dates: pd.DatetimeIndex
    markets: list[str]
    returns: NDArray[Any]  # (days, markets); NaN where missing
    spans: NDArray[Any]  # (days + 1, markets): the days that a return covers; the last row is next
    ahead: NDArray[Any]  # (markets,): how many of the next return's days are still to come
    ranges: NDArray[Any] | None = None  # like ``returns``: the true range of each one-day return

    @property
    def frame(self) -> pd.DataFrame:
        """The returns, with their dates and markets."""
        import pandas as pd

        return pd.DataFrame(self.returns, self.dates, self.markets, copy=False)

    @property
    def arrays(self) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        """``returns``, ``spans`` and ``ahead``."""
        return self.returns, self.spans, self.ahead

    def digest(self, days: int) -> str:
        """Of the first days' returns, rounded so that another machine's last bit is no change."""
        returns = self.returns[:days].astype("float32", order="C")
        returns[returns != returns] = float("inf")  # NaN has many bit patterns
        digest = hashlib.sha256(returns.data)
        digest.update(self.spans[:days].astype("int64", order="C", copy=False).data)
        return digest.hexdigest()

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
    state: Literal["firing", "resolved", "retracted"]  # the last is only sent, and never stored
    value: float
    message: str
    mark: Mark = "ok"
    version: int = 1

    def of_version(self, version: int) -> Alert:
        """In a later version it has another id, so that no receiver drops it as a duplicate."""
        key = self.id if version == 1 else identifier(self.id, version)
        return replace(self, id=key, version=version)

    @property
    def text(self) -> str:
        """The message, with its mark."""
        doubt = " UNCONFIRMED: it rests on a large move that no other market shared."
        return self.message + doubt * (self.mark == UNCONFIRMED)


@dataclass(frozen=True)
class Silence:
    """Alerts that are recorded, and sent to nobody."""

    id: int
    market: str | None  # None for all
    rule: str | None
    until: date  # the last day that it covers
    reason: str


def is_silenced(alert: Alert, silences: Iterable[Silence], day: date | None = None) -> bool:
    """Whether one of them holds for the alert on that day, or on its own if that is later."""
    rules = None, alert.rule, "high_exposure" if alert.rule == HINDSIGHT else None
    held = (one for one in silences if max(day or date.min, alert.date) <= one.until)
    return any(one.market in (None, alert.market) and one.rule in rules for one in held)


@dataclass(frozen=True)
class Message:
    """What one channel is to be sent about one day."""

    id: str
    channel: str
    date: date
    items: list[dict[str, Any]]  # JSON; each has an ``id`` of its own
    reached: frozenset[str] = frozenset()  # what a failed try did deliver, in the channel's terms


class Page(NamedTuple):
    """An alert that was started in Alertmanager, which knows it by the first three."""

    rule: str
    market: str
    severity: str
    id: str
    date: date
    message: str
    started: datetime


class Bookmark(NamedTuple):
    """The last message that was read from a partition."""

    offset: int
    digest: str


class JointForecast(NamedTuple):
    """Tomorrow's returns together, for books. Each function takes columns of the panel."""

    panel: Panel
    figures: NDArray[Any]  # a row a market: its VaRs, its ESs, and its quantiles
    scenarios: Callable[[NDArray[Any]], NDArray[Any]]  # log returns, (markets, scenarios)
    with_and_without_contagion: Callable[[NDArray[Any]], tuple[NDArray[Any], NDArray[Any]]]
    stressed: Callable[[NDArray[Any], float, NDArray[Any]], NDArray[Any]]  # as `Exposure.stressed`
    is_one_set: bool  # any markets' scenarios, with and without contagion, are rows of the same
    later: Callable[[], Mapping[str, NDArray[Any]]]  # what the days after tomorrow are drawn from
    replacements: Sequence[Replacement] = ()


class Replacement(NamedTuple):
    """Figures that failed the last check, and the plain ones that took their place.

    They are at 99%: a market's in percent, and a book's or a group's in money.
    """

    days: int
    cause: str  # follows "it", as in "was not positive"
    var: float
    es: float
    plain_var: float
    plain_es: float
    market: str = ""
    book: str = ""
    grouped_by: str = ""
    name: str = ""  # of the group

    @classmethod
    def of(cls, days: int, cause: str, failed: NDArray[Any], plain: NDArray[Any]) -> Replacement:
        """From both sets of figures, (VaR and ES, levels)."""
        return cls(days, cause, *failed[:, -1].tolist(), *plain[:, -1].tolist())

    @property
    def subject(self) -> str:
        """As an alert calls it."""
        return self.market or subject_of(self.book, self.grouped_by, self.name)

    @property
    def text(self) -> str:
        """What happened, in words."""
        form = "{:.2f}%" if self.market else "{:,.0f}"
        was, now = (form.format(one) for one in (self.var, self.plain_var))
        own = f" (99% VaR {was})" if math.isfinite(self.var) else ""
        return (
            f"the {self.days}-day forecast{own} {self.cause}, so the plain estimate stands in for "
            f"it, with a 99% VaR of {now}"
        )


def subject_of(book: str, grouped_by: str = "", name: str = "") -> str:
    """What an alert calls a book, or one of its groups."""
    return f"{book}{OF_BOOK}{grouped_by} {name}" if grouped_by else book


class Lot(NamedTuple):
    """A position as its source gives it."""

    name: str  # of a market, or of a currency for cash
    amount: float  # negative if short
    in_units: bool = False  # it is a quantity, and not money
    currency: str = ""  # of the amount; by default the book's
    quoted: str = ""  # the market's own currency, where the source says that it is another
    hedged: bool = False
    labels: Mapping[str, str] = {}  # its group, by column


@dataclass(frozen=True)
class Results:
    """What a model gives for a date. The mappings hold rows by the name of their table."""

    model: str
    checkpoint: Checkpoint
    cold: bool  # from a cold fit
    published: Mapping[str, pd.DataFrame]  # stored once, and never changed
    smoothed: Mapping[str, pd.DataFrame]  # in place of the last ones; after a cold fit, of all
    parameters: pd.DataFrame
    log_density: float | None  # of the new returns under the last posterior; None when cold
    particle_ess: float | None
    notes: Sequence[str] = ()  # what a cold fit has to say
    finished: bool = True  # or else a cold fit ran out of time or sweeps, and can be resumed
    forecast: JointForecast | None = None
    carried: str = "{}"  # JSON: what the next day builds on, and a fit cannot find again
    version: int = 1  # of the date
    earlier: Checkpoint | None = None  # that it was carried on from, until it is evaluated
