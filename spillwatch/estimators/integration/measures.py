"""What a draw says of each market and period, and averages that are taken draw by draw."""

import numpy as np

from spillwatch.estimators.integration.model import AR, State
from spillwatch.estimators.kernels.lanes import Array, from_blocks


def variance(state: State, markets: int, trend: bool) -> Array:
    """Of each μ and then of the factor, (periods, series); with ``trend``, from that alone."""
    logs = state.trend if trend else state.trend + state.transitory + state.burst
    ar = state.parameters[:, None, AR].astype(np.float32)
    return from_blocks(np.exp(logs) / (1 - ar**2), markets + 1)


def integration(state: State, markets: int, trend: bool) -> Array:
    """The common share of each market's variance: eq. 10, or with ``trend`` eq. 11."""
    variances = variance(state, markets, trend)
    common = from_blocks(state.loading, markets) ** 2 * variances[:, -1:]
    return np.asarray(common / (common + variances[:, :-1]))


def group_mean(draws: Array, members: Array) -> Array:
    """The mean of ``draws`` (draws, periods, markets) over ``members`` (periods, markets).

    It is NaN in a period without members.
    """
    count = members.sum(axis=1, keepdims=True)
    weights = np.where(count > 0, members / np.maximum(count, 1), np.nan)
    return np.asarray(np.einsum("dtm,tm->dt", draws, weights.astype(draws.dtype)))


def period_mean(draws: Array, periods: Array) -> Array | None:
    """The mean of ``draws`` (draws, periods) over those of the ``periods`` that have a value."""
    chosen = periods & np.isfinite(draws[0])
    return draws[:, chosen].mean(axis=1) if chosen.any() else None
