"""One sample's time-varying VAR, what follows from it, and its bands under efficiency.

``returns`` is (periods, markets), with NaN where missing. Results begin at period ``lags``. They
are smoothed, so only the last period's use no later data.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple, Self

import numpy as np

from spillwatch.estimators.efficiency.constant import lagged
from spillwatch.estimators.efficiency.degree import LARGEST, degrees
from spillwatch.estimators.efficiency.smoother import smooth
from spillwatch.estimators.kernels.jit import in_threads
from spillwatch.estimators.kernels.lanes import LANES, Array

Method = Literal["wild", "bootstrap", "monte_carlo"]
NEAR_UNIT_ROOT = 0.95
_BATCH = 16  # blocks of eight samples in one thread's task


class Varying(NamedTuple):
    """The estimate."""

    intercepts: Array  # (markets,)
    coefficients: Array  # (periods, lags, markets, markets): A_{j,t}, a row an equation

    @classmethod
    def of(cls, returns: Array, lags: int, penalty: float) -> Self:
        """See `smoother` for ``penalty``."""
        markets, copies = returns.shape[1], np.repeat(returns[..., None], LANES, axis=2)
        intercepts, found = smooth(copies, lagged(returns, lags)[1], lags, float(penalty))
        by_lag = found[..., 0].reshape(-1, markets, lags, markets).swapaxes(1, 2)
        return cls(intercepts[:, 0], by_lag)

    def responses(self, horizon: int) -> Array:
        """(horizon, periods, markets, markets): each row's return, after a unit shock to a column.

        The coefficients are held at the period's.
        """
        periods, lags, markets, _ = self.coefficients.shape
        found = [np.broadcast_to(np.eye(markets), (periods, markets, markets))]
        for step in range(1, horizon + 1):
            terms = [self.coefficients[:, j] @ found[-1 - j] for j in range(min(step, lags))]
            found.append(np.sum(terms, axis=0))
        return np.array(found)[1:]

    def long_run(self) -> tuple[Array, Array, Array]:
        """The multipliers (I - ΣA)⁻¹, the degree, and where a root is near 1 or beyond.

        There the responses do not die out, so the multipliers are NaN and the degree is capped.
        """
        periods, lags, markets, _ = self.coefficients.shape
        companion = np.tile(np.eye(lags * markets, k=-markets), (periods, 1, 1))
        companion[:, :markets] = self.coefficients.swapaxes(1, 2).reshape(periods, markets, -1)
        gap = np.eye(markets) - self.coefficients.sum(axis=1)
        singular = np.linalg.svd(gap, compute_uv=False)[:, -1] < 1e-9
        multipliers = np.linalg.inv(np.where(singular[:, None, None], np.eye(markets), gap))
        degree = np.linalg.norm(multipliers - np.eye(markets), 2, axis=(1, 2))
        degree = np.where(singular, LARGEST, np.minimum(degree, LARGEST))
        roots = np.abs(np.linalg.eigvals(companion)).max(axis=1)
        flagged = (roots >= NEAR_UNIT_ROOT) | (degree >= LARGEST)
        return np.where(flagged[:, None, None], np.nan, multipliers), degree, flagged


def null_degrees(
    returns: Array,
    lags: int,
    penalty: float,
    method: Method,
    replications: int,
    seed: Sequence[int],
    threads: int,
    last: int,
) -> Array:
    """The degree in the ``last`` periods of samples that cannot be predicted, (last, samples).

    They have this sample's mean and gaps. ``monte_carlo`` is normal with its covariance (A.4),
    ``bootstrap`` redraws its periods (A.5), and ``wild`` flips each period's sign at random.
    """
    (periods, markets), used = returns.shape, lagged(returns, lags)[1]
    complete = returns[np.isfinite(returns).all(axis=1)]
    mean, blocks = complete.mean(axis=0)[:, None], -(-replications // LANES)
    root = np.linalg.cholesky(np.atleast_2d(np.cov(complete.T)))

    def sample(generator: np.random.Generator) -> Array:
        if method == "monte_carlo":
            return np.asarray(mean + root @ generator.normal(size=(periods, markets, LANES)))
        if method == "bootstrap":
            rows = generator.integers(len(complete), size=(periods, LANES))
            return np.ascontiguousarray(complete[rows].swapaxes(1, 2))
        signs = 2 * generator.integers(2, size=(periods, 1, LANES)) - 1
        return np.ascontiguousarray(mean + signs * (returns[..., None] - mean))

    def work(first: int) -> Array:
        generator = np.random.default_rng([*seed, first])
        found = (
            smooth(sample(generator), used, lags, float(penalty))[1]
            for _ in range(min(_BATCH, blocks - first))
        )
        return np.hstack([degrees(one[-last:], markets) for one in found])

    return np.hstack(in_threads(work, range(0, blocks, _BATCH), threads))[:, :replications]
