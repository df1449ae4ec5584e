"""Newey and West's standard errors for the coefficients' paths.

The paths are linear in the returns. Under Bartlett's kernel, their variance is then the mean square
of what the same least squares makes of each run of residuals alone.
"""

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from spillwatch.estimators.efficiency.constant import lagged
from spillwatch.estimators.efficiency.varying import Varying
from spillwatch.estimators.kernels.lanes import Array

_CELLS = 4_000_000  # that are solved for at once
_STRETCH = 64  # periods at once, where nothing is left to solve


def bandwidth(periods: int) -> int:
    """The lags that count, by their rule of 1994."""
    return int(4 * (periods / 100) ** (2 / 9))


def hac_errors(returns: Array, found: Varying, penalty: float, shown: slice = slice(None)) -> Array:
    """Laid out as its ``coefficients[shown]``. They are of the returns' noise, not of any drift."""
    periods, lags, markets, _ = found.coefficients.shape
    design, used = lagged(returns, lags)
    past, size = np.where(used[:, None], design[:, 1:], 0), lags * markets
    slopes = found.coefficients.swapaxes(1, 2).reshape(periods, markets, size)
    fitted = found.intercepts + np.einsum("tmk,tk->tm", slopes, past)
    residuals = np.where(used[:, None], returns[lags:] - fitted, 0)

    band = np.zeros((size + 1, periods, size))  # of the normal equations, below the diagonal
    for gap in range(size):
        band[gap, :, : size - gap] = past[:, gap:] * past[:, : size - gap]
    band[0] += penalty * np.append(np.full(periods - 1, 2), 1)[:, None]
    band[size] = -penalty
    root = cholesky_banded(band.reshape(size + 1, -1), lower=True), True
    pull = cho_solve_banded(root, past.ravel()).reshape(periods, size)
    shares = used - np.sum(pull * past, axis=1)  # of each return in the intercept
    shares /= shares.sum()

    def solved(units: Array) -> Array:
        return np.asarray(cho_solve_banded(root, units.reshape(len(units), -1).T, False, False).T)

    wanted = np.arange(periods * size).reshape(periods, size)[shown].ravel()
    # The equations are symmetric, so they can be solved for each coefficient or for each return.
    rows = None
    if len(wanted) < periods:
        rows = solved(1.0 * (wanted[:, None] == np.arange(past.size))).reshape(-1, periods, size)
    reach, squares = bandwidth(int(used.sum())), np.zeros((markets, len(wanted)))
    step = max(_CELLS // (periods * size) if rows is None else _STRETCH, 4 * reach)
    for start in range(-reach, periods, step):
        own = np.arange(start, min(start + step, periods) + reach)
        inside = (own >= 0) & (own < periods)
        own = np.where(inside, own, 0)
        if rows is None:
            impulses = np.zeros((len(own), periods, size))
            impulses[np.arange(len(own)), own] = past[own]
            effects = solved(impulses)[:, wanted]
        else:
            effects = np.einsum("wtk,tk->tw", rows[:, own], past[own])
        effects -= np.outer(shares[own], pull.ravel()[wanted])
        for square, errors in zip(squares, residuals[own].T * inside, strict=True):
            runs = sum(np.eye(len(own) - reach, len(own), lag) for lag in range(reach + 1)) * errors
            square += np.sum((runs @ effects) ** 2, axis=0)
    by_lag = np.sqrt(squares / (reach + 1)).reshape(markets, -1, lags, markets)
    return np.asarray(by_lag.transpose(1, 2, 0, 3))
