"""The factors' paths (section 4.1), and the paper's first approximation to that draw.

Were the GARCH variances given, a change to the factors would be Gaussian with a banded precision.
The approximations draw the whole path so. The exact draw proposes a few periods at a time, and
corrects for the variances that follow, until they are the old ones again to `_SETTLED`. That
happens geometrically, so its time is linear in the periods.
"""

from typing import NamedTuple

import numpy as np

from spillwatch.estimators.kernels.banded import banded_log_density, draw_banded
from spillwatch.estimators.kernels.functions import log_product, multiply, new_product
from spillwatch.estimators.kernels.jit import roomy, routine
from spillwatch.estimators.kernels.lanes import (
    LANES,
    Array,
    any_lane,
    double,
    load,
    single,
    store,
    total,
    where,
)
from spillwatch.estimators.kernels.random import accepts, one_uniform
from spillwatch.estimators.regional.garch import first_memory, foreseen, read, remember
from spillwatch.estimators.regional.model import (
    AR,
    REGION,
    REGION_LAGGED,
    WORLD,
    WORLD_LAGGED,
    Data,
    State,
)
from spillwatch.estimators.regional.switching import MOST_ORDER, innovation

LAGS = 3  # a shock depends on the factors of so many periods
_LONGEST = 8  # periods in a proposal
_SETTLED = 1e-5


class Errors(NamedTuple):
    """What depends on the factors."""

    shocks: Array  # (blocks, periods, 8)
    variances: Array
    innovations: Array  # (factors, periods)


@routine
def fill_exposures(data: Data, state: State, t: int, exposures: Array) -> None:
    """By how much each shock at ``t`` falls as a factor rises (eq. 34).

    ``exposures`` is (blocks, `LAGS` × factors, 8), the current factors first.
    """
    count = len(state.factors)
    for block in range(len(exposures)):
        slopes, own, seen = state.slopes[block], exposures[block], load(data.weight[block], t)
        lag = load(slopes, AR) * load(data.link[block], t)
        for factor in range(count):
            part = seen * load(data.member[block], factor) if factor else seen
            now = part * load(slopes, REGION if factor else WORLD)
            before = part * load(slopes, REGION_LAGGED if factor else WORLD_LAGGED)
            store(own, factor, now)
            store(own, count + factor, before - lag * now)
            store(own, 2 * count + factor, 0 - lag * before)


@routine
def _fill_system(
    data: Data,
    state: State,
    errors: Errors,
    start: int,
    end: int,
    work: Array,
    band: Array,
    linear: Array,
) -> None:
    """The law of a change to the factors from ``start`` to ``end``, period by period."""
    (count, periods), order = state.factors.shape, state.dynamics.shape[1]
    exposures, weighted = work[0], work[1]
    band[:], linear[:] = 0.0, 0.0
    for t in range(start, min(end + LAGS - 1, periods)):
        fill_exposures(data, state, t, exposures)
        for block in range(len(exposures)):
            precision = 1 / load(errors.variances[block], t)
            for term in range(LAGS * count):
                store(weighted[block], term, precision * load(exposures[block], term))
        last = min(LAGS, t - start + 1)
        for lag in range(max(t - end + 1, 0), last):
            for factor in range(count):
                term, row = lag * count + factor, (t - lag - start) * count + factor
                summed = single(0.0)
                for block in range(len(exposures)):
                    summed += load(weighted[block], term) * load(errors.shocks[block], t)
                linear[row] += total(summed)
                for earlier in range(lag, last):
                    for other in range(factor + 1 if earlier == lag else count):
                        if factor == other or not (factor and other):  # regions share no market
                            summed, second = single(0.0), earlier * count + other
                            for block in range(len(exposures)):
                                summed += load(weighted[block], term) * load(
                                    exposures[block], second
                                )
                            band[row, (earlier - lag) * count + factor - other] += total(summed)
    for factor in range(count):
        for t in range(start, min(end + order, periods)):
            precision = 1 / state.variances[factor, state.regimes[factor, t]]
            last = min(order, t - start) + 1
            for lag in range(max(t - end + 1, 0), last):
                row = (t - lag - start) * count + factor
                pull = precision * (-state.dynamics[factor, lag - 1] if lag else 1.0)
                linear[row] -= pull * errors.innovations[factor, t]
                for earlier in range(lag, last):
                    slope = -state.dynamics[factor, earlier - 1] if earlier else 1.0
                    band[row, (earlier - lag) * count] += pull * slope


@roomy
def _workspace(data: Data, state: State, periods: int) -> tuple[Array, Array, Array, Array, Array]:
    """The innovations; and working space, a band, its reach and its linear term for ``periods``."""
    count = len(state.factors)
    innovations = np.empty_like(state.factors)
    for factor in range(count):
        for t in range(len(data.drivers)):
            innovations[factor, t] = innovation(data, state, factor, t, state.regimes[factor, t])
    work = np.empty((2, len(data.returns), LAGS * count, LANES), np.float32)
    size, width = periods * count, max(LAGS, MOST_ORDER) * count
    reach = np.arange(size)
    reach[width:] = width
    return innovations, work, np.empty((size, width + 1)), reach, np.empty(size)


