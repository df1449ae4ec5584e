"""The VAR with constant coefficients: its lags, and its estimate with HAC errors.

``returns`` is (periods, markets), with NaN where missing. A period is used if it and all its lags
are complete.
"""

from typing import NamedTuple

import numpy as np

from spillwatch.estimators.kernels.lanes import Array

ROWS_A_COEFFICIENT, FEWEST_ROWS = 5, 36
_COLLINEAR = 1e-6  # the standardised design's least singular value, over its largest


class Unfit(ValueError):
    """These returns admit no VAR. The message says why."""


class Constant(NamedTuple):
    """Least squares. A column is a market's equation: its intercept, and then lag by lag."""

    coefficients: Array
    errors: Array  # Newey and West's
    design: Array  # (rows, coefficients)
    residuals: Array  # (rows, markets)
    adjusted_r2: Array


def lagged(returns: Array, lags: int) -> tuple[Array, Array]:
    """From period ``lags`` on: the regressors with a column of ones, and which rows are used."""
    columns = (returns[lags - lag : len(returns) - lag] for lag in range(1, lags + 1))
    design = np.column_stack([np.ones(max(len(returns) - lags, 0)), *columns])
    return design, np.isfinite(design).all(axis=1) & np.isfinite(returns[lags:]).all(axis=1)


def choose_lags(returns: Array, most: int) -> int:
    """From 1 to ``most`` or what the sample bears, by Schwarz's criterion on the same rows."""
    markets = returns.shape[1]
    most = min(most, len(returns) - 1)
    while most > 1 and lagged(returns, most)[1].sum() < _rows_needed(markets, most):
        most -= 1
    design, targets = _checked(returns, max(most, 1))

    def criterion(lags: int) -> float:
        used = design[:, : 1 + lags * markets]
        residuals = targets - used @ np.linalg.lstsq(used, targets)[0]
        spread = np.linalg.slogdet(residuals.T @ residuals)[1]
        return float(spread + np.log(len(used)) / len(used) * lags * markets**2)

    return min(range(1, most + 1), key=criterion)


def estimate(returns: Array, lags: int) -> Constant:
    """The errors' bandwidth is that of Newey and West (1994)."""
    from arch.covariance.kernel import Bartlett

    design, targets = _checked(returns, lags)
    rows, size = design.shape
    coefficients = np.linalg.lstsq(design, targets)[0]
    residuals, bread = targets - design @ coefficients, np.linalg.inv(design.T @ design)
    errors = np.empty_like(coefficients)
    for market, residual in enumerate(residuals.T):
        scores = design * residual[:, None]
        scale = scores.std(axis=0)  # so that the bandwidth does not depend on the unit
        meat = (
            np.asarray(Bartlett(scores / scale, center=False, force_int=True).cov.long_run) * rows
        )
        errors[:, market] = np.sqrt(np.diag(bread @ (meat * np.outer(scale, scale)) @ bread))
    unexplained = residuals.var(axis=0) / targets.var(axis=0) * (rows - 1) / (rows - size)
    return Constant(coefficients, errors, design, residuals, 1 - unexplained)


def _rows_needed(markets: int, lags: int) -> int:
    return max(FEWEST_ROWS, ROWS_A_COEFFICIENT * (1 + lags * markets))


def _checked(returns: Array, lags: int) -> tuple[Array, Array]:
    needed, enough = _rows_needed(returns.shape[1], lags), len(returns) > lags
    design, used = lagged(returns, lags) if enough else (returns, np.zeros(0, bool))
    if used.sum() < needed:
        raise Unfit(f"it has {used.sum()} of the {needed} complete periods needed")
    design, targets = design[used], returns[lags:][used]
    both = np.column_stack([design, targets])
    sizes = np.linalg.svd(both / np.maximum(np.linalg.norm(both, axis=0), 1e-300), compute_uv=False)
    if sizes[-1] < _COLLINEAR * sizes[0]:
        raise Unfit(
            "its design is singular: a market's returns are constant, or follow exactly from "
            "the others' or from their own past"
        )
    return design, targets
