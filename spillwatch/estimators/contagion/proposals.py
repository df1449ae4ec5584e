"""Proposals for the Metropolis moves. They are tuned between runs, and fixed during each.

``steps`` is ``(blocks, rows, 8)``. For each series it holds four Cholesky factors for random
walks, stored row by row, and then a map of where its (γ, q, p) tend to lie: a mixture of `MODES`
Student t's. It is zero in lanes that hold no series, which therefore stay where they start.
"""

from collections.abc import Callable

import numpy as np

from spillwatch.estimators.contagion.model import GAMMA, NU, PHI, SIGMA2, SIGMA2_LOADING, P, Q
from spillwatch.estimators.kernels.lanes import Array, to_blocks

# The first rows for log ν; log σ²_ω; (2 artanh φ, log σ²); and (log γ, logit q, logit p).
TAIL_STEP, LOADING_STEP, DYNAMICS_STEPS, REGIME_STEPS, FIRST_MODE = 0, 1, 2, 5, 11
_FIRST_GUESS = (0.3, 0.4, 0.4, -0.2, 0.2, 0.2, 0.2, 0.5, 0.0, 0.0, 0.4)
_SMALLEST_VARIANCE = 0.03**2  # so that a move that was stuck can come loose again

# A mode's rows are its weight, its centre and its Cholesky factor. γ is in units of the average
# full loading. The last mode is broad, and finds what the burn-in missed.
MODES, MODE_ROWS, MODE_FREEDOM = 5, 10, 5.0
_BROAD = np.array([0.1, -0.8, 3.0, 0.0, 0.8, 0.5, 2.0, 0.0, 0.0, 0.4])
_FITTING_ROUNDS, _MOST_POINTS = 12, 1500
_TUNING_ROUNDS = (0.1, 0.25, 0.5, 1.0)  # shares of the burn-in after which steps are tuned
_FEWEST_TO_TUNE, _HELD = 50, 50  # sweeps


def first_steps(series: int) -> Array:
    """Steps to start burn-in with."""
    modes = np.tile([1 / MODES, *_BROAD[1:]], MODES)
    return to_blocks(np.tile(np.append(_FIRST_GUESS, modes)[:, None], series))


def burn_in(series: int, sweeps: int, run: Callable[[int, Array], Array]) -> Array:
    """Spend ``sweeps`` sweeps on tuning. ``run`` makes so many with some steps, and gives draws.

    The first hold γ. While the volatilities are still flat, a turbulent month looks like
    a huge, lasting regime; the loadings then bend to cancel it, and the chain is caught there.
    """
    steps, done = first_steps(series), min(_HELD, sweeps // 20)
    if done:
        run(done, steps * (np.arange(steps.shape[1]) < REGIME_STEPS)[:, None])
    for share in _TUNING_ROUNDS:
        if length := round(share * sweeps) - done:
            draws, done = run(length, steps), done + length
            steps = tuned_steps(draws) if length >= _FEWEST_TO_TUNE else steps
    return steps


def tuned_steps(draws: Array) -> Array:
    """Steps suited to ``draws``, (chains, draws, parameters, series)."""
    value = np.moveaxis(draws.astype(np.float64), (2, 3), (0, 1))

    def odds(probability: Array) -> Array:
        probability = np.clip(probability, 1e-7, 1 - 1e-7)
        return np.asarray(np.log(probability / (1 - probability)))

    excess = value[GAMMA] * (1 - value[Q]) / np.maximum(2 - value[Q] - value[P], 1e-7)
    jump = np.maximum(value[GAMMA], 1e-7) / (1 + excess[:-1].mean(axis=0))
    groups = (
        np.log(value[None, NU]),
        1.4 * np.log(value[None, SIGMA2_LOADING]),  # little else narrows its spread
        np.array([odds(0.5 + 0.5 * value[PHI]), np.log(value[SIGMA2])]),
    )
    regimes = _modes(np.array([np.log(jump), odds(value[Q]), odds(value[P])]))
    return to_blocks(np.concatenate([*map(_walk, groups), regimes]))


def _walk(group: Array) -> Array:
    """The rows of a random walk for ``group``, (size, series, chains, draws)."""
    size, centred = len(group), group - group.mean(axis=-1, keepdims=True)
    covariance = np.einsum("iscd,jscd->sij", centred, centred) / centred[0, 0].size
    # 2.38/√d suits the spread given all else, which is narrower than the spread measured here.
    return np.asarray(_cholesky_rows(covariance).T * 1.8 / np.sqrt(size))


def _modes(group: Array) -> Array:
    """The rows of a walk within a mode, and of a mixture.

    That is fitted by EM, starting from slices of the draws in the order of q.
    """
    points = group.reshape(*group.shape[:2], -1).swapaxes(0, 1)
    points = points[:, None, :, :: -(-points.shape[-1] // _MOST_POINTS)]  # (series, 1, 3, draws)
    fitted, count = MODES - 1, points.shape[-1]
    rank = points[:, :, 1].argsort().argsort()
    share = 1.0 * (rank * fitted // count == np.arange(fitted)[:, None])
    for _ in range(_FITTING_ROUNDS):
        mass = share.sum(axis=-1)[..., None, None] + 1e-9
        centre = points @ share[..., None] / mass
        gap = points - centre
        # A few imagined draws keep a mode from shrinking onto a chain that was stuck.
        scatter = (gap * share[:, :, None]) @ gap.swapaxes(2, 3) + 3 * 0.2**2 * np.eye(3)
        covariance = scatter / (mass + 3)
        distance = np.sum(gap * (np.linalg.inv(covariance) @ gap), axis=2)
        score = np.log(mass[..., 0] / np.sqrt(np.linalg.det(covariance))[..., None]) - distance / 2
        share = np.exp(score - score.max(axis=1, keepdims=True))
        share /= share.sum(axis=1, keepdims=True)
    weight = (1 - _BROAD[0]) * mass[..., 0] / count
    rows = np.concatenate([weight, centre[..., 0], _cholesky_rows(covariance)], axis=-1)
    walk = _cholesky_rows(np.sum(weight[..., None] * covariance, axis=1))
    return np.hstack([walk, rows.reshape(len(rows), -1), np.tile(_BROAD, (len(rows), 1))]).T


def _cholesky_rows(covariance: Array) -> Array:
    size = covariance.shape[-1]
    cholesky = np.linalg.cholesky(covariance + _SMALLEST_VARIANCE * np.eye(size))
    return np.asarray(cholesky[..., *np.tril_indices(size)])
