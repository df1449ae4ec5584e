"""The figures of any number of books at once, which the cycle publishes and a what-if repeats."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from spillwatch.estimators.books import Array, history
from spillwatch.estimators.books.moves import NONE, Moves, hedged
from spillwatch.estimators.books.tails import var_and_es
from spillwatch.estimators.risk.levels import CUTS, LEVELS, TAILS
from spillwatch.monitor.books.factors import Factors, Sheet
from spillwatch.monitor.books.outlook import Outlook
from spillwatch.monitor.books.valuation import Position

_MOST_LOST = 0.9999  # of the gross value; a short book can lose more, which has no logarithm
Rows = list[dict[str, Any]]


class Measured(NamedTuple):
    """One book on its scenarios. ``legs`` and ``values`` have a row for each position."""

    positions: Sequence[Position]
    moves: Moves
    legs: Array
    values: Array
    profit: Array

    def tail_losses(self, legs: Array) -> Array:
        """(levels, positions): the mean loss in the ES's scenarios, if they had these ``legs``."""
        counts = np.rint(TAILS * len(self.profit)).astype(int)
        worst = np.argpartition(self.profit, counts.max())[: counts.max()]
        returns = self.moves.simple(legs, worst[np.argsort(self.profit[worst])])
        means = np.array([returns[:, :count].mean(axis=1, dtype=float) for count in counts])
        return np.asarray(-self.values * means)

    def currency_losses(self, losses: Array) -> Array:
        """The part of those `tail_losses` that is due to exchange rates."""
        if (self.legs[:, 1:] == NONE).all():
            return np.zeros_like(losses)
        return np.asarray(losses - self.tail_losses(hedged(self.legs)))

    def groups(self, column: str, level: float, losses: Array) -> Rows:
        """Each group's own VaR and ES, and its part of the book's ES."""
        labels, at = (
            np.array([p.labels.get(column, "") for p in self.positions]),
            LEVELS.index(level),
        )
        values = self.values * (labels == (names := np.unique(labels))[:, None])
        risk = var_and_es(self.moves.profits(values, self.legs), TAILS[[at]])[..., 0]
        return [
            {"grouped_by": column, "name": name, "level": level, "value": own.sum()}
            | {"var_money": var, "es_money": es, "es_part": losses[at, labels == name].sum()}
            for name, own, var, es in zip(names.tolist(), values, *risk, strict=True)
        ]


def sheet_of(books: Sequence[Sequence[Position]]) -> Sheet:
    """A row for each."""
    return Sheet([[(one.leg, one.value) for one in book] for book in books])


def measure(factors: Factors, books: Sequence[Sequence[Position]]) -> Iterator[Measured]:
    """One product of matrices serves all the books."""
    outlook, sheet = factors.outlook, sheet_of(books)
    moves, legs = factors.tomorrow(sheet), sheet.indices(outlook.markets)
    places = {leg: place for place, leg in enumerate(sheet.legs)}
    for book, profit in zip(books, moves.profits(sheet.values, legs), strict=True):
        own = legs[[places[one.leg] for one in book]]
        found = Measured(book, moves, own, np.array([one.value for one in book]), profit)
        if (
            outlook.own_scenarios
            and book
            and (own[:, 0] != NONE).all()
            and (own[:, 1:] == NONE).all()
        ):
            columns, own[:, 0] = np.unique(own[:, 0], return_inverse=True)
            alone = moves._replace(markets=outlook.own_scenarios(columns))
            found = found._replace(moves=alone, profit=alone.profits(found.values[None], own)[0])
        yield found


def gross_of(positions: Sequence[Position]) -> float:
    """The sum of the positions' sizes, once those that move alike are netted."""
    return float(np.abs(sheet_of([positions]).values).sum())


def in_percent(profit: Array, gross: float) -> Array:
    """As a log return on the gross value, so a book of one market has that market's figures."""
    return np.asarray(100 * np.log1p(np.maximum(profit / (gross or 1), -_MOST_LOST)))


def risk_rows(profit: Array, gross: float) -> Rows:
    """By level: VaR and ES, in percent and in money."""
    count = len(profit)
    worst = np.partition(profit, edge := round(TAILS.max() * count))[: edge + 1].astype(float)
    tails = TAILS * count / len(worst)
    figures = *var_and_es(in_percent(worst, gross), tails), *var_and_es(worst, tails)
    names = "level", "var", "es", "var_money", "es_money"
    return [dict(zip(names, row, strict=True)) for row in zip(LEVELS, *figures, strict=True)]


def quantiles(profit: Array, gross: float) -> list[float]:
    """Of the book's return, in percent."""
    ranked, counts = np.sort(profit), np.rint(CUTS * len(profit)).astype(int)
    found: list[float] = in_percent(ranked[[counts - 1, counts]], gross).mean(axis=0).tolist()
    return found


def market_horizons(outlook: Outlook, days: Sequence[int], paths: Mapping[int, Array]) -> Rows:
    """One day is the published forecast itself."""
    found = {horizon: var_and_es(one, TAILS) for horizon, one in paths.items()}
    found[1] = (
        outlook.rest["figures"][:, : 2 * len(LEVELS)].reshape(-1, 2, len(LEVELS)).swapaxes(0, 1)
    )
    return [
        {"market": outlook.markets[row], "days": horizon, "level": level, "var": var, "es": es}
        for row in np.flatnonzero(outlook.live).tolist()
        for horizon in days
        for level, var, es in zip(LEVELS, *found[horizon][:, row], strict=True)
    ]


def horizon_rows(
    factors: Factors, books: Sequence[Sequence[Position]], paths: dict[int, Array]
) -> list[Rows]:
    """For each book, `risk_rows` over each of the paths' horizons. No position is traded."""
    sheet, found = sheet_of(books), [Rows() for _ in books]
    legs, sizes = sheet.indices(factors.outlook.markets), np.abs(sheet.values).sum(axis=1)
    for days, moves in factors.later(sheet, paths).items():
        for rows, profit, gross in zip(
            found, moves.profits(sheet.values, legs), sizes, strict=True
        ):
            rows += ({"days": days} | row for row in risk_rows(profit, gross))
    return found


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