@roomy
def draw_given_variances(
    data: Data, state: State, shocks: Array, variances: Array, stream: Array
) -> None:
    """The whole path at once, as if the ``variances`` did not depend on it."""
    count, periods = state.factors.shape
    innovations, work, band, reach, linear = _workspace(data, state, periods)
    _fill_system(
        data, state, Errors(shocks, variances, innovations), 0, periods, work, band, linear
    )
    change = np.empty(len(linear))
    draw_banded(band, reach, linear, stream, change)
    for index in range(len(change)):
        state.factors[index % count, index // count] += change[index]


@routine
def _apply(
    data: Data, state: State, change: Array, start: int, work: Array, trial: Errors
) -> float:
    """Make the change in the shocks and innovations, and return that in the factors' log prior."""
    (count, periods), order = state.factors.shape, state.dynamics.shape[1]
    end, exposures, result = start + len(change) // count, work[0], 0.0
    for t in range(start, min(end + max(LAGS - 1, order), periods)):
        fill_exposures(data, state, t, exposures)
        for factor in range(count):
            old = trial.innovations[factor, t]
            for lag in range(max(t - end + 1, 0), min(max(LAGS, order + 1), t - start + 1)):
                step = change[(t - lag - start) * count + factor]
                if lag <= order:
                    slope = -state.dynamics[factor, lag - 1] if lag else 1.0
                    trial.innovations[factor, t] += slope * step
                for block in range(len(exposures) if lag < LAGS else 0):
                    fall = step * load(exposures[block], lag * count + factor)
                    store(trial.shocks[block], t, load(trial.shocks[block], t) - fall)
            variance = state.variances[factor, state.regimes[factor, t]]
            result -= 0.5 * (trial.innovations[factor, t] ** 2 - old * old) / variance
    return result


@routine
def _follow(
    data: Data, state: State, block: int, start: int, end: int, old: Errors, trial: Errors
) -> tuple[float, int]:
    """Renew one block's variances. Returns the change in the log likelihood, and where it ended."""
    weight, garch = data.weight[block], read(state.garch[block])
    shocks, variances = trial.shocks[block], trial.variances[block]
    old_shocks, old_variances, memory = old.shocks[block], old.variances[block], first_memory(garch)
    for t in range(max(start - 2, 0), start):
        memory = remember(memory, load(shocks, t), load(weight, t), load(variances, t))
    misfit, product, gap, t = double(0.0), new_product(single(1.0)), single(0.0), start
    while t < len(shocks):
        shock, seen, variance = load(shocks, t), load(weight, t), foreseen(garch, memory)
        was, before = load(old_shocks, t), load(old_variances, t)
        store(variances, t, variance)
        inverse = 1 / (variance * before)
        excess = (variance - before) * variance * inverse
        misfit += (shock * shock * before - was * was * variance) * inverse
        product = multiply(product, where(seen > 0, 1 + excess, 1.0))
        memory, t = remember(memory, shock, seen, variance), t + 1
        if t > end + LAGS and not any_lane(gap + excess * excess > _SETTLED**2):
            break
        gap = excess * excess
    return -0.5 * total(misfit + log_product(product, t - start)), t


@routine
def _copy(source: Errors, target: Errors, start: int, end: int, ends: Array) -> None:
    for block in range(len(ends)):
        for t in range(start, min(end + LAGS, ends[block])):
            store(target.shocks[block], t, load(source.shocks[block], t))
        new, variances = source.variances[block], target.variances[block]
        for t in range(start, ends[block]):
            store(variances, t, load(new, t))
    for factor in range(len(source.innovations)):
        for t in range(start, min(end + MOST_ORDER, source.innovations.shape[1])):
            target.innovations[factor, t] = source.innovations[factor, t]


@roomy
def draw_exactly(data: Data, state: State, shocks: Array, variances: Array, stream: Array) -> None:
    """Stretches of random length, each by Metropolis and Hastings."""
    count, periods = state.factors.shape
    innovations, work, bands, reach, linears = _workspace(data, state, _LONGEST)
    now = Errors(shocks, variances, innovations)
    trial = Errors(shocks.copy(), variances.copy(), innovations.copy())
    vectors, ends, end = np.empty((2, len(reach))), np.empty(len(shocks), np.int64), 0
    while end < periods:
        start, end = end, min(end + 1 + int(one_uniform(stream) * _LONGEST), periods)
        size = (end - start) * count
        band, linear, change, point = (
            bands[:size],
            linears[:size],
            vectors[0, :size],
            vectors[1, :size],
        )
        _fill_system(data, state, now, start, end, work, band, linear)
        draw_banded(band, reach, linear, stream, change)
        for index in range(size):
            point[index] = change[index]
        ratio = -banded_log_density(band, reach, linear, point)

        ratio += _apply(data, state, change, start, work, trial)
        for block in range(len(shocks)):
            gain, ends[block] = _follow(data, state, block, start, end, now, trial)
            ratio += gain
        _fill_system(data, state, trial, start, end, work, band, linear)
        draw_banded(band, reach, linear, stream, point)
        for index in range(size):
            point[index] = -change[index]
        if accepts(stream, ratio + banded_log_density(band, reach, linear, point)):
            _copy(trial, now, start, end, ends)
            for index in range(size):
                state.factors[index % count, start + index // count] += change[index]
        else:
            _copy(now, trial, start, end, ends)
