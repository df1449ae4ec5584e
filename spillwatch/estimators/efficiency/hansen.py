"""Hansen's (1992) tests that a VAR's parameters are constant (the paper's A.1)."""

import math
from typing import NamedTuple

import numpy as np

from spillwatch.estimators.efficiency.constant import Constant
from spillwatch.estimators.kernels.lanes import Array

_TERMS = 8192
_ROWS_A_PARAMETER = 2  # the joint statistic cannot exceed rows/π², so it needs room


class Tests(NamedTuple):
    """The single statistics are for each equation's coefficients, then the covariances by row."""

    single: Array
    joint: float | None  # None if there are too few periods for so many parameters


def tests(fit: Constant) -> Tests:
    """Each single statistic has one degree of freedom, and the joint one has their number."""
    rows, markets = fit.residuals.shape
    first, second = np.tril_indices(markets)
    products = fit.residuals[:, first] * fit.residuals[:, second]
    slopes = (fit.residuals[:, :, None] * fit.design[:, None, :]).reshape(rows, -1)
    scores = np.column_stack([slopes, products - products.mean(axis=0)])
    scores /= np.linalg.norm(scores, axis=0)
    single, joint = np.mean(scores.cumsum(axis=0) ** 2, axis=0), None
    if rows >= _ROWS_A_PARAMETER * len(single) and np.linalg.matrix_rank(scores) == len(single):
        joint = float(np.sum(np.linalg.qr(scores)[0].cumsum(axis=0) ** 2) / rows)
    return Tests(single, joint)


def p_value(statistic: Array | float, freedom: int) -> Array:
    """Under the limit law Σ_k χ²/(kπ)², to an absolute 1e-9.

    Its characteristic function is (z/sinh z)^(freedom/2) with z² = -2it, and is inverted by the
    midpoint rule (Davies 1973).
    """
    reach = freedom / 6 + 10 * math.sqrt(freedom / 45) + 5  # beyond which no mass is left
    halves = np.arange(_TERMS) + 0.5
    points = halves * (2 * math.pi / reach)
    z = np.sqrt(-2j * points)
    logs = 0.5 * freedom * (np.log(2 * z) - z - np.log(1 - np.exp(-2 * z)))
    phases = np.multiply.outer(np.minimum(statistic, reach), points)
    terms = np.exp(logs.real) * np.sin(logs.imag - phases) / (math.pi * halves)
    return np.asarray(np.clip(0.5 + terms.sum(axis=-1), 0, 1))
