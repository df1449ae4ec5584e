"""Whole paths that a checkpoint does not keep, from running its chains on."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spillwatch.estimators.contagion.chains import Chains
from spillwatch.estimators.contagion.data import Data, new_scratch, series_count
from spillwatch.estimators.contagion.factor import set_exposure, set_residual
from spillwatch.estimators.contagion.groups import set_net
from spillwatch.estimators.contagion.model import (
    AR,
    DROP,
    GAMMA,
    GROUP_LOADING,
    GROWTH,
    LAG,
    NU,
    State,
)
from spillwatch.estimators.contagion.structure import Structure
from spillwatch.estimators.kernels.lanes import Array, from_blocks

ROUNDS, SPACING = 50, 10  # draws of each chain, and the sweeps between them
WINDOW = 100  # days of a rolling correlation, centred


class Draw(NamedTuple):
    """Each has a row a day."""

    factor: Array
    volatility: Array  # of each market's own shock, and then of the factor's
    correlation: Array  # the mean over all pairs of markets that have begun, by the model
    residuals: Array  # each market's, NaN unless it has a one-day return


def draws(chains: Chains, structure: Structure) -> Iterator[Draw]:
    """The chains take turns."""
    for _ in range(ROUNDS):
        chains.run(SPACING, 1)
        for state in zip(*chains.states, strict=True):
            yield read(chains.data, State(*state), structure)


def read(data: Data, state: State, structure: Structure) -> Draw:
    """One draw's paths."""
    markets, scratch, count = data.markets, new_scratch(data), series_count(data)
    for fill in set_exposure, set_net, set_residual:
        fill(data, state, scratch)
    own, weight = from_blocks(state.parameters, count), from_blocks(data.weight, markets)
    shocks = np.exp(from_blocks(state.log_variance, count)) * own[NU] / (own[NU] - 2)
    variances, lag = shocks / (1 - own[AR] ** 2), own[LAG, :markets]
    exposed = variances[:, markets, None] * ((1 - lag) ** 2 + lag**2)
    loading, high, low = (from_blocks(one, markets) for one in state[2:5])
    loading = loading + own[GAMMA, :markets] * high - own[DROP, :markets] * low
    growth = 1 + own[GROWTH, :markets] ** 2 * exposed
    # What the markets share: today's factor, yesterday's, and each group's.
    parts = [loading * np.sqrt(variances[:, markets, None]) * one for one in (1 - lag, lag)]
    for group in range(data.groups):
        size = variances[:, markets + 1 + group, None]
        size = size * (1 + own[GROWTH, markets + 1 + group] ** 2 * variances[:, markets, None])
        parts.append(own[GROUP_LOADING, :markets] * (structure.group == group) * np.sqrt(size))
    begun = np.maximum.accumulate(weight > 0) & np.maximum.accumulate(weight[::-1] > 0)[::-1]
    shared = np.array(parts) * begun
    shared /= np.sqrt(np.sum(shared**2, axis=0) + variances[:, :markets] * growth)
    pairs = begun.sum(axis=1) * (begun.sum(axis=1) - 1)
    summed = np.sum(shared.sum(axis=2) ** 2 - np.sum(shared**2, axis=2), axis=0)
    return Draw(
        state.factor.copy(),
        np.sqrt(shocks[:, : markets + 1] * np.column_stack([growth, np.ones(len(growth))])),
        summed / np.where(pairs, pairs, np.nan),
        np.where(weight == 1, from_blocks(scratch.residual, markets), np.nan),
    )


def rolling_correlations(values: Array, centres: Array) -> Array:
    """(2, centres): the mean over all pairs, and the mean size. A pair needs half the window."""
    found = np.full((2, len(centres)), np.nan)
    for column, centre in enumerate(centres):
        own = values[centre - WINDOW // 2 : centre + WINDOW // 2]
        own = own[:, np.isfinite(own).sum(axis=0) > WINDOW // 2]
        seen, own = np.isfinite(own).astype(own.dtype), np.nan_to_num(own - np.nanmean(own, axis=0))
        squares, pairs = (own**2).T @ seen, np.triu(seen.T @ seen >= WINDOW // 2, 1)
        if pairs.any():
            each = (own.T @ own)[pairs] / np.sqrt((squares * squares.T)[pairs] + 1e-30)
            found[:, column] = each.mean(), np.abs(each).mean()
    return found
