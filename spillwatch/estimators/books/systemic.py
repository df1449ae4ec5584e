"""What each market loses when the system falls, and the system when that market does.

Scenarios are log returns in percent, a row a market.
"""

import numpy as np

from spillwatch.estimators.books import Array
from spillwatch.estimators.ranking import ranking


def system_of(markets: Array, weights: Array) -> Array:
    """The log return of holding them in these proportions."""
    growth = sum(weight * np.expm1(row / 100) for weight, row in zip(weights, markets, strict=True))
    return np.asarray(100 * np.log1p(growth / weights.sum()))


def mes(markets: Array, system: Array, tail: float) -> tuple[Array, float]:
    """Each one's mean loss in the system's worst scenarios (Acharya and others), and its own."""
    worst = np.argpartition(system, count := round(tail * len(system)))[:count]
    return -markets[:, worst].mean(axis=1, dtype=float), -float(system[worst].mean(dtype=float))


def long_run_mes(beta: Array, fall: float) -> Array:
    """The share of its value that each loses if the system loses the share ``fall``."""
    return np.asarray(-np.expm1(beta * np.log1p(-fall)))


def delta_covar(markets: Array, system: Array, tail: float) -> Array:
    """The system's VaR with a market at its own VaR, less that with it at its median.

    That is Adrian and Brunnermeier's. Each condition takes the scenarios around that point, and
    moves them onto it along the market's slope in its lower half.
    """
    count, reach, found = len(system), round(max(tail, 0.025) * len(system) / 2), []
    centres = round(tail * count), count // 2
    spans = (
        (max(centres[0] - reach, centres[0] // 3), centres[0] + reach),
        (
            centres[1] - 2 * reach,
            centres[1] + 2 * reach,
        ),
    )
    for row in markets:
        order = ranking(row.astype(np.float32))
        own, whole = (one[order[: centres[1]]].astype(float) for one in (row, system))
        slope = np.sum((own - own.mean()) * whole) / (len(own) * own.var() + 1e-30)
        moved = (
            system[near] - slope * (row[near] - row[order[centre]])
            for centre, span in zip(centres, spans, strict=True)
            for near in [order[slice(*span)]]
        )
        distress, usual = (np.partition(one, k := round(tail * len(one)))[k] for one in moved)
        found.append(usual - distress)
    return np.array(found, float)


def srisk(value: Array, debt: Array, loss: Array, ratio: float) -> Array:
    """The capital that a firm would lack, after that `long_run_mes` (Brownlees and Engle)."""
    return np.asarray(ratio * debt - (1 - ratio) * value * (1 - loss))
