"""From the moves of markets and exchange rates to the profits of positions."""

from typing import NamedTuple

import numpy as np

from spillwatch.estimators.books import Array

NONE = -1
_BLOCK = 32  # legs at a time, so that a wide book needs little memory


class Moves(NamedTuple):
    """Log returns in percent, with a column for each scenario or past day.

    A *leg* is a row of three indices, each of which may be `NONE`: a market, an exchange rate that
    adds to its return, and one that a hedge takes off again.
    """

    markets: Array
    rates: Array

    def simple(self, legs: Array, columns: Array | None = None) -> Array:
        """Each leg's simple return, as a fraction."""
        count = self.markets.shape[1] if columns is None else len(columns)
        logs = np.zeros((len(legs), count), self.markets.dtype)
        sources = (self.markets, 1), (self.rates, 1), (self.rates, -1)
        for rows, (source, sign) in zip(legs.T, sources, strict=True):
            if (has := rows != NONE).any():
                own = source[rows[has]] if columns is None else source[np.ix_(rows[has], columns)]
                logs[slice(None) if has.all() else has] += own if sign > 0 else -own
        logs /= 100
        return np.expm1(logs, out=logs)

    def profits(self, values: Array, legs: Array) -> Array:
        """``values`` are (books, legs), in money. The result has a row for each book."""
        found = np.zeros((len(values), self.markets.shape[1]), self.markets.dtype)
        for start in range(0, len(legs), _BLOCK):
            own = slice(start, start + _BLOCK)
            if (books := np.flatnonzero(values[:, own].any(axis=1))).size:
                block = values[books, own].astype(found.dtype) @ self.simple(legs[own])
                found[slice(None) if len(books) == len(values) else books] += block
        return found


def hedged(legs: Array) -> Array:
    """The same legs without any exchange rate."""
    return np.column_stack([legs[:, 0], np.full((len(legs), 2), NONE)])
