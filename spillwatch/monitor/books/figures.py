"""The figures of any number of books at once, which the cycle publishes and a what-if repeats."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from spillwatch.estimators import plain
from spillwatch.estimators.books import Array, history
from spillwatch.estimators.books.moves import NONE, Moves, hedged
from spillwatch.estimators.books.tails import in_percent, var_and_es
from spillwatch.estimators.risk.levels import CUTS, LEVELS, TAILS
from spillwatch.monitor.books.factors import Factors, Sheet
from spillwatch.monitor.books.valuation import Position
from spillwatch.monitor.books.yardstick import Yardstick
from spillwatch.records import Replacement

Rows = list[dict[str, Any]]


class Measured(NamedTuple):
    """One book on its scenarios. ``legs`` and ``values`` have a row for each position."""

    positions: Sequence[Position]
    moves: Moves
    legs: Array
    values: Array
    profit: Array
    losses: Array  # (levels, positions): the mean in the ES's scenarios
    currency_losses: Array  # the part of those that is due to exchange rates
    yardstick: Yardstick
    replaced: Replacement | None = None  # if so, ``profit`` and the losses are the plain estimate's

    @property
    def netted(self) -> tuple[Array, Array]:
        """Its values and their places, as the ``yardstick`` takes them."""
        places, own = np.unique(self.yardstick.places(self.positions), return_inverse=True)
        return np.bincount(own, self.values).astype(float), places

    def risk(self) -> Rows:
        """By level: VaR and ES, in percent and in money."""
        return as_rows(risk_of(self.profit, self.netted[0]))

    def quantiles(self) -> list[float]:
        """Of its return, in percent."""
        ranked, counts = np.sort(self.profit), np.rint(CUTS * len(self.profit)).astype(int)
        points = in_percent(ranked[[counts - 1, counts]], self.netted[0]).mean(axis=0)
        return [*map(float, points)]

    def checked(self) -> Self:
        """With the plain estimate, if its figures fail the last check."""
        (values, places), yardstick = self.netted, self.yardstick
        money = risk_of(self.profit, values)[None, 2:]
        if not (replaced := yardstick.check(money, values[None], places, 1)[1][0]):
            return self
        ranked = yardstick.profits(values, places, 1, len(self.profit))
        var, es = var_and_es(ranked, TAILS)
        own = np.searchsorted(places, yardstick.places(self.positions))
        losses = np.outer(es, self.values * yardstick.slopes(values, places)[own])
        return self._replace(
            profit=plain.in_place_of(self.profit, ranked),
            losses=losses,
            currency_losses=np.where((self.legs[:, 1:] == NONE).all(axis=1), 0, np.nan * losses),
            replaced=replaced._replace(plain_var=var[-1], plain_es=es[-1]),
        )


def sheet_of(books: Sequence[Sequence[Position]]) -> Sheet:
    """A row for each."""
    return Sheet([[(one.leg, one.value) for one in book] for book in books])


def measure(factors: Factors, books: Sequence[Sequence[Position]]) -> Iterator[Measured]:
    """One pass over the scenarios serves all the books. Each has been through the last check."""
    outlook, sheet = factors.outlook, sheet_of(books)
    legs, yardstick = sheet.indices(outlook.markets), Yardstick(factors, sheet)
    for found in _measure(factors.tomorrow(sheet), sheet, legs, books, yardstick):
        is_plain = (found.legs[:, 0] != NONE).all() and (found.legs[:, 1:] == NONE).all()
        if outlook.own_scenarios and found.positions and is_plain:
            rows = (own := sheet_of([found.positions])).indices(outlook.markets)
            columns, rows[:, 0] = np.unique(rows[:, 0], return_inverse=True)
            moves = found.moves._replace(markets=outlook.own_scenarios(columns))
            found = next(_measure(moves, own, rows, [found.positions], yardstick))
        yield found.checked()


def _measure(
    moves: Moves,
    sheet: Sheet,
    legs: Array,
    books: Sequence[Sequence[Position]],
    yardstick: Yardstick,
) -> Iterator[Measured]:
    profits, places = (
        moves.profits(sheet.values, legs),
        {leg: at for at, leg in enumerate(sheet.legs)},
    )
    means, foreign = moves.tail_means(legs, profits, TAILS), (legs[:, 1:] != NONE).any(axis=1)
    of_rates = np.zeros_like(means)
    of_rates[..., foreign] = means[..., foreign] - moves.tail_means(
        hedged(legs[foreign]), profits, TAILS
    )
    for book, profit, *parts in zip(books, profits, means, of_rates, strict=True):
        own, values = [places[one.leg] for one in book], np.array([one.value for one in book])
        losses, currency_losses = (-values * one[:, own] for one in parts)
        yield Measured(book, moves, legs[own], values, profit, losses, currency_losses, yardstick)


def gross_of(positions: Sequence[Position]) -> float:
    """The sum of the positions' sizes, once those that move alike are netted."""
    values: defaultdict[object, float] = defaultdict(float)
    for one in positions:
        values[one.leg] += one.value
    return sum(map(abs, values.values()))


def risk_of(profit: Array, values: Array) -> Array:
    """(4, levels): VaR and ES in percent, and in money. ``values`` are netted by leg."""
    count = len(profit)
    worst = np.partition(profit, edge := round(TAILS.max() * count))[: edge + 1].astype(float)
    tails = TAILS * count / len(worst)
    found = np.vstack([var_and_es(in_percent(worst, values), tails), var_and_es(worst, tails)])
    return np.asarray(found + 0.0)  # cash loses 0, and not -0


def as_rows(risk: Array) -> Rows:
    """Those figures, by level."""
    names = "level", "var", "es", "var_money", "es_money"
    return [dict(zip(names, row, strict=True)) for row in zip(LEVELS, *risk, strict=True)]


def stressed_rows(factors: Factors, books: Sequence[Sequence[Position]]) -> Rows:
    """For each book, its one-day 97.5% ES over its worst stored year."""
    sheet, dates, found = sheet_of(books), factors.panel.dates, Rows()
    profits = factors.past(sheet).profits(sheet.values, sheet.indices(factors.outlook.markets))
    for book, profit in zip(books, profits, strict=True):
        es, first, days = history.worst_year(profit)
        names = factors.filled_in({one.leg for one in book}, first, last := first + days - 1)
        period = {"stressed_from": dates[first].date(), "stressed_until": dates[last].date()}
        found.append({"stressed_es": es, **period, "filled": ", ".join(names)})
    return found
