"""A VAR with a constant on many windows at once: plain least squares, or shrunk for a wide panel.

``rows`` are (windows, days, columns): the lags, the latest first, and then the day itself. Each
market counts in units of its own deviation, which changes no share of a variance.
"""

from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from spillwatch.estimators.books import Array

_COLLINEAR = 1e-9  # the share of a column's variance that the earlier ones leave
_PENALTIES = np.geomspace(0.01, 1000, 16)  # in units of the kernel's mean eigenvalue
_LEAST_SHRINKAGE, _MOST_LINKS = 0.05, 3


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


def moving_products(rows: Array, length: int) -> Array:
    """Those of the `centred` columns, for every run of ``length`` of the (days, columns)."""
    rows = rows - rows[:length].mean(axis=0)
    count, sums = len(rows) + 1 - length, np.cumsum(np.insert(rows, 0, 0, axis=0), axis=0)
    shifted = rows[length:], rows[: count - 1]  # what each later run gains, and what it loses
    means = (sums[length:] - sums[:count]) / np.sqrt(length)
    gained, lost = np.stack([*shifted, means[1:], means[:-1]], axis=2), np.array([1, -1, -1, 1])
    found = np.empty((count, rows.shape[1], rows.shape[1]))
    np.matmul(gained, (gained * lost).mT, out=found[1:])
    found[0] = rows[:length].T @ rows[:length]
    for earlier, later in pairwise(found):
        later += earlier
    return found


def plain(gram: Array, markets: int) -> tuple[Var, Array]:
    """From the products of `centred` rows, which are used up.

    Also which columns follow from earlier ones; such a window is no use.
    """
    size = gram.shape[2] - markets
    squares = np.einsum("wii->wi", gram).copy()
    scale = np.tile(np.sqrt(squares[:, size:]) + 1e-100, size // markets + 1)
    gram *= np.einsum("wi,wj->wij", 1 / scale, 1 / scale)
    diagonal = np.einsum("wii->wi", gram)
    diagonal += 1e-3 * _COLLINEAR * (own := np.maximum(diagonal, 1))
    root = np.linalg.cholesky(gram)
    slopes = np.linalg.solve(root[:, :size, :size].swapaxes(1, 2), root[:, size:, :size].mT)
    impact = root[:, size:, size:]
    return Var(slopes.mT, impact @ impact.mT), np.einsum("wii->wi", root) ** 2 < _COLLINEAR * own


class Shrinkage(NamedTuple):
    """How far a wide panel's VAR is drawn in.

    Each market's own lags are plain least squares, as are a few links that chance cannot explain.
    What they leave is a ridge regression on all lags. The shocks' correlations are drawn towards
    those of one factor (Ledoit and Wolf 2003).
    """

    penalty: float
    share: float
    links: list[tuple[Array, Array]]  # columns of the lags, and the markets that they move

    @classmethod
    def of(cls, rows: Array, markets: int) -> Self:
        """For one window's `centred` rows. The penalty best predicts a day that is left out."""
        past, _, rest = _own_lags(rows, markets)
        links = _find_links(_apart(past, markets)[0], rest)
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
        return cls(float(penalties[best]), float(np.clip(share, _LEAST_SHRINKAGE, 1)), links)

    def fit(self, rows: Array, markets: int) -> Var:
        """On one window's `centred` rows."""
        past, own, rest = _own_lags(rows, markets)
        linked = np.zeros((markets, past.shape[1] // markets, markets), rows.dtype)
        apart, loadings = _apart(past, markets) if self.links else (past, past)
        for columns, moved in self.links:
            slope, (lag, sender) = _take_off(apart, rest, columns, moved), divmod(columns, markets)
            linked[moved, lag] -= (slope * loadings[lag, sender] / markets)[:, None]
            linked[moved, lag, sender] += slope
        inverse = np.linalg.inv(past @ past.T + self.penalty * np.eye(len(rows), dtype=rows.dtype))
        pulls, every = inverse @ rest, np.arange(markets)
        slopes = (pulls.T @ past).reshape(linked.shape) + linked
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


def _apart(past: Array, markets: int) -> tuple[Array, Array]:
    """Each lag less its regression on that lag's mean over the markets, and those slopes."""
    by_lag = past.reshape(len(past), -1, markets)
    mean = by_lag.mean(axis=2, keepdims=True)
    loadings = np.sum(by_lag * mean, axis=0) / np.sum(mean**2, axis=0)
    return (by_lag - loadings * mean).reshape(past.shape), loadings


def _find_links(apart: Array, rest: Array) -> list[tuple[Array, Array]]:
    """Each market's strongest, while White's t² passes a bound for so many tries."""
    found, bound = [], 2 * np.log(apart.shape[1] * rest.shape[1])
    for _ in range(_MOST_LINKS):
        scores = (apart.T @ rest) ** 2 / ((apart**2).T @ rest**2 + 1e-30)
        if not (moved := np.flatnonzero(scores.max(axis=0) > bound)).size:
            break
        found.append((scores.argmax(axis=0)[moved], moved))
        _take_off(apart, rest, *found[-1])
    return found


def _take_off(apart: Array, rest: Array, columns: Array, moved: Array) -> Array:
    """Those links' slopes. What they explain leaves ``rest``."""
    own = apart[:, columns]
    slope = np.sum(own * rest[:, moved], axis=0) / np.sum(own**2, axis=0)
    rest[:, moved] -= own * slope
    return np.asarray(slope)


def _correlations(errors: Array) -> tuple[Array, Array, Array]:
    """The standardised errors, their correlations, and those that their mean alone would give."""
    shocks = errors / (np.sqrt(np.mean(errors**2, axis=0)) + 1e-30)
    sample = shocks.T @ shocks / len(shocks)
    loadings = sample.sum(axis=0) / np.sqrt(sample.sum() + 1e-12)
    target = np.outer(loadings, loadings)
    np.fill_diagonal(target, 1)
    return shocks, sample, target
