"""VaR and ES over several days, each checked against the plain estimate and the horizon before."""

from collections.abc import Mapping, Sequence

import numpy as np

from spillwatch.estimators import plain
from spillwatch.estimators.books import Array
from spillwatch.estimators.books.tails import var_and_es
from spillwatch.estimators.risk.levels import LEVELS, TAILS
from spillwatch.monitor.books import figures
from spillwatch.monitor.books.factors import Factors
from spillwatch.monitor.books.figures import Measured, Rows
from spillwatch.records import Replacement

Found = tuple[Rows, list[Replacement]]


def of_markets(factors: Factors, days: Sequence[int], paths: Mapping[int, Array]) -> Found:
    """One day is the published forecast itself."""
    outlook, live = factors.outlook, np.flatnonzero(factors.outlook.live).tolist()
    shorter = outlook.rest["figures"][:, : 2 * len(LEVELS)].reshape(-1, 2, len(LEVELS))
    found, replacements = {1: shorter}, list[Replacement]()
    for horizon in sorted(paths):
        own = var_and_es(paths[horizon], TAILS).swapaxes(0, 1)
        band = factors.plain_sizes.figures(horizon)
        causes = plain.faults(own, band, shorter)
        kept = np.where(np.array(causes, bool)[:, None, None], band.plain, own)
        found[horizon] = shorter = np.maximum(kept, shorter)
        replacements += (
            Replacement.of(horizon, causes[row], own[row], shorter[row])._replace(
                market=outlook.markets[row]
            )
            for row in live
            if causes[row]
        )
    rows = [
        {"market": outlook.markets[row], "days": horizon, "level": level, "var": var, "es": es}
        for row in live
        for horizon in days
        for level, var, es in zip(LEVELS, *found[horizon][row], strict=True)
    ]
    return rows, replacements


def of_books(
    factors: Factors, books: Sequence[Measured], days: Sequence[int], paths: dict[int, Array]
) -> list[Found]:
    """For each, its `Measured.risk` over those days. No position is traded."""
    sheet = figures.sheet_of([book.positions for book in books])
    legs, later = sheet.indices(factors.outlook.markets), factors.later(sheet, paths)
    profits = {horizon: moves.profits(sheet.values, legs) for horizon, moves in later.items()}
    return [
        _of_book(book, days, {horizon: own[row] for horizon, own in profits.items()})
        for row, book in enumerate(books)
    ]


def _of_book(book: Measured, days: Sequence[int], profits: Mapping[int, Array]) -> Found:
    values, places = book.netted
    shorter = figures.risk_of(book.profit, values)
    found, replacements = {1: shorter}, []
    for horizon in sorted(profits):
        own = figures.risk_of(profits[horizon], values)
        money, before = own[None, 2:], shorter[None, 2:]
        if replaced := book.yardstick.check(money, values[None], places, horizon, before)[1][0]:
            ranked = book.yardstick.profits(values, places, horizon, len(book.profit))
            own = figures.risk_of(ranked, values)
        found[horizon] = shorter = np.maximum(own, shorter)
        if replaced:
            replacements.append(
                replaced._replace(plain_var=shorter[2, -1], plain_es=shorter[3, -1])
            )
    rows = [{"days": horizon} | row for horizon in days for row in figures.as_rows(found[horizon])]
    return rows, replacements
