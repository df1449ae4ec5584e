"""Carrying particles on by one observation, in plain NumPy."""

import math

import numpy as np

from spillwatch.estimators.kernels.lanes import Array


def resample(log_weights: Array, generator: np.random.Generator) -> Array:
    """Systematic resampling within each row; the result indexes the flattened array."""
    families, size = log_weights.shape
    cumulative = np.exp(log_weights - log_weights.max(axis=1, keepdims=True)).cumsum(axis=1)
    points = (np.arange(size) + generator.random((families, 1))) / size * cumulative[:, -1:]
    chosen = (cumulative[:, None, :-1] <= points[:, :, None]).sum(axis=2)
    return np.ravel(chosen + size * np.arange(families)[:, None])


def draw_factors(
    errors: Array,
    loadings: Array,
    variances: Array,
    prior: tuple[Array, Array, Array],
    generator: np.random.Generator,
) -> tuple[int, Array, float]:
    """One period's factors, when ``errors`` = ``loadings``·factors + N(0, ``variances``).

    ``loadings`` is (markets, factors), and a NaN error is missing. ``prior`` is a mixture: chances,
    and means and variances (cases, factors). Returns a case, the factors, and the log density of
    the errors with both summed out.
    """
    seen = np.isfinite(errors)
    errors, loadings, variances = errors[seen], loadings[seen], variances[seen]
    chances, means, spreads = prior
    weighted = loadings.T / variances
    roots = np.linalg.cholesky(weighted @ loadings + np.eye(len(weighted)) / spreads[:, None])
    scores = np.linalg.solve(roots, (weighted @ errors + means / spreads)[..., None])[..., 0]
    logs = np.log(chances) + 0.5 * np.sum(
        scores**2 - means**2 / spreads - np.log(spreads * np.diagonal(roots, 0, 1, 2) ** 2), axis=1
    )
    mass = np.logaddexp.reduce(logs)
    case = generator.choice(len(logs), p=np.exp(logs - mass))
    factors = np.linalg.solve(roots[case].T, scores[case] + generator.normal(size=len(weighted)))
    own = np.sum(errors**2 / variances + np.log(2 * math.pi * variances))
    return int(case), factors, float(mass - 0.5 * own)
