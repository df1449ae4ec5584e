"""Proposals for the Metropolis moves. They are tuned between runs, and fixed during each.

``steps`` is ``(blocks, rows, 8)``. For each series it holds Cholesky factors for random walks,
stored row by row, and for each regime a map of where its (γ, q, p) tend to lie: a mixture of
`MODES` Student t's. It is zero in lanes that hold no series, which therefore stay where they
start. Under the paper's model it ends before `LOW_STEPS`.
"""

from collections.abc import Callable

import numpy as np

from spillwatch.estimators.contagion import model
from spillwatch.estimators.contagion.model import GAMMA, NU, PHI, SIGMA2, SIGMA2_LOADING, P, Q
from spillwatch.estimators.kernels.lanes import Array, to_blocks

# A regime's rows are a walk for (log γ, logit q, logit p), and then its modes. A mode's rows are
# its weight, its centre and its Cholesky factor. γ is in units of the average full loading. The
# last mode is broad, and finds what the burn-in missed.
FIRST_MODE, MODES, MODE_ROWS, MODE_FREEDOM = 6, 5, 10, 5.0
_REGIME_ROWS = FIRST_MODE + MODES * MODE_ROWS
_BROAD_HIGH = np.array([0.1, -0.8, 3.0, 0.0, 0.8, 0.5, 2.0, 0.0, 0.0, 0.4])
_BROAD_LOW = np.array([0.1, -0.6, 3.5, 0.0, 0.8, 0.0, 2.5, 0.0, 0.0, 1.3])

# The first rows for log ν; log σ²_ω; (2 artanh φ, log σ²); the two regimes; the log growth; and the
# scatter's logit φ and log sd, slow and then fast.
TAIL_STEP, LOADING_STEP, DYNAMICS_STEPS, HIGH_STEPS = 0, 1, 2, 5
LOW_STEPS, GROWTH_STEP = HIGH_STEPS + _REGIME_ROWS, HIGH_STEPS + 2 * _REGIME_ROWS
SLOW_STEPS, FAST_STEPS = GROWTH_STEP + 1, GROWTH_STEP + 4
# For `spells`, each regime has its modes again, one more for long spells, which are seldom met and
# hard to leave, and then the mean of log σ²_ω in each.
SPELL_STEPS, SPELL_MODES = FAST_STEPS + 3, MODES + 1
SPELL_ROWS = SPELL_MODES * (MODE_ROWS + 1)
_LONG_HIGH = np.array([0.25, -0.7, 5.3, 3.1, 0.35, 0.0, 1.0, 0.0, 0.6, 0.55])
_LONG_LOW = np.array([0.3, -0.6, 5.1, 3.9, 0.3, 0.0, 1.0, 0.0, 0.6, 0.55])
_LONG_LEVEL = -0.8  # such spells leave less for the loading to do
_FIRST_GUESS, _REGIME_GUESS = (0.3, 0.4, 0.4, -0.2, 0.2), (0.2, 0.2, 0.5, 0.0, 0.0, 0.4)
_SCATTER_GUESS = (0.5, 0.6, 0.0, 0.2, 0.4, 0.0, 0.15)
_SMALLEST_VARIANCE = 0.03**2  # so that a move that was stuck can come loose again
_FITTING_ROUNDS, _MOST_POINTS = 12, 1500
_TUNING_ROUNDS = (0.1, 0.25, 0.5, 1.0)  # shares of the burn-in after which steps are tuned
_FEWEST_TO_TUNE, _HELD = 50, 50  # sweeps


def first_steps(series: int, scatter: bool = False) -> Array:
    """Steps to start burn-in with."""
    high, low = (
        np.append(_REGIME_GUESS, np.tile([1 / MODES, *broad[1:]], MODES))
        for broad in (_BROAD_HIGH, _BROAD_LOW)
    )
    rows = np.concatenate([_FIRST_GUESS, high, *([low, _SCATTER_GUESS] if scatter else [])])
    rows = rows[:, None]
    for own, long in ((high, _LONG_HIGH), (low, _LONG_LOW)) if scatter else ():
        rows = np.vstack([rows, _for_spells(own[:, None], np.zeros((MODES, 1)), long)])
    return to_blocks(np.tile(rows, series))


def _for_spells(steps: Array, levels: Array, long: Array) -> Array:
    """From a regime's rows. The weights are evened out, so that a rare mode is left the sooner."""
    modes = steps[FIRST_MODE:].reshape(MODES, MODE_ROWS, -1).copy()
    weights = np.sqrt(modes[:, 0])
    modes[:, 0] = (1 - long[0]) * weights / weights.sum(axis=0)
    added = np.tile(long[:, None], steps.shape[1])
    return np.vstack([*modes, added, levels, levels[-1] + _LONG_LEVEL])


