"""The model's form, unknowns and data. Factor 0 is the world's, and the others the regions'.

A return is an intercept, current and lagged loadings on two factors, and an AR(1) residual whose
shocks are GARCH (eqs. 21, 36). Each factor is an autoregression whose mean and variance follow its
own regime (eqs. 14, 15). Before the first period the factors are 0.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from spillwatch.estimators.kernels.lanes import Array, to_blocks

SLOPES = ("intercept", "world", "world_lagged", "region", "region_lagged", "ar")
INTERCEPT, WORLD, WORLD_LAGGED, REGION, REGION_LAGGED, AR = range(len(SLOPES))
GARCH = ("omega", "alpha_1", "alpha_2", "beta_1", "beta_2")
Method = Literal["exact", "h1", "h2"]


class Form(NamedTuple):
    """One specification. The defaults are those of the paper's real data."""

    regions: Sequence[int]  # each market's factor, or 0 for none but the world
    anchors: Sequence[int]  # for each factor, the market whose current loading is 1
    regimes: Sequence[int]  # for each factor
    garch: Sequence[tuple[int, int]]  # each market's P and Q, 1 or 2
    order: int = 3  # of the factors' autoregressions
    lagged: bool = True  # whether there are lagged loadings
    intercepts: bool = False  # markets' own; identified only if the drivers hold no constant
    method: Method = "exact"


class Priors(NamedTuple):
    """The paper's, but for weak proper ones on the factors' variances and the GARCH terms.

    The paper's is flat in the latter. For a given long-run variance that favours a short memory,
    where ω is large and loosely bound, and its bands then miss a persistent truth.
    """

    slope: float = 10.0  # the variance about 0 of intercepts, loadings and the regimes' means
    ar: float = 10.0  # the same, cut to stationary values
    garch: float = 10.0  # the same, cut to positive and stationary values
    variance: tuple[float, float] = (1.5, 1.0)  # inverse gamma
    # The GARCH prior is also times ω, and the gap to a unit root, each to its power here less 1.
    powers: tuple[float, float] = (0.1, 0.5)


class State(NamedTuple):
    """One draw. A factor with fewer regimes than the most uses the first places."""

    slopes: Array  # (blocks, slopes, 8)
    garch: Array  # (blocks, 5, 8)
    factors: Array  # (factors, periods)
    regimes: Array  # (factors, periods)
    means: Array  # (factors, regimes, drivers)
    variances: Array  # (factors, regimes), rising
    dynamics: Array  # (factors, order)
    transitions: Array  # (factors, regimes, regimes)


class Data(NamedTuple):
    """The returns, and the form as arrays."""

    returns: Array  # (blocks, periods, 8), with 0 where missing
    weight: Array  # 1 where there is a return
    link: Array  # 1 where the period before has one too
    drivers: Array  # (periods, drivers): what the factors' means are linear in
    member: Array  # (blocks, factors, 8): 1 for the market's region
    free: Array  # (blocks, slopes, 8): 1 for those that are estimated
    regimes: Array  # (factors,)


def prepare(returns: Array, form: Form, drivers: Array | None) -> Data:
    """From ``returns``, (periods, markets), with NaN where missing. The default driver is 1."""
    seen, regions = np.isfinite(returns), np.array(form.regions)
    link = seen & np.roll(seen, 1, axis=0)
    link[0] = False
    free = np.ones((len(SLOPES), len(regions)), bool)
    free[INTERCEPT] = form.intercepts
    free[[WORLD_LAGGED, REGION_LAGGED]] = form.lagged
    free[[REGION, REGION_LAGGED]] &= regions > 0
    free[WORLD, form.anchors[0]] = free[REGION, list(form.anchors[1:])] = False
    member = (regions == np.arange(len(form.anchors))[:, None]) & (regions > 0)
    values, weight, link, member, free = (
        to_blocks(one.astype(np.float32))
        for one in (np.nan_to_num(returns), seen, link, member, free)
    )
    drivers = np.ones((len(returns), 1)) if drivers is None else np.ascontiguousarray(drivers)
    return Data(values, weight, link, drivers, member, free, np.array(form.regimes))
