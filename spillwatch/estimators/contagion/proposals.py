"""Step sizes for the Metropolis moves. They are tuned in burn-in and fixed from then on.

``steps`` is ``(blocks, 10, 8)``: for each series, three Cholesky factors stored row by row. It is
zero in lanes that hold no series, which therefore stay where they start.
"""

import numpy as np
from scipy.special import logit

from spillwatch.estimators.contagion.model import GAMMA, NU, PHI, SIGMA2, P, Q, to_blocks
from spillwatch.estimators.kernels.lanes import Array

# The first rows of the factors for log ν; (2 artanh φ, log σ²); and (log γ, logit q, logit p).
TAIL_STEP, DYNAMICS_STEPS, REGIME_STEPS = 0, 1, 4
_FIRST_GUESS = (0.3, 0.4, -0.2, 0.2, 0.2, 0.2, 0.5, 0.0, 0.0, 0.4)
_SMALLEST_VARIANCE = 0.03**2  # so that a move that was stuck can come loose again


def first_steps(series: int) -> Array:
    """Steps to start burn-in with."""
    return to_blocks(np.tile(np.array(_FIRST_GUESS)[:, None], series))


def tuned_steps(draws: Array) -> Array:
    """Steps scaled to the spread of ``draws``, (chains, draws, parameters, series)."""
    value = np.moveaxis(draws.astype(np.float64), (2, 3), (0, 1))

    def odds(probability: Array) -> Array:
        return np.asarray(logit(np.clip(probability, 1e-7, 1 - 1e-7)))

    groups = (
        [np.log(value[NU])],
        [odds(0.5 + 0.5 * value[PHI]), np.log(value[SIGMA2])],
        [np.log(np.maximum(value[GAMMA], 1e-7)), odds(value[Q]), odds(value[P])],
    )
    rows = []
    for group in groups:
        size = len(group)
        centred = np.stack(group) - np.mean(group, axis=-1, keepdims=True)
        covariance = np.einsum("iscd,jscd->sij", centred, centred) / centred[0, 0].size
        cholesky = np.linalg.cholesky(covariance + _SMALLEST_VARIANCE * np.eye(size))
        # 2.38/√d suits the spread given all else, which is narrower than the spread measured here.
        rows.append(cholesky[:, *np.tril_indices(size)].T * 1.8 / np.sqrt(size))
    return to_blocks(np.concatenate(rows))
