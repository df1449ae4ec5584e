"""Closes that arrive one at a time, as JSON: each is new, a correction, a duplicate or refused.

A message is judged against all that came before it, so the outcome does not depend on how the
stream was cut into batches.
"""

import math
from bisect import bisect_left, insort
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from typing import Annotated, NamedTuple, cast

import pandas as pd
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PlainValidator,
    StringConstraints,
    ValidationError,
)

from spillwatch.errors import InputError
from spillwatch.ingest.batch import changes
from spillwatch.ingest.continuity import RECENT_DAYS, is_rescaled
from spillwatch.ingest.limits import MOST_CELLS, MOST_COLUMNS
from spillwatch.ingest.names import Names
from spillwatch.ingest.reading.numbers import SAME
from spillwatch.records import SIDES, Cell, Loads, Observations, Store

LONGEST_MESSAGE = 65_536  # bytes
MOST_REVISIONS = 10_000  # of one close
MOST_NEW_MARKETS, SETTLED = 2_000, 50  # outside the config, with under so many closes each
_EARLIEST = date(1700, 1, 1)
_Name = StringConstraints(
    strip_whitespace=True, min_length=1, max_length=200, pattern=r"^[^\x00]+$"
)


def _iso_date(value: object) -> date:
    """Pydantic's own would take digits for a count of seconds."""
    if not (isinstance(value, str) and len(value) == 10 and value[5] != "W"):
        raise ValueError("should be a date as YYYY-MM-DD")
    return date.fromisoformat(value)


def _extreme(value: object) -> float:
    """A high or low that is no price is only missing, and the close is taken without it."""
    usable = isinstance(value, int | float) and not isinstance(value, bool) and 0 < value < 1e300
    return float(cast(float, value)) if usable else math.nan


