"""Why each book's VaR has moved since the day before."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from spillwatch.estimators.books import Array
from spillwatch.estimators.books.changes import Day, causes
from spillwatch.estimators.books.moves import Moves
from spillwatch.estimators.risk.levels import TAILS
from spillwatch.monitor.books.factors import Factors, Sheet
from spillwatch.monitor.books.figures import sheet_of
from spillwatch.monitor.books.positions import Held
from spillwatch.monitor.books.valuation import Position, Valuer
from spillwatch.records import Lot


class Step(NamedTuple):
    """One book, from one day to the next."""

    before: Sequence[Position]
    carried: Sequence[Position]  # the same at the new prices
    now: Sequence[Position]
    figures: Array  # the two days' VaRs, by level


def carried(valuer: Valuer, before: Held, now: Held, days: tuple[date, date]) -> list[Lot]:
    """Yesterday's lots, as they would be given today if nothing had been traded.

    An amount of money that has changed is taken to have moved with its market first. One that has
    not changed is taken as it stands.
    """
    totals: tuple[defaultdict[object, float], ...] = defaultdict(float), defaultdict(float)
    for own, held in zip(totals, (before, now), strict=True):
        for lot in held.lots:
            own[lot.name, lot.currency] += lot.amount
    return [
        lot
        if lot.in_units or totals[0][lot.name, lot.currency] == totals[1][lot.name, lot.currency]
        else lot._replace(amount=lot.amount * valuer.growth(lot.name, *days))
        for lot in before.lots
    ]


def explain(before: Factors, now: Factors, steps: Sequence[Step]) -> Array:
    """As `causes`. Both days must have a forecast for every leg."""
    sheet = sheet_of([book for step in steps for book in step[:3]])
    markets = sorted({leg.market for leg in sheet.legs} - {""})
    values = sheet.values.reshape(len(steps), 3, -1).swapaxes(0, 1)
    figures = np.array([step.figures for step in steps]).swapaxes(0, 1)
    days = _day(before, sheet, markets), _day(now, sheet, markets)
    return causes(days, sheet.indices(markets), values, figures, TAILS)


def _day(factors: Factors, sheet: Sheet, markets: Sequence[str]) -> Day:
    places = {market: row for row, market in enumerate(factors.outlook.markets)}

    def own(moves: Moves) -> Moves:
        rows = np.empty((len(markets), moves.markets.shape[1]), np.float32)
        for row, market in zip(rows, markets, strict=True):
            row[:] = moves.markets[places[market]]
        return Moves(rows, moves.rates.astype(np.float32))

    return Day(own(factors.tomorrow(sheet)), own(factors.tomorrow(sheet, calm=True)))
