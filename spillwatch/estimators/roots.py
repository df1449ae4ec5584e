"""Covariances by their roots. A root has a row a market, and ``root @ root.T`` is the covariance.

What is estimated from a window of days has no more columns than that has days. So in this form, its
cost is in proportion to the markets.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
_ROUNDING = 1e-9  # of a variance of about 1
_SPARE, _PASSES = 16, 3  # further directions that are searched, and the passes over the data


def variances(root: Array) -> Array:
    """The covariance's diagonal."""
    return np.asarray(np.einsum("ij,ij->i", root, root))


def raised(root: Array, least: Array | float) -> Array:
    """With a column of its own for each market whose variance is under the ``least``."""
    lack = least - variances(root)
    rows = np.flatnonzero(lack > _ROUNDING)
    own = np.zeros((len(root), len(rows)))
    own[rows, np.arange(len(rows))] = np.sqrt(lack[rows])
    return np.hstack([root, own])


def triangular(root: Array) -> Array:
    """Cholesky's root of the same covariance, without the columns beyond its rank.

    Unlike eigenvectors it changes little from day to day, and so do the scenarios drawn with it.
    """
    upper = np.asarray(np.linalg.qr(root.T, mode="r"))
    return np.asarray(upper.T * np.where(np.diag(upper) < 0, -1, 1))


def leading(values: Array, count: int) -> Array:
    """About the ``count`` directions in which ``values``, (markets, days), vary most.

    They are orthonormal columns, found as by Halko, Martinsson and Tropp (2011).
    """
    basis = (
        np.random.default_rng(0).standard_normal((len(values), count + _SPARE)).astype(values.dtype)
    )
    for _ in range(_PASSES):
        basis = np.linalg.qr(values @ (values.T @ basis))[0]
    inside = basis.T @ values
    return np.asarray(basis @ np.linalg.eigh(inside @ inside.T)[1][:, -count:])
