"""The posterior's weight in the pool, from the FZ0 loss that each weight would have had."""

import numpy as np

from spillwatch.estimators.kernels.lanes import Array
from spillwatch.estimators.risk.levels import TAILS
from spillwatch.estimators.risk.statistics import fz0_loss

WEIGHTS = np.linspace(0, 1, 11)
NO_LOSSES = np.zeros(len(WEIGHTS))
_PRIOR_WEIGHT, _PRIOR_DEVIATION = 0.5, 0.1
_HALF_LIFE = 1000  # days
_MOST_REGRET = 5.0  # between two weights on one return, so that one bad tick decides nothing


def after(losses: Array, risk: Array, returns: Array) -> Array:
    """Each weight's discounted loss above the least, once a day's ``returns`` are in.

    ``risk`` is what each foresaw, (weights, VaR and ES, levels, markets). A NaN does not count.
    """
    daily = fz0_loss(returns, risk[:, 0], risk[:, 1], TAILS[:, None]).mean(axis=1)
    regret = np.minimum(daily - daily.min(axis=0), _MOST_REGRET)
    counted = np.isfinite(regret).all(axis=0)
    losses = 0.5 ** (1 / _HALF_LIFE) * losses + regret[:, counted].sum(axis=1) / max(
        counted.sum(), 1
    )
    return np.asarray(losses - losses.min())


def weight(losses: Array) -> float:
    """The posterior mean, with a day's mean loss taken as minus a log likelihood."""
    logs = -losses - ((WEIGHTS - _PRIOR_WEIGHT) / _PRIOR_DEVIATION) ** 2 / 2
    return float(np.average(WEIGHTS, weights=np.exp(logs - logs.max())))
