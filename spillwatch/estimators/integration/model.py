"""The model's unknowns, priors and data.

A centred return is y_it = β_it·f_t + μ_it (eq. 1). The factor f and each μ are AR(1), with shocks
whose log variance is a random-walk ``trend`` plus an AR(1) ``transitory`` part. In the paper's
terms the trend is log σ² + 2h̄, and the transitory part 2h̃. A ``burst`` is added to both.

The factor is one more series after the markets, with returns of 0 and a loading of -1. Its
residual is then f itself, and every block treats it as it treats a market's μ.
"""

from typing import NamedTuple

import numpy as np

from spillwatch.estimators.kernels.lanes import Array, to_blocks

# The variances of steps are in the paper's unit: of the log of a standard deviation.
PARAMETERS = ("ar", "sigma2", "sigma2_trend", "persistence", "sigma2_transitory", "sigma2_loading")
AR, SIGMA2, TREND, PERSISTENCE, TRANSITORY, LOADING = range(len(PARAMETERS))


class Priors(NamedTuple):
    """Table 1. A normal has a mean and a variance.

    A variance has a belief about its root, and that belief's strength as a share of the periods.
    The variance for ``persistence`` is in units of the transitory shocks' variance, as in (B-18).
    Taken plainly it lets that part near a unit root, where it cannot be told from the trend.
    """

    ar: tuple[float, float] = (0.0, 0.0625)
    persistence: tuple[float, float] = (0.8, 0.25)
    sigma: tuple[float, float] = (3.0, 0.01)
    sigma_factor: tuple[float, float] = (1.0, 0.01)
    sigma_trend: tuple[float, float] = (0.01, 0.1)
    sigma_transitory: tuple[float, float] = (0.05, 0.1)
    sigma_loading: tuple[float, float] = (0.01, 0.1)
    first_loading: tuple[float, float] = (0.0, 1000.0)
    burst: tuple[float, int] = (0.0, 0)  # the chance that one begins, and the longest; see `bursts`


def inverse_gamma(prior: tuple[float, float], periods: int) -> tuple[float, float]:
    """The shape and scale. Those that give Table 1's percentiles are half of what its text says."""
    shape = 0.5 * prior[1] * periods
    return shape, shape * prior[0] ** 2


class State(NamedTuple):
    """One draw. The paths are (blocks, periods, 8)."""

    parameters: Array  # (blocks, parameters, 8)
    trend: Array
    transitory: Array
    loading: Array
    factor: Array  # (periods,)
    burst: Array


class Data(NamedTuple):
    """(blocks, periods, 8), with 0 where a return is missing."""

    returns: Array
    weight: Array  # 1 where there is a return, and for the factor
    link: Array  # 1 where the period before has one too
    share: Array  # of each market's cell in the mean loading, which is 1


def prepare(returns: Array) -> Data:
    """From centred ``returns``, (periods, markets), with NaN where missing."""
    seen = np.isfinite(returns)
    weight = np.column_stack([seen, np.ones(len(seen), bool)])
    link = weight & np.roll(weight, 1, axis=0)
    link[0] = False
    share = seen / (seen.sum(axis=0) * seen.shape[1])
    values, share = (np.pad(one, ((0, 0), (0, 1))) for one in (np.nan_to_num(returns), share))
    return Data(*(to_blocks(one.astype(np.float32)) for one in (values, weight, link, share)))
