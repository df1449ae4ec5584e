"""A book's tail: its size, each position's part in it, and the trade that shrinks it most."""

from typing import NamedTuple

import numpy as np

from spillwatch.estimators.books import Array
from spillwatch.estimators.books.moves import Moves

_MOST_LOST = 1 - 1e-12  # of the gross value, for want of a logarithm of 0
_LOG_UP_TO = 0.5  # of the gross value, for a book that can lose more than that value
_BAND = 0.3  # of the tail, to each side of the VaR: the scenarios that show its slope
_GOLDEN, _STEPS = (5**0.5 - 1) / 2, 24
_CANDIDATES = 8  # hedges that are searched, of those that take most off the variance


def var_and_es(profits: Array, tails: Array) -> Array:
    """(2, ..., tails) of the last axis, as positive losses. Each tail holds a whole number."""
    counts = np.rint(tails * profits.shape[-1]).astype(int)
    worst = np.sort(np.partition(profits, counts.max())[..., : counts.max() + 1]).astype(float)
    var = (worst[..., counts - 1] + worst[..., counts]) / 2
    return -np.array([var, worst.cumsum(axis=-1)[..., counts - 1] / counts])


def in_percent(profit: Array, values: Array) -> Array:
    """As a log return on the gross value, so a book of one market has that market's figures.

    A book with a short can lose more than its gross value. Beyond half of that, each further
    percent of it counts as one.
    """
    share = np.asarray(profit, float) / (np.abs(values).sum() or 1)
    if not (values < 0).any():
        return np.asarray(100 * np.log1p(np.maximum(share, -_MOST_LOST)))
    logged = np.maximum(share, -_LOG_UP_TO)
    return np.asarray(100 * (np.log1p(logged) + share - logged))


class Sensitivity(NamedTuple):
    """By position. The marginals are for one more unit of money."""

    marginal_var: Array  # times the values, they sum to the VaR
    marginal_es: Array
    incremental_var: Array  # what the book's figure would fall by without the position
    incremental_es: Array


def sensitivity(moves: Moves, legs: Array, values: Array, tail: float) -> Sensitivity:
    """The VaR's slope is the mean loss in the scenarios around it."""
    profit, tails = moves.profits(values[None], legs)[0], np.array([tail])
    order, count = np.argsort(profit), round(tail * len(profit))
    whole, reach = var_and_es(profit, tails)[:, 0], round(_BAND * count)
    slopes = -moves.simple(legs, order[count - reach : count + reach]).mean(axis=1, dtype=float)
    slopes *= whole[0] / (values @ slopes) if values @ slopes else 0.0
    without = [
        var_and_es(profit - value * moves.simple(leg[None])[0], tails)[:, 0]
        for leg, value in zip(legs, values, strict=True)
    ]
    marginal_es = -moves.simple(legs, order[:count]).mean(axis=1, dtype=float)
    return Sensitivity(slopes, marginal_es, *(whole - np.array(without)).T)


def best_hedges(moves: Moves, legs: Array, profit: Array, tail: float) -> list[tuple[int, float]]:
    """Rows of ``legs``, each with the amount of it that leaves the least ES. The best is first."""
    centred, tails, starts = profit - profit.mean(), np.array([tail]), []
    for row, leg in enumerate(legs):
        own = moves.simple(leg[None])[0]
        if (variance := own.var()) > 0:
            shared = float(own @ centred) / len(own)
            starts.append((-(shared**2) / variance, row, -shared / variance, variance))
    found = []
    for _, row, start, variance in sorted(starts)[:_CANDIDATES]:
        own, reach = moves.simple(legs[[row]])[0], float(profit.std() / np.sqrt(variance))

        def left(amount: float, own: Array = own) -> float:
            return float(var_and_es(profit + amount * own, tails)[1, 0])

        low, high = start - reach, start + reach  # the ES is convex in the amount
        for _ in range(_STEPS):
            lower, upper = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
            low, high = (low, upper) if left(lower) < left(upper) else (lower, high)
        found.append((left(amount := float(low + high) / 2), row, amount))
    return [(row, amount) for _, row, amount in sorted(found)]