class Close(BaseModel):
    """A message. Other fields are ignored."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False)

    date: Annotated[date, PlainValidator(_iso_date)]
    market: Annotated[str, _Name]
    close: float = Field(gt=0)
    high: Annotated[float, PlainValidator(_extreme)] = math.nan
    low: Annotated[float, PlainValidator(_extreme)] = math.nan
    revision: int = Field(default=0, ge=0, lt=2**63)  # the sender's; the highest holds
    force: bool = False  # the sender vouches for a close that looks like another scale


def parse(message: bytes | None) -> Close:
    """Read a message, or raise the reason why not."""
    if not message or len(message) > LONGEST_MESSAGE:
        raise InputError(f"longer than {LONGEST_MESSAGE:,} bytes" if message else "empty")
    try:
        close = Close.model_validate_json(message.removeprefix(b"\xef\xbb\xbf"))
    except ValidationError as error:
        problems = (": ".join([*map(str, one["loc"]), one["msg"]]) for one in error.errors())
        raise InputError("; ".join(problems)) from None
    if close.date < _EARLIEST:
        raise InputError(f"date: {close.date} is before {_EARLIEST.year}")
    return close


class Past(NamedTuple):
    """What has happened to the stored closes."""

    values: Mapping[Cell, list[float]]  # all that each revised one has had
    revisions: Mapping[Cell, int]  # the highest that a sender gave
    splits: Mapping[Cell, float]
    # By hand: the load that corrected a close, high or low, and the closes that were withdrawn.
    corrected: Mapping[tuple[Store, date, str], int]
    withdrawn: Mapping[Cell, list[float]]


class CloseStream:
    """The stored closes, and what a run of messages adds to them."""

    def __init__(
        self,
        stored: Observations,
        aliases: Mapping[str, Sequence[str]],
        past: Past,
        too_early: Callable[[str, date], str | None],
        new_markets: str = "accept",
    ) -> None:
        """``too_early`` says why a market can have no close of a date yet."""
        self._stored, self._past, self._too_early = stored, past, too_early
        self._values = {cell: sorted(values) for cell, values in past.values.items()}
        self._configured = Names((), aliases)
        counts = stored.values.count()
        self._new = {m for m in counts.index[counts < SETTLED] if m not in self._configured}
        self._names, self._new_markets = Names(stored.kinds, aliases), new_markets
        self._days, self._markets = set(pd.DatetimeIndex(stored.values.index).date), {*stored.kinds}
        self._closes: dict[str, dict[int, float]] = {}  # by market and ordinal day
        self.rows: list[tuple[date, str, float]] = []  # new and corrected closes, in order
        self.revisions: dict[Cell, int] = {}  # those that have risen
        self._extremes: dict[Cell, list[float]] = {}  # the last word on each cell's high and low

    def take(self, close: Close) -> None:
        """Add a close unless it is known or outdated. Raise if it cannot be one."""
        if self._new_markets != "accept" and close.market not in self._names:
            if self._new_markets == "ignore":
                return
            raise InputError(f"market: {close.market!r} is neither stored nor in the config")
        market = self._names.of_heading(close.market)
        if (kind := self._stored.kinds.get(market, "prices")) != "prices":
            raise InputError(f"market: {market!r} is stored as {kind}, and takes no closes")
        if cause := self._too_early(market, close.date):
            raise InputError(f"date: {close.date} {cause}")
        cell, closes, day = (close.date, market), self._of(market), close.date.toordinal()
        highest = self.revisions.get(cell) or self._past.revisions.get(cell, 0)
        held = [closes[day]] if day in closes else []
        values = self._values.get(cell) or held
        if close.revision < highest:
            return
        # Only a higher revision can go back to a value that was replaced.
        if not _has(held, close.close) and not (
            close.revision == highest and _has(values, close.close)
        ):
            self._check(close, cell, len(values))
            self._make_room(*cell)
            insort(self._values.setdefault(cell, values), close.close)
            closes[day] = close.close
            self.rows.append((close.date, market, close.close))
            is_new = len(closes) < SETTLED and market not in self._configured
            (self._new.add if is_new else self._new.discard)(market)
        if day in closes and _has([closes[day]], close.close):
            earlier = self._extremes.get(cell, [math.nan] * 2)
            self._extremes[cell] = [
                old if math.isnan(new) or (side, *cell) in self._past.corrected else new
                for side, new, old in zip(SIDES, (close.high, close.low), earlier, strict=True)
            ]
        if close.revision > highest:
            self.revisions[cell] = close.revision

    def changes(self) -> Observations:
        """The last word on each cell in `rows`, and the highs and lows that are news."""
        values, *extremes = (
            _wide(rows)
            for rows in (
                self.rows,
                *(
                    [(*cell, pair[side]) for cell, pair in self._extremes.items()]
                    for side in (0, 1)
                ),
            )
        )
        kinds = dict.fromkeys([*values, *extremes[0]], "prices")
        news = changes(self._stored, Observations(values, kinds, tuple(extremes))).extremes
        return Observations(values, kinds, news if any(map(len, news)) else ())

    def as_load(self, source: str, sha256: str) -> Loads:
        """`rows`, and the highs and lows of `changes`."""
        found = self.changes()
        given: dict[Store, Sequence[tuple[object, ...]]] = {"observations": self.rows}
        for side, values in zip(SIDES, found.extremes, strict=False):
            given[side] = [(day, m, x) for m in values for day, x in values[m].dropna().items()]
        rows = {}
        for store, own in given.items():
            table = pd.DataFrame(own, columns=["date", "name", "value"]).assign(load=0)
            table = table.astype({"date": "datetime64[us]", "load": int})
            rows[store] = table.assign(earlier=table.groupby(["date", "name"]).cumcount())
        return Loads([(source, sha256)], rows, [], found.kinds, {}, {})

    def _check(self, close: Close, cell: Cell, values: int) -> None:
        """A value that is new to its cell, which has had so many."""
        day, market = cell
        if load := self._past.corrected.get(("observations", *cell)):
            raise InputError(f"close: load {load} corrected it by hand; withdraw that load first")
        if _has(sorted(self._past.withdrawn.get(cell, ())), close.close):
            raise InputError("close: it was withdrawn, and only `spillwatch ingest` brings it back")
        if values > MOST_REVISIONS:
            raise InputError(
                f"close: it has been revised {MOST_REVISIONS:,} times, which is the limit; this "
                "topic takes closes, and not prices during the day"
            )
        if not close.force:
            splits = {
                d.toordinal(): one for (d, m), one in self._past.splits.items() if m == market
            }
            _check_scale(self._of(market), day.toordinal(), close.close, splits)

    def _make_room(self, day: date, market: str) -> None:
        is_known = market in self._markets or market in self._configured
        if not is_known and len(self._new) >= MOST_NEW_MARKETS:
            raise InputError(
                f"market: {market!r} is unknown, and {MOST_NEW_MARKETS:,} others have under "
                f"{SETTLED} closes, the limit; name it in the config, or ingest its history"
            )
        days = len(self._days) + (day not in self._days)
        markets = len(self._markets) + (market not in self._markets)
        if markets > MOST_COLUMNS or days * markets > MOST_CELLS:
            raise InputError(f"{days:,} dates by {markets:,} markets would be over the limits")
        self._days.add(day)
        self._markets.add(market)

    def _of(self, market: str) -> dict[int, float]:
        if market not in self._closes:
            self._closes[market] = {}
            if market in self._stored.kinds:
                column = self._stored.values[market].dropna()
                days = column.index.to_numpy().astype("datetime64[D]").astype(int)
                ordinals = (days + date(1970, 1, 1).toordinal()).tolist()
                self._closes[market] = dict(zip(ordinals, column.tolist(), strict=True))
        return self._closes[market]


def _has(ascending: Sequence[float], value: float) -> bool:
    at = bisect_left(ascending, value)
    return any(abs(value - near) <= SAME * near for near in ascending[max(at - 1, 0) : at + 1])


def _wide(rows: Sequence[tuple[date, str, float]]) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=["date", "market", "value"]).astype({"value": float})
    last = table.drop_duplicates(["date", "market"], keep="last")
    values = last.pivot(index="date", columns="market", values="value")
    values.index = pd.DatetimeIndex(values.index, name="date").as_unit("us")
    return values


def _check_scale(
    closes: Mapping[int, float], day: int, value: float, splits: Mapping[int, float]
) -> None:
    """Refuse a close that is out of scale with its neighbours on both sides, or its only one."""
    refusal = None
    for way in -1, 1:
        near = next((d for d in range(day + way, day + way * RECENT_DAYS, way) if d in closes), 0)
        if near:
            step, (early, late) = (
                way * (math.log(closes[near]) - math.log(value)),
                sorted((day, near)),
            )
            step += sum(math.log(ratio) for on, ratio in splits.items() if early < on <= late)
            if not is_rescaled(step):
                return
            refusal = refusal or (
                f"close: {value:g} is {value / closes[near]:.3g} times the {closes[near]:g} of "
                f"{date.fromordinal(near)}, which looks like a change of unit or scale; "
                'if it is right, send it with "force": true'
            )
    if refusal:
        raise InputError(refusal)
