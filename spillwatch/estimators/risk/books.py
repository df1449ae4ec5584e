"""A book's VaR, ES and contributions from joint scenarios, each position revalued exactly."""

from typing import NamedTuple

import numpy as np

from spillwatch.estimators.books.tails import in_percent
from spillwatch.estimators.kernels.lanes import Array
from spillwatch.estimators.risk.levels import CUTS, TAILS


class BookRisk(NamedTuple):
    """By level. Losses are positive; percentages are as `in_percent` gives them."""

    var: Array
    es: Array
    var_money: Array
    es_money: Array
    contributions: Array  # (levels, positions): in money, summing to ``es_money``
    quantiles: Array  # of the book's return, in percent


def profits(values: Array, returns: Array) -> Array:
    """Each position's profit; ``returns`` are (positions, scenarios), as log percentages."""
    return np.asarray(values[:, None] * np.expm1(returns / 100))


def points(ranked: Array) -> tuple[Array, Array, Array]:
    """The VaRs, the ESs and the quantiles of ascending, equally likely returns."""
    counts = np.rint(TAILS * len(ranked)).astype(int)
    es = -np.array([ranked[:count].mean() for count in counts])
    return -_between(ranked, TAILS), es, _between(ranked, CUTS)


def _between(ranked: Array, probabilities: Array) -> Array:
    counts = np.rint(probabilities * len(ranked)).astype(int)
    return np.asarray((ranked[counts - 1] + ranked[counts]) / 2)


def measure(values: Array, returns: Array) -> BookRisk:
    """From equally likely scenarios, of which each tail must hold a whole number."""
    parts = profits(values, returns)
    profit = parts.sum(axis=0)
    order, counts = np.argsort(profit), np.rint(TAILS * len(profit)).astype(int)
    var, es, quantiles = points(in_percent(profit[order], values))
    contributions = -np.array([parts[:, order[:count]].mean(axis=1) for count in counts])
    money = -_between(profit[order], TAILS), contributions.sum(axis=1)
    return BookRisk(var, es, *money, contributions, quantiles)
