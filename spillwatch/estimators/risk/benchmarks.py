"""The forecasts that a desk already has, each from one series' own past."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtri

from spillwatch.estimators.kernels.lanes import Array
from spillwatch.estimators.risk.levels import CUTS, TAILS
from spillwatch.estimators.risk.skew_t import SkewT

FEWEST_RETURNS = 50  # before the first forecast
_WINDOW, _DECAY = 250, 0.94
# Given the returns and the positions at which to estimate anew, a row for each return from the
# first of those on: three VaRs, three ESs, and the quantiles at `CUTS`.
Benchmark = Callable[[Array, list[int]], Array]


def forecast_rows(centre: Any, scale: Array, var: Array, es: Array, quantiles: Array) -> Array:
    """A row for each ``scale``, from the standardised shock's tail points and quantiles."""
    points = centre + scale[:, None] * np.concatenate([var, es, quantiles])
    points[:, : 2 * len(TAILS)] *= -1
    return np.asarray(points)


def historical(returns: Array, starts: list[int]) -> Array:
    """The last 250 returns, as they fell."""
    padded = np.concatenate([np.full(_WINDOW, np.nan), returns[:-1]])
    windows = np.sort(sliding_window_view(padded, _WINDOW)[starts[0] :], axis=1)
    count = np.isfinite(windows).sum(axis=1, keepdims=True)
    place = (count - 1) * np.concatenate([TAILS, CUTS])
    low, high = (np.take_along_axis(windows, f(place).astype(int), 1) for f in (np.floor, np.ceil))
    points = low + (high - low) * (place % 1)
    var = points[:, : len(TAILS)]
    es = [np.mean(windows, axis=1, where=windows <= one[:, None]) for one in var.T]
    return np.column_stack([-var, -np.array(es).T, points[:, len(TAILS) :]])


def ewma(returns: Array, starts: list[int]) -> Array:
    """RiskMetrics: a normal with no mean, and a variance that decays by 0.94 a day."""
    variance = [float(np.mean(returns[:FEWEST_RETURNS] ** 2))]
    for value in returns[:-1].tolist():
        variance.append(_DECAY * variance[-1] + (1 - _DECAY) * value**2)
    z = ndtri(TAILS)
    es = -np.exp(-z * z / 2) / (np.sqrt(2 * np.pi) * TAILS)
    return forecast_rows(0.0, np.sqrt(variance[starts[0] :]), z, es, ndtri(CUTS))


def _garch(returns: Array, starts: list[int], asymmetric: bool) -> Array:
    """From ``arch``: a constant mean, estimated at each start on all earlier returns."""
    from arch import arch_model

    rows = []
    for start, stop in zip(starts, [*starts[1:], len(returns)], strict=True):
        unit = max(float(returns[:start].std()), 1e-9)  # the optimiser wants numbers near 1
        dist: Any = "skewt" if asymmetric else "t"
        model = arch_model(returns[:stop] / unit, o=int(asymmetric), dist=dist, rescale=False)
        with warnings.catch_warnings(action="ignore"):
            fitted = model.fit(last_obs=start, disp="off", show_warning=False)
        own = fitted.params
        # arch's own forecast bounds the variance by the whole sample's, which looks ahead.
        variance, shocks = (
            [np.asarray(fitted.conditional_volatility)[start - 1] ** 2],
            returns / unit - own["mu"],
        )
        omega, alpha, gamma, beta = (own.get(name, 0.0) for name in _RECURSION)
        for shock in shocks[start - 1 : stop - 1].tolist():
            variance.append(omega + (alpha + gamma * (shock < 0)) * shock**2 + beta * variance[-1])
        shape = SkewT(0.0, 1.0, own["eta" if asymmetric else "nu"], own.get("lambda", 0.0))
        shape = shape.standardised()
        points = shape.quantile(TAILS), shape.mean_below(TAILS), shape.quantile(CUTS)
        rows.append(forecast_rows(unit * own["mu"], unit * np.sqrt(variance[1:]), *points))
    return np.concatenate(rows)


_RECURSION = ("omega", "alpha[1]", "gamma[1]", "beta[1]")
BENCHMARKS: dict[str, Benchmark] = {
    "historical": historical,
    "ewma": ewma,
    "garch_t": partial(_garch, asymmetric=False),
    "gjr_skewt": partial(_garch, asymmetric=True),
}
