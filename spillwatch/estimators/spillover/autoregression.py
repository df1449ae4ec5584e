"""A VAR with a constant on many windows at once: plain least squares, or shrunk for a wide panel.

``rows`` are (windows, days, columns): the lags, the latest first, and then the day itself. Each
market counts in units of its own deviation, which changes no share of a variance.
"""

from typing import NamedTuple, Self

import numpy as np

from spillwatch.estimators.books import Array

_COLLINEAR = 1e-9  # the share of a column's variance that the earlier ones leave
_PENALTIES = np.geomspace(0.01, 1000, 16)  # in units of the kernel's mean eigenvalue
_LEAST_SHRINKAGE = 0.05


class Var(NamedTuple):
    """For each window."""

    slopes: Array  # (windows, markets, lags × markets)
    covariance: Array  # of the shocks


def stacked(values: Array, lags: int) -> Array:
    """(days, markets) as rows, from day ``lags`` on."""
    return np.hstack([values[lags - lag : len(values) - lag] for lag in (*range(1, lags + 1), 0)])


def centred(rows: Array, weights: Array | None = None) -> Array:
    """Without the constant, and times the root of each day's weight."""
    if weights is None:
        return np.asarray(rows - rows.mean(axis=1, keepdims=True))
    weights = weights[..., None] / weights.mean(axis=1)[:, None, None]
    return np.asarray((rows - np.mean(rows * weights, axis=1, keepdims=True)) * np.sqrt(weights))


def plain(rows: Array, markets: int) -> tuple[Var, Array]:
    """On `centred` rows. Also which columns follow from earlier ones; such a window is no use."""
    gram, size = rows.swapaxes(1, 2) @ rows, rows.shape[2] - markets
    squares = np.einsum("wii->wi", gram).copy()
    scale = np.tile(np.sqrt(squares[:, size:]) + 1e-100, size // markets + 1)
    gram /= scale[:, :, None] * scale[:, None]
    diagonal = np.einsum("wii->wi", gram)
    diagonal += 1e-3 * _COLLINEAR * (own := np.maximum(diagonal, 1e-6))
    root = np.linalg.cholesky(gram)
    slopes = np.linalg.solve(root[:, :size, :size].swapaxes(1, 2), root[:, size:, :size].mT)
    impact = root[:, size:, size:]
    return Var(slopes.mT, impact @ impact.mT), np.einsum("wii->wi", root) ** 2 < _COLLINEAR * own


class Shrinkage(NamedTuple):
    """How far a wide panel's VAR is drawn in.

    Each market's own lags are plain least squares. What they leave is a ridge regression on all
    lags, and the shocks' correlations are drawn towards those of one factor (Ledoit and Wolf 2003).
    """

    penalty: float
    share: float

    @classmethod
    def of(cls, rows: Array, markets: int) -> Self:
        """For one window's `centred` rows. The penalty best predicts a day that is left out."""
        past, _, rest = _own_lags(rows, markets)
        sizes, directions = np.linalg.eigh(past @ past.T)
        turned, errors = directions.T @ rest, []
        for penalty in (penalties := _PENALTIES * sizes.mean()):
            kept = sizes / (sizes + penalty)
            leverage = directions**2 @ kept + 1 / len(rows)
            errors.append((rest - directions * kept @ turned) / (1 - leverage[:, None]))
        best = int(np.argmin([np.sum(one**2) for one in errors]))
        shocks, sample, target = _correlations(errors[best])
        noise = (shocks**2).T @ shocks**2 / len(rows) - sample**2
        np.fill_diagonal(noise, 0)
        # What the factor explains is as noisy in the target, so only the rest counts.
        left = np.mean(1 - np.abs(target[~np.eye(markets, dtype=bool)])) ** 2
        share = left * noise.sum() / len(rows) / (np.sum((sample - target) ** 2) + 1e-12)
        return cls(float(penalties[best]), float(np.clip(share, _LEAST_SHRINKAGE, 1)))

    def fit(self, rows: Array, markets: int) -> Var:
        """On one window's `centred` rows."""
        past, own, rest = _own_lags(rows, markets)
        inverse = np.linalg.inv(past @ past.T + self.penalty * np.eye(len(rows), dtype=rows.dtype))
        pulls, every = inverse @ rest, np.arange(markets)
        slopes = (pulls.T @ past).reshape(markets, -1, markets)
        slopes[every, :, every] += own
        errors = pulls / np.diag(inverse)[:, None]  # of each day, had it been left out
        sample, target = _correlations(errors)[1:]
        sizes = np.sqrt(np.mean(errors**2, axis=0))
        covariance = (sample + self.share * (target - sample)) * np.outer(sizes, sizes)
        return Var(slopes.reshape(1, markets, -1), covariance[None])


def _own_lags(rows: Array, markets: int) -> tuple[Array, Array, Array]:
    """The standardised lags, each market's slopes on its own, and what those leave."""
    columns = rows.reshape(len(rows), -1, markets) / (rows[:, -markets:].std(axis=0) + 1e-30)
    lags, now = columns[:, :-1].transpose(2, 0, 1), columns[:, -1].T[..., None]
    gram = lags.mT @ lags + 1e-6 * np.eye(lags.shape[2], dtype=rows.dtype)
    own = np.linalg.solve(gram, lags.mT @ now)
    return columns[:, :-1].reshape(len(rows), -1), own[..., 0], (now - lags @ own)[..., 0].T


def _correlations(errors: Array) -> tuple[Array, Array, Array]:
    """The standardised errors, their correlations, and those that their mean alone would give."""
    shocks = errors / (np.sqrt(np.mean(errors**2, axis=0)) + 1e-30)
    sample = shocks.T @ shocks / len(shocks)
    loadings = sample.sum(axis=0) / np.sqrt(sample.sum() + 1e-12)
    target = np.outer(loadings, loadings)
    np.fill_diagonal(target, 1)
    return shocks, sample, target
