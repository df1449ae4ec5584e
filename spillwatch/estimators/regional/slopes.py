"""Each market's intercept, loadings and AR term, in one Metropolis move.

The proposal is the paper's weighted regression (A.4, A.12), taken as a Newton step. Its gradient
includes the effect of a shock on later variances, so that it is centred where the density peaks.
"""

import math

import numpy as np

from spillwatch.estimators.kernels.banded import banded_log_density, draw_banded
from spillwatch.estimators.kernels.jit import roomy, routine
from spillwatch.estimators.kernels.lanes import LANES, Array, load, single, store
from spillwatch.estimators.kernels.random import accepts, one_uniform
from spillwatch.estimators.regional.garch import (
    fill_shocks,
    fill_variances,
    log_likelihood,
    read,
    regional_factor,
)
from spillwatch.estimators.regional.model import AR, SLOPES, Data, Priors, State

_SIZE = len(SLOPES)
_SCORE, _DENSITY = _SIZE * _SIZE, _SIZE * _SIZE + _SIZE  # rows of ``sums``, after the curvature


@routine
def _survey(data: Data, state: State, slopes: Array, block: int, work: Array, sums: Array) -> None:
    """The likelihood's curvature, gradient and log at ``slopes``."""
    shocks, variances, pulls, terms = work[0], work[1], work[2], work[3]
    weight, garch = data.weight[block], read(state.garch[block])
    fill_shocks(data, slopes, state.factors, block, shocks)
    fill_variances(shocks, weight, garch, variances)
    later = latest = single(0.0)  # the likelihood's derivatives in the next two variances
    for t in range(len(data.drivers) - 1, -1, -1):
        shock, seen, precision = load(shocks, t), load(weight, t), 1 / load(variances, t)
        by_square = garch[1] * later + garch[2] * latest
        store(pulls, t, shock * (precision - 2 * by_square))
        own = seen * 0.5 * precision * (shock * shock * precision - 1) + (1 - seen) * by_square
        later, latest = own + garch[3] * later + garch[4] * latest, later

    for row in range(len(sums)):
        store(sums, row, 0.0)
    store(sums, _DENSITY, log_likelihood(shocks, weight, garch))
    link, member, ar = data.link[block], data.member[block], single(load(slopes, AR))
    residual = zero = single(0.0)
    before = zero, zero, zero, zero, zero
    for t in range(len(data.drivers)):
        lag, precision = ar * load(link, t), load(weight, t) / load(variances, t)
        world, region = single(state.factors[0, t]), regional_factor(member, state.factors, t)
        now = single(1.0), world, before[1], region, before[3]
        for i in range(AR):
            store(terms, i, now[i] - lag * before[i])
        store(terms, AR, load(link, t) * residual)
        before, residual = now, load(shocks, t) + lag * residual
        for i in range(_SIZE):
            term = load(terms, i)
            store(sums, _SCORE + i, load(sums, _SCORE + i) + term * load(pulls, t))
            for j in range(i + 1):
                row = i * _SIZE + j
                store(sums, row, load(sums, row) + precision * term * load(terms, j))


@routine
def _propose(
    sums: Array,
    slopes: Array,
    free: Array,
    slot: int,
    priors: Priors,
    share: float,
    band: Array,
    linear: Array,
) -> float:
    """The law of a step that goes a ``share`` of the way. Returns the log density at ``slopes``."""
    density, narrowing = sums[_DENSITY, slot], 1 / (share * (2 - share))
    for i in range(_SIZE):
        precision = 1 / (priors.ar if i == AR else priors.slope)
        for j in range(i + 1):
            band[i, i - j] = narrowing * sums[i * _SIZE + j, slot] * free[i, slot] * free[j, slot]
        band[i, 0] += narrowing * precision
        linear[i] = (
            free[i, slot] * (sums[_SCORE + i, slot] - precision * slopes[i, slot]) / (2 - share)
        )
        density -= 0.5 * precision * slopes[i, slot] ** 2
    return float(density if abs(slopes[AR, slot]) < 1 else -math.inf)


@roomy
def draw_slopes(data: Data, state: State, priors: Priors, stream: Array) -> None:
    """A slope that is not free takes a step too, which is not applied and cancels in the ratio."""
    work = np.empty((4, len(data.drivers), LANES), np.float32)
    sums, band, linear = np.empty((_DENSITY + 1, LANES)), np.empty((_SIZE, _SIZE)), np.empty(_SIZE)
    steps, ratios, reach = np.empty((LANES, _SIZE)), np.empty(LANES), np.arange(_SIZE)
    point = np.empty(_SIZE)
    for block in range(len(state.slopes)):
        slopes, free, share = (
            state.slopes[block],
            data.free[block],
            min(1.5 * one_uniform(stream), 1.0),
        )
        trial = slopes.copy()
        _survey(data, state, slopes, block, work, sums)
        for slot in range(LANES):
            ratios[slot] = -_propose(sums, slopes, free, slot, priors, share, band, linear)
            draw_banded(band, reach, linear, stream, steps[slot])
            for i in range(_SIZE):
                trial[i, slot] += free[i, slot] * steps[slot, i]
                point[i] = steps[slot, i]
            ratios[slot] -= banded_log_density(band, reach, linear, point)
        _survey(data, state, trial, block, work, sums)
        for slot in range(LANES):
            ratios[slot] += _propose(sums, trial, free, slot, priors, share, band, linear)
            draw_banded(band, reach, linear, stream, point)
            for i in range(_SIZE):
                point[i] = -steps[slot, i]
            if accepts(stream, ratios[slot] + banded_log_density(band, reach, linear, point)):
                for i in range(_SIZE):
                    slopes[i, slot] = trial[i, slot]