def burn_in(steps: Array, markets: int, sweeps: int, run: Callable[[int, Array], Array]) -> Array:
    """Spend ``sweeps`` sweeps on tuning. ``run`` makes so many with some steps, and gives draws.

    The first hold γ. While the volatilities are still flat, a turbulent month looks like
    a huge, lasting regime; the loadings then bend to cancel it, and the chain is caught there.
    """
    done, rows = min(_HELD, sweeps // 20), np.arange(steps.shape[1])[:, None]
    if done:
        run(done, steps * ((rows < HIGH_STEPS) | (rows >= GROWTH_STEP)))
    for share in _TUNING_ROUNDS:
        if length := round(share * sweeps) - done:
            draws, done = run(length, steps), done + length
            steps = tuned_steps(draws, markets) if length >= _FEWEST_TO_TUNE else steps
    return steps


def tuned_steps(draws: Array, markets: int) -> Array:
    """Steps suited to ``draws``, (chains, draws, parameters, series)."""
    value = np.moveaxis(draws, (2, 3), (0, 1))
    scatter = len(value) > model.PAPER_PARAMETERS

    def log(row: int) -> Array:
        return np.asarray(np.log(np.maximum(value[row], 1e-7), dtype=float))

    def odds(row: int, low: float = 0.0, high: float = 1.0) -> Array:
        share = np.clip((value[row].astype(float) - low) / (high - low), 1e-7, 1 - 1e-7)
        return np.asarray(np.log(share / (1 - share)))

    def excess(size: int, q: int, p: int) -> Array:
        share = (1 - value[q]) / np.maximum(2 - value[q] - value[p], 1e-7)
        return np.asarray((value[size] * share)[:markets].mean(axis=0))

    high, low = (GAMMA, Q, P), (model.DROP, model.Q_LOW, model.P_LOW)
    unit = np.log(np.maximum(1 + excess(*high) - (excess(*low) if scatter else 0), 1e-7))

    def regime(rows: tuple[int, int, int], broad: Array) -> tuple[Array, Array]:
        point = np.array([log(rows[0]) - unit, odds(rows[1]), odds(rows[2])])
        return _modes(point, log(SIGMA2_LOADING), broad)

    high_steps, high_levels = regime(high, _BROAD_HIGH)
    parts = [
        _walk(log(NU)[None]),
        _walk(1.4 * log(SIGMA2_LOADING)[None]),  # little else narrows its spread
        _walk(np.array([odds(PHI, -1, 1), log(SIGMA2)])),
        high_steps,
    ]
    if scatter:
        slow = odds(model.PHI_SLOW, *model.SLOW_RANGE), log(model.SD_SLOW)
        fast = odds(model.PHI_FAST, *model.FAST_RANGE), log(model.SD_FAST)
        low_steps, low_levels = regime(low, _BROAD_LOW)
        parts += [low_steps, _walk(log(model.GROWTH)[None])]
        parts += [_walk(np.array(slow)), _walk(np.array(fast))]
        parts += [_for_spells(high_steps, high_levels, _LONG_HIGH)]
        parts += [_for_spells(low_steps, low_levels, _LONG_LOW)]
    return to_blocks(np.concatenate(parts))


def _walk(group: Array) -> Array:
    """The rows of a random walk for ``group``, (size, series, chains, draws)."""
    size, centred = len(group), group - group.mean(axis=-1, keepdims=True)
    covariance = np.einsum("iscd,jscd->sij", centred, centred) / centred[0, 0].size
    # 2.38/√d suits the spread given all else, which is narrower than the spread measured here.
    return np.asarray(_cholesky_rows(covariance).T * 1.8 / np.sqrt(size))


def _modes(group: Array, level: Array, broad: Array) -> tuple[Array, Array]:
    """The rows of a walk within a mode and of a mixture; and the mean of ``level`` in each mode.

    The mixture is fitted by EM, starting from slices of the draws in the order of q.
    """
    points = group.reshape(*group.shape[:2], -1).swapaxes(0, 1)
    spacing = -(-points.shape[-1] // _MOST_POINTS)
    points = points[:, None, :, ::spacing]  # (series, 1, 3, draws)
    level = level.reshape(len(level), 1, -1)[..., ::spacing]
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
    weight = (1 - broad[0]) * mass[..., 0] / count
    rows = np.concatenate([weight, centre[..., 0], _cholesky_rows(covariance)], axis=-1)
    walk = _cholesky_rows(np.sum(weight[..., None] * covariance, axis=1))
    overall = level.mean(axis=-1)
    levels = ((share * level).sum(axis=-1) + overall) / (share.sum(axis=-1) + 1)
    steps = np.hstack([walk, rows.reshape(len(rows), -1), np.tile(broad, (len(rows), 1))])
    return steps.T, np.hstack([levels, overall]).T


def _cholesky_rows(covariance: Array) -> Array:
    size = covariance.shape[-1]
    cholesky = np.linalg.cholesky(covariance + _SMALLEST_VARIANCE * np.eye(size))
    return np.asarray(cholesky[..., *np.tril_indices(size)])
