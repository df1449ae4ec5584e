"""One book at one close, and what a desk asks of it. Nothing here is stored."""

import datetime
import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from spillwatch.errors import InputError
from spillwatch.estimators.books import history, tails
from spillwatch.estimators.books.changes import CAUSES
from spillwatch.estimators.books.moves import Moves
from spillwatch.estimators.risk.levels import LEVELS, TAILS
from spillwatch.monitor.books import changes, figures, groups, horizons
from spillwatch.monitor.books.factors import Factors, Sheet
from spillwatch.monitor.books.positions import Held
from spillwatch.monitor.books.valuation import Position, Valuer
from spillwatch.monitor.config.books import lot
from spillwatch.monitor.config.schema import checked_horizons
from spillwatch.records import Lot, Replacement

Day = str | datetime.date
_log = logging.getLogger(__name__)


def lots_of(positions: Mapping[str, Any], base: str) -> list[Lot]:
    """From a mapping as in a book's table of the config."""
    try:
        return [lot(str(name), own, base, None) for name, own in positions.items()]
    except ValueError as error:
        raise InputError(str(error)) from None


@dataclass(frozen=True, eq=False, repr=False)
class Book:
    """Positions with their forecast. Amounts are money, and losses are positive."""

    _factors: Factors
    _valuer: Valuer
    _held: Held
    _key: str  # names it in messages
    #: Its base, or "" if no exchange rate counts.
    currency: str = ""
    #: Of the figures that are given for one level only.
    level: float = 0.99
    _trades: tuple[Lot, ...] = ()
    _hedged: frozenset[str] = frozenset()  # the markets that the config hedges

    def __post_init__(self) -> None:
        if self.level not in LEVELS:
            raise InputError(f"level should be 0.95, 0.975 or 0.99, not {self.level!r}")
        self._factors.check({one.leg for one in self._positions}, self._key)

    def __repr__(self) -> str:
        return f"<Book: {len(self._positions)} positions at {self._factors.outlook.day}>"

    def risk(self) -> pd.DataFrame:
        """By level: VaR and ES in percent and in money, and the part of the ES from currencies."""
        rows, losses = self._measured.risk(), self._measured.currency_losses
        return pd.DataFrame(rows).assign(es_currency=losses.sum(axis=1)).set_index("level")

    def after(self, trades: Mapping[str, Any]) -> Self:
        """The book with these trades too, which are given as positions are."""
        market = self._valuer.names.of_heading
        # Only the positions may say what a market is quoted in.
        quoted = {market(one.name): one.quoted or one.currency for one in self._held.lots}
        lots = (
            one._replace(quoted=quoted.get(market(one.name), ""))
            for one in lots_of(trades, self.currency)
        )
        marked = (self._valuer.hedge(one, self._hedged) for one in lots)
        return replace(self, _trades=(*self._trades, *marked))

    def what_if(self, trades: Mapping[str, Any]) -> pd.DataFrame:
        """By level: VaR and ES in money, before and after these trades."""
        before, after = self.risk(), self.after(trades).risk()
        sides = {"before": before, "after": after}
        return pd.DataFrame(
            {
                f"{one}_{side}": sides[side][f"{one}_money"]
                for one in ("var", "es")
                for side in sides
            }
        )

    def positions(self) -> pd.DataFrame:
        """Each one's value, its part of the ES, and its marginal and incremental VaR and ES.

        A marginal is for one more unit of money. An incremental is what closing it would take off.
        """
        measured, tail = self._with_positions(), TAILS[LEVELS.index(self.level)]
        found = tails.sensitivity(measured.moves, measured.legs, measured.values, tail)
        own = {"market": [one.name for one in self._positions], "value": measured.values}
        parts = {"es_part": measured.values * found.marginal_es}
        return pd.DataFrame(own | parts | found._asdict())

    def groups(self, column: str) -> pd.DataFrame:
        """By that label of the positions: each group's own VaR and ES, and its part of the ES."""
        groups.check_count(self._positions, [column], self._key)
        measured = self._with_positions()
        if not any(column in one.labels for one in self._positions):
            raise InputError(f"{self._key}: no position has a {column!r}")
        rows, replacements = groups.measure(measured, column, self.level)
        self._tell(replacements)
        return pd.DataFrame(rows).set_index("name").drop(columns=["grouped_by", "level"])

    def hedges(self) -> pd.DataFrame:
        """The single trades that leave the least ES, the best first, with the VaR and ES left.

        They are in any market of the panel, or in cash of a currency that the book moves with.
        """
        outlook, candidates = self._factors.outlook, list[Position]()
        cash = {name for one in self._positions for name in one.leg[2:] if name}
        for name in *np.array(outlook.markets)[outlook.live].tolist(), *sorted(cash):
            try:
                candidates += self.after({name: 1.0})._positions[-1:]
            except InputError:  # its currency has no rate
                continue
        sheet = figures.sheet_of([self._with_positions().positions, candidates])
        moves, legs = self._factors.tomorrow(sheet), sheet.indices(outlook.markets)
        own = legs[[sheet.legs.index(one.leg) for one in candidates]]
        profit, tail = moves.profits(sheet.values[:1], legs)[0], TAILS[LEVELS.index(self.level)]
        rows = [
            {"market": (name := candidates[row].name), "trade": amount}
            | self.after({name: amount}).risk().loc[self.level, ["var_money", "es_money"]].to_dict()
            for row, amount in tails.best_hedges(moves, own, profit, tail)
        ]
        return pd.DataFrame(rows).sort_values("es_money", ignore_index=True)

    def horizons(self, days: Iterable[int] = (1, 10)) -> pd.DataFrame:
        """By days and level: VaR and ES if no position is traded meanwhile."""
        days = checked_horizons(days)
        paths = self._factors.outlook.paths({*days} - {1})
        rows, replacements = horizons.of_books(self._factors, [self._measured], days, paths)[0]
        self._tell(replacements)
        return pd.DataFrame(rows).set_index(["days", "level"])

    def replay(self, first: Day, last: Day | None = None) -> pd.DataFrame:
        """Each position's profit if those stored days, or that one, came again.

        ``filled`` names the markets and currencies that the model had to fill in.
        """
        dates, positions = self._factors.panel.dates, self._with_positions().positions
        try:
            period = pd.Timestamp(first), pd.Timestamp(last or first)
        except ValueError as error:
            raise InputError(f"a replay needs dates such as 2008-09-15: {error}") from None
        start, stop = (
            int(dates.searchsorted(period[0])),
            int(dates.searchsorted(period[1], "right")),
        )
        if start >= stop or period[0] < dates[0] - pd.Timedelta(days=7) or period[1] > dates[-1]:
            raise InputError(
                f"there are no stored returns for all of {period[0].date()} to {period[1].date()}; "
                f"they run from {dates[0].date()} to {dates[-1].date()}, on trading days"
            )
        whole = Moves(*(one[:, start:stop].sum(axis=1, keepdims=True) for one in self._past))
        returns = whole.simple(self._sheet.indices(self._factors.outlook.markets))[:, 0]
        by_leg = dict(zip(self._sheet.legs, returns, strict=True))
        return pd.DataFrame(
            {"market": one.name, "value": one.value, "profit": one.value * by_leg[one.leg]}
            | {"filled": ", ".join(self._factors.filled_in([one.leg], start, stop - 1))}
            for one in positions
        )

    def worst(self, days: int = 1, count: int = 5) -> pd.DataFrame:
        """The stored runs of so many days in which it would have lost most. They share no day."""
        dates, sheet = self._factors.panel.dates, self._sheet
        if not 1 <= days <= len(dates):
            raise InputError(f"days should lie between 1 and the {len(dates)} that are stored")
        runs = Moves(*(history.sums(one, days) for one in self._past))
        profits = runs.profits(sheet.values, sheet.indices(self._factors.outlook.markets))[0]
        return pd.DataFrame(
            {"first": dates[at], "last": dates[at + days - 1], "loss": -profits[at]}
            | {"filled": ", ".join(self._factors.filled_in(sheet.legs, at, at + days - 1))}
            for at in history.worst_runs(profits, days, count)
        )

    def stressed_es(self) -> pd.Series:
        """Its one-day 97.5% ES over the 250 stored days in a row that make that largest."""
        return pd.Series(figures.stressed_rows(self._factors, [self._positions])[0])

    def change_since(self, earlier: "Book") -> pd.DataFrame:
        """By level: the parts of the change in VaR since an earlier book, which sum to it."""
        if earlier.currency != self.currency:
            raise InputError("the two books have different currencies")
        days = earlier._factors.outlook.day, self._factors.outlook.day
        was, now = (
            one._held._replace(lots=[*one._held.lots, *one._trades]) for one in (earlier, self)
        )
        lots = changes.carried(self._valuer, was, now, days)
        carried = self._valuer.value(lots, self.currency, days[1], was.counted(days[0]), self._key)
        for one in earlier, self:
            one._factors.check({own.leg for own in (*carried, *self._positions)}, self._key)
        both = np.array([one.risk()["var_money"] for one in (earlier, self)])
        step = changes.Step(earlier._positions, carried, self._positions, both)
        parts = changes.explain(earlier._factors, self._factors, [step])[:, 0].T
        return pd.DataFrame(parts, pd.Index(LEVELS, name="level"), [*CAUSES])

    @cached_property
    def _positions(self) -> list[Position]:
        day, value = self._factors.outlook.day, self._valuer.value
        held = value(self._held.lots, self.currency, day, self._held.counted(day), self._key)
        return held + value([*self._trades], self.currency, day, day, self._key)

    @cached_property
    def _measured(self) -> figures.Measured:
        found = next(figures.measure(self._factors, [self._positions]))
        self._tell(filter(None, [found.replaced]))
        return found

    def _tell(self, replacements: Iterable[Replacement]) -> None:
        for one in replacements:
            _log.warning("%s: %s", one._replace(book=self._key).subject, one.text)

    @cached_property
    def _sheet(self) -> Sheet:
        return figures.sheet_of([self._positions])

    @cached_property
    def _past(self) -> Moves:
        return self._factors.past(self._sheet)

    def _with_positions(self) -> figures.Measured:
        if not self._positions:
            raise InputError(f"{self._key}: it holds nothing on {self._factors.outlook.day}")
        return self._measured
