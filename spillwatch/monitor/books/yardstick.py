"""The plain estimate for books and their groups, in money, and the last check against it."""

from collections.abc import Sequence

import numpy as np

from spillwatch.estimators import plain
from spillwatch.estimators.books import Array
from spillwatch.estimators.books.moves import NONE, tamed
from spillwatch.monitor.books.factors import Factors, Sheet
from spillwatch.monitor.books.valuation import Position
from spillwatch.records import LARGEST_MOVE, Replacement

_RISKLESS = 1e-7  # of the gross value, as for cash: under it a figure is rounding


class Yardstick:
    """For a sheet's legs. ``values`` are (books, ``places``), netted, with a place for each leg."""

    def __init__(self, factors: Factors, sheet: Sheet) -> None:
        legs, recent = sheet.indices(factors.outlook.markets), factors.past(sheet, recent=True)
        self._returns = (100 * recent.logs(legs)).clip(-LARGEST_MOVE, LARGEST_MOVE)
        self._markets, self._rows = factors.plain_sizes, legs[:, 0]
        self._seen = plain.sizes(recent.markets.clip(-LARGEST_MOVE, LARGEST_MOVE))[1]
        self._sizes = plain.sizes(self._returns)[1]
        self._places = {leg: place for place, leg in enumerate(sheet.legs)}

    def places(self, positions: Sequence[Position]) -> Array:
        """Each one's leg."""
        return np.array([self._places[one.leg] for one in positions], int)

    def check(
        self, figures: Array, values: Array, places: Array, days: int, shorter: Array | None = None
    ) -> tuple[Array, list[Replacement | None]]:
        """The figures that may be published, and for each book what was replaced, if anything."""
        sizes = self._band(values, places, days)
        band = plain.Band(*(plain.figures_of(_profits(one, values, plain.tail())) for one in sizes))
        largest = np.maximum(np.abs(figures), band.least).max(axis=(1, 2))
        riskless = largest <= _RISKLESS * np.abs(values).sum(axis=1)
        causes = np.where(riskless, "", plain.faults(figures, band, shorter))
        found = np.where((causes != "")[:, None, None], band.plain, figures)
        return found, [
            Replacement.of(days, cause, own, new) if cause else None
            for cause, own, new in zip(causes.tolist(), figures, found, strict=True)
        ]

    def profits(self, values: Array, places: Array, days: int, count: int) -> Array:
        """One book's, equally likely and ascending."""
        size = self._band(values[None], places, days).plain
        return np.asarray(_profits(size, values[None], plain.shocks(count))[0])

    def slopes(self, values: Array, places: Array) -> Array:
        """Each leg's share of one book's variance, for a unit of money in it."""
        returns, weights = self._returns[places], plain.weights(self._returns.shape[1])[0]
        shared = returns @ (values @ returns * weights) / weights.sum()
        slopes = shared + values * self._unseen(places, 1)
        return np.asarray(slopes / (values @ slopes or 1))

    def _unseen(self, places: Array, days: int) -> Array:
        """The squared size that the filled-in days lack, as after a suspension or in one."""
        more = np.maximum(self._markets.sizes(days).plain ** 2 - days * self._seen**2, 0)
        return np.where(self._rows[places] == NONE, 0, more[self._rows[places]])

    def _band(self, values: Array, places: Array, days: int) -> plain.Band:
        """Sizes in percent of the gross. The most is that of positions which all lose together."""
        shares = values / (np.abs(values).sum(axis=1, keepdims=True) + 1e-300)
        least, own = plain.sizes(shares @ self._returns[places]) * np.sqrt(days)
        unseen = self._unseen(places, days)
        most = np.abs(shares) @ np.sqrt(days * self._sizes[places] ** 2 + unseen)
        return plain.Band(least, np.sqrt(own**2 + shares**2 @ unseen), most)


def _profits(sizes: Array, values: Array, shocks: Array) -> Array:
    """As if the gross were in one market: long, or if any position is short, short."""
    side = np.where((values < 0).any(axis=1), -1.0, 1.0)[:, None]
    gross = np.abs(values).sum(axis=1, keepdims=True)
    return np.asarray(side * gross * np.expm1(tamed(side * sizes[:, None] * shocks) / 100))
