"""Summaries of MCMC draws, with the convergence checks of Vehtari and others (2021)."""

import numpy as np

from spillwatch.estimators.kernels.lanes import Array

_FEWEST_DRAWS = 4


def summarise(draws: Array) -> dict[str, Array]:
    """Mean, sd, 5% and 95% points, R-hat and bulk ESS of ``draws``, (chains, draws, quantities).

    R-hat is rank-normalised and split, so a single chain is compared with itself. It and the
    ESS are NaN where they cannot be computed: under four draws, or a quantity that never moved.
    """
    from arviz_stats.base import array_stats  # slow to import

    draws = draws.astype(np.float64)
    pooled = draws.reshape(-1, draws.shape[-1])
    rhat, ess = np.full((2, draws.shape[-1]), np.nan)
    moving = np.ptp(pooled, axis=0) > 0
    if draws.shape[1] >= _FEWEST_DRAWS and moving.any():
        varied = draws[..., moving]
        half = draws.shape[1] // 2
        split = varied if len(draws) > 1 else np.concatenate([varied[:, :half], varied[:, -half:]])
        with np.errstate(divide="ignore", invalid="ignore"):
            rhat[moving] = array_stats.rhat(split, chain_axis=0, draw_axis=1)
            ess[moving] = array_stats.ess(varied, chain_axis=0, draw_axis=1, method="bulk")
    low, high = np.quantile(pooled, [0.05, 0.95], axis=0)
    return {
        "mean": pooled.mean(axis=0),
        "sd": pooled.std(axis=0),
        "q05": low,
        "q95": high,
        "rhat": rhat,
        "ess": ess,
    }
