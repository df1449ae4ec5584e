"""The figures of any number of books at once, which the cycle publishes and a what-if repeats."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from spillwatch.estimators.books import Array, history
from spillwatch.estimators.books.moves import NONE, Moves, hedged
from spillwatch.estimators.books.tails import in_percent, var_and_es
from spillwatch.estimators.risk.levels import CUTS, LEVELS, TAILS
from spillwatch.ingest.names import name_key
from spillwatch.monitor.books.factors import Factors, Sheet
from spillwatch.monitor.books.outlook import Outlook
from spillwatch.monitor.books.valuation import Position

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

    def groups(self, column: str, level: float, spelled: Iterable[str] = ()) -> Rows:
        """Each group's own VaR and ES, and its part of the book's ES.

        Letter case makes no new group: it is called as in ``spelled``, or as in its first row.
        """
        given, names_by_key = (
            [one.labels.get(column, "") for one in self.positions],
            dict[str, str](),
        )
        for name in *spelled, *given:
            names_by_key.setdefault(name_key(name).rstrip("."), name)
        labels = np.array([names_by_key[name_key(name).rstrip(".")] for name in given])
        at = LEVELS.index(level)
        values = self.values * (labels == (names := np.unique(labels))[:, None])
        risk = var_and_es(self.moves.profits(values, self.legs), TAILS[[at]])[..., 0]
        return [
            {"grouped_by": column, "name": name, "level": level, "value": own.sum()}
            | {"var_money": var, "es_money": es, "es_part": self.losses[at, labels == name].sum()}
            for name, own, var, es in zip(names.tolist(), values, *risk, strict=True)
        ]


def sheet_of(books: Sequence[Sequence[Position]]) -> Sheet:
    """A row for each."""
    return Sheet([[(one.leg, one.value) for one in book] for book in books])


def measure(factors: Factors, books: Sequence[Sequence[Position]]) -> Iterator[Measured]:
    """One pass over the scenarios serves all the books."""
    outlook, sheet = factors.outlook, sheet_of(books)
    for found in _measure(factors.tomorrow(sheet), sheet, sheet.indices(outlook.markets), books):
        is_plain = (found.legs[:, 0] != NONE).all() and (found.legs[:, 1:] == NONE).all()
        if outlook.own_scenarios and found.positions and is_plain:
            legs = (own := sheet_of([found.positions])).indices(outlook.markets)
            columns, legs[:, 0] = np.unique(legs[:, 0], return_inverse=True)
            moves = found.moves._replace(markets=outlook.own_scenarios(columns))
            yield from _measure(moves, own, legs, [found.positions])
        else:
            yield found


def _measure(
    moves: Moves, sheet: Sheet, legs: Array, books: Sequence[Sequence[Position]]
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
        yield Measured(
            book, moves, legs[own], values, profit, *(-values * one[:, own] for one in parts)
        )


def gross_of(positions: Sequence[Position]) -> float:
    """The sum of the positions' sizes, once those that move alike are netted."""
    values: defaultdict[object, float] = defaultdict(float)
    for one in positions:
        values[one.leg] += one.value
    return sum(map(abs, values.values()))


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
