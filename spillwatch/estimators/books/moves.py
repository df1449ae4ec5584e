"""From the moves of markets and exchange rates to the profits of positions."""

from typing import NamedTuple

import numpy as np

from spillwatch.estimators.books import Array

NONE, _ALL = -1, slice(None)
_DOUBLING = 100 * np.log(2)
_BLOCK = 32  # legs at a time, so that a wide book needs little memory


class Moves(NamedTuple):
    """Log returns in percent, with a column for each scenario or past day.

    A *leg* is a row of three indices, each of which may be `NONE`: a market, an exchange rate that
    adds to its return, and one that a hedge takes off again.
    """

    markets: Array
    rates: Array

    def simple(self, legs: Array, columns: Array | slice = _ALL) -> Array:
        """Each leg's simple return, as a fraction."""
        return np.expm1(logs := self.logs(legs, columns), out=logs)

    def logs(self, legs: Array, columns: Array | slice = _ALL) -> Array:
        """Each leg's log return, as a fraction."""
        logs = np.zeros((len(legs), self.markets[:0, columns].shape[1]), self.markets.dtype)
        for row, (market, plus, minus) in zip(logs, legs.tolist(), strict=True):
            if market != NONE:
                row[:] = self.markets[market, columns]
            if plus != NONE:
                row += self.rates[plus, columns]
            if minus != NONE:
                row -= self.rates[minus, columns]
            row /= 100
        return logs

    def tail_means(self, legs: Array, profits: Array, tails: Array) -> Array:
        """(books, tails, legs): each leg's mean simple return where a book's profit is worst."""
        counts = np.rint(tails * profits.shape[1]).astype(int)
        worst = np.array([np.argpartition(own, counts[::-1])[: counts.max()] for own in profits])
        found = np.empty((len(profits), len(tails), len(legs)))
        for start in range(0, len(legs), _BLOCK):
            returns = np.ascontiguousarray(self.simple(legs[start : start + _BLOCK]).T, float)
            weights = (np.arange(counts.max()) < counts[:, None]) / counts[:, None]
            for means, own in zip(found, worst, strict=True):
                means[:, start : start + _BLOCK] = weights @ returns.take(own, 0)
        return found

    def profits(self, values: Array, legs: Array) -> Array:
        """``values`` are (books, legs), in money. The result has a row for each book."""
        found = np.zeros((len(values), self.markets.shape[1]), self.markets.dtype)
        for start in range(0, len(legs), _BLOCK):
            own = slice(start, start + _BLOCK)
            if (books := np.flatnonzero(values[:, own].any(axis=1))).size:
                block = values[books, own].astype(found.dtype) @ self.simple(legs[own])
                found[slice(None) if len(books) == len(values) else books] += block
        return found


def tamed(scenarios: Array) -> Array:
    """Simulated log returns in percent, with prices that grow only linearly beyond a doubling.

    The exponential of a fat tail has no mean, so a few scenarios would decide a short's ES.
    """
    if not (scenarios.size and np.nanmax(scenarios) > _DOUBLING):
        return scenarios
    found, beyond = scenarios.copy(), scenarios > _DOUBLING
    found[beyond] = _DOUBLING + 100 * np.log1p((scenarios[beyond] - _DOUBLING) / 100)
    return found


def hedged(legs: Array) -> Array:
    """The same legs without any exchange rate."""
    return np.column_stack([legs[:, 0], np.full((len(legs), 2), NONE)])
