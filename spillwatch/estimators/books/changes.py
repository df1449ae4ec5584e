"""Why a book's VaR moved: from yesterday's figure to today's, one cause at a time."""

from typing import NamedTuple

import numpy as np

from spillwatch.estimators.books import Array
from spillwatch.estimators.books.moves import Moves
from spillwatch.estimators.books.tails import var_and_es

CAUSES = ("prices", "trades", "volatility", "correlation", "contagion")


class Day(NamedTuple):
    """One day's scenarios, with rows that mean the same on both days."""

    full: Moves
    calm: Moves  # with no market in high exposure


def causes(
    days: tuple[Day, Day], legs: Array, values: Array, figures: Array, tails: Array
) -> Array:
    """(causes, books, tails), which sum to the change in the published ``figures``.

    ``values`` are (3, books, legs): yesterday's, those at today's prices, and today's. ``figures``
    are yesterday's and today's VaRs, (2, books, tails). Prices and then trades are measured on
    yesterday's scenarios. The calm ones then get today's means and deviations, and then today's
    dependence and shape. Contagion is the change in what the high regime adds. If the model was
    fitted anew in between, that counts as volatility.
    """

    def var(moves: Moves, held: Array) -> Array:
        return np.asarray(var_and_es(moves.profits(held, legs), tails)[0])

    (before, now), today = days, values[2]
    old = var(before.full, values[0])
    carried = var(before.full, values[1]) if (values[1] != values[0]).any() else old
    traded = var(before.full, today) if (today != values[1]).any() else carried
    was_calm, is_calm = var(before.calm, today), var(now.calm, today)
    resized = var(Moves(*map(_resized, before.calm, now.calm)), today)
    contagion = (var(now.full, today) - is_calm) - (traded - was_calm)
    found = np.array([carried - old, traded - carried, 0 * old, is_calm - resized, contagion])
    found[2] = figures[1] - figures[0] - found.sum(axis=0)
    return found


def _resized(rows: Array, like: Array) -> Array:
    found = np.empty_like(rows)
    for new, row, other in zip(found, rows, like, strict=True):
        new[:] = other.mean() + (row - row.mean()) * (other.std() / (row.std() + 1e-12))
    return found
